import csv
import io
import json
import os

import numpy as np
import pytest
import sigmf

from sigwatch.detection.events import Event, Result
from sigwatch.errors import InputError
from sigwatch.files import exports
from sigwatch.files.annotations import annotate
from sigwatch.files.atomic import write_atomically
from sigwatch.files.datasets import read_dataset
from sigwatch.signals import Signal
from support.recordings import annotation, read, write_sigmf

SOUND, RADIO = Signal("audio", 44_100), Signal("iq", 250e3, 433.92e6)
BAND = {"offset_hz": -20e3, "centre_hz": 433.9e6, "bandwidth_hz": 10e3, "snr_db": 21.5}


def labelled(file, label="dog", signal=SOUND):
    band = BAND if signal.kind == "iq" else {}
    event = Event(label=label, start_s=0.25, end_s=0.5, score=0.9, threshold=0.5, **band)
    result = Result(scores={label: 0.9}, labels=[label], events=[event], duration_s=1.0)
    return exports.Labelled(str(file), signal, "toy", result)


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t1", "\r=1"])
def test_a_formula_stays_text_in_csv(text):
    (row,) = csv.DictReader(io.StringIO("".join(exports.to_csv([labelled(text, text, RADIO)])), newline=""))
    assert row["file"] == row["label"] == f"'{text}"
    assert float(row["offset_hz"]) == -20e3  # A negative number stays a number.


def test_other_text_is_unchanged():
    text = '<b>"a", 犬\r\n</b>'
    (row,) = csv.DictReader(io.StringIO("".join(exports.to_csv([labelled(text, text)])), newline=""))
    (line,) = "".join(exports.to_jsonl([labelled(text, text)])).splitlines()
    assert row["label"] == row["file"] == json.loads(line)["file"] == json.loads(line)["labels"][0] == text


def test_audacity_labels():
    assert list(exports.to_audacity([labelled("a.wav", "big\tdog\n")])) == ["0.250000\t0.500000\tbig dog \n"]


def test_raven_times_run_on_from_file_to_file():
    lines = list(exports.to_raven([labelled("/a.wav"), labelled("/b.wav")]))
    assert lines[0].startswith(
        "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)\tBegin Path\t"
    )
    assert lines[1:] == [
        "1\tSpectrogram 1\t1\t0.250000\t0.500000\t0.0\t22050.0\t/a.wav\t0.250000\tdog\t0.9000\n",
        "2\tSpectrogram 1\t1\t1.250000\t1.500000\t0.0\t22050.0\t/b.wav\t0.250000\tdog\t0.9000\n",
    ]


def test_annotations_are_added_once_and_the_rest_is_kept(tmp_path):
    theirs = {**annotation(200_000, 10, "theirs"), "lab:note": "été"}
    top = {"core:author": "É", "core:extensions": [{"name": "lab", "version": "1.0.0", "optional": True}]}
    captures = [
        {"core:sample_start": 0, "core:frequency": 433.92e6},
        {"core:sample_start": 50_000, "core:frequency": 868e6},
    ]
    path = write_sigmf(tmp_path / "a", bytes(2_000_000), top=top, captures=captures, annotations=[theirs])
    before = json.loads(path.read_text())
    for _ in range(2):
        annotate(labelled(path, "remote", RADIO), path)
    sigmf.fromfile(str(path)).validate()
    after = json.loads(path.read_text())
    ours = after["annotations"].pop(0)
    assert after == before
    assert ours.items() >= annotation(62_500, 62_500, "remote").items()
    assert (ours["core:freq_lower_edge"], ours["core:freq_upper_edge"]) == (867.975e6, 867.985e6)


def test_bare_samples_get_a_description_that_can_be_read_and_trained_on(tmp_path):
    source, target = tmp_path / "a_433.92M_250k.cs16", tmp_path / "a_433.92M_250k.sigmf-meta"
    np.random.default_rng(0).integers(-9999, 9999, 500_000, np.int16).tofile(source)
    annotate(labelled(source, "remote", RADIO), target)
    described = sigmf.fromfile(str(target))
    described.validate()
    np.testing.assert_array_equal(described.read_samples(), read(source)[1])
    assert read(target)[0] == RADIO
    assert [(bag.labels, bag.span_s) for bag in read_dataset(tmp_path)] == [(("remote",), (0.15, 0.6))]


def test_any_other_file_gets_annotations_alone(tmp_path):
    annotate(labelled(tmp_path / "a.flac"), tmp_path / "a.sigmf-meta")
    document = json.loads((tmp_path / "a.sigmf-meta").read_text())
    sigmf.validate.validate(document)
    assert document["global"]["core:metadata_only"]
    assert document["annotations"][0]["core:sample_start"] == 11_025


def test_a_description_of_something_else_is_left_alone(tmp_path):
    (source := tmp_path / "a.cu8").write_bytes(bytes(500_000))
    target = write_sigmf(tmp_path / "a", bytes(80))
    for contents in (target.read_bytes(), b"{half written"):
        target.write_bytes(contents)
        with pytest.raises(InputError, match="left as it is"):
            annotate(labelled(source, "remote", RADIO), target)
        assert target.read_bytes() == contents


def test_an_atomic_write_keeps_permissions_and_links(tmp_path):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o600)
    (link := tmp_path / "link").symlink_to(real)
    write_atomically(link, b"new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new", 0o600)


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def full(_descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "model").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*model"):
        write_atomically(path, b"new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("model", "old")]
