"""``sigwatch label``, from its arguments to its output and exit code."""

import csv
import io
import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import sigmf
import soundfile

import sigwatch
from sigwatch_nodes.cli import main
from support.daemon import SIGWATCH
from support.radios import as_cu8
from support.recordings import write_sigmf
from support.services import DEADLINE_S
from support.sounds import CLASSES, scene
from support.transmitters import band

SCENE = scene([(1, "beep"), (6, "sweep")], 9, 16_000)


@pytest.fixture
def label(toy_model, tmp_path, monkeypatch, capsys):
    """Runs the command in a folder that holds ``a.wav``. Gives the exit code, output and complaints."""
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", SCENE, 16_000)

    def run(*arguments, model=toy_model):
        chosen = ["--model", str(model)] if model else []
        monkeypatch.setattr(sys, "argv", ["sigwatch", "label", *chosen, *arguments])
        with pytest.raises(SystemExit) as ending:
            main()
        output, complaints = capsys.readouterr()
        return ending.value.code, output, complaints.splitlines()

    return run


def test_jsonl_has_the_path_as_given_and_the_result_of_the_library(label, toy_model):
    code, output, complaints = label("--format", "jsonl", ".//a.wav")
    line, expected = json.loads(output), sigwatch.load(toy_model).label("a.wav")
    assert (code, complaints, line["file"]) == (0, [], ".//a.wav")
    assert (line["scores"], set(line["scores"])) == (expected.scores, set(CLASSES))
    assert sorted(line["labels"]) == [event["label"] for event in line["events"]] == ["beep", "sweep"]
    assert [event["start_s"] for event in line["events"]] == pytest.approx([1, 6], abs=0.3)
    assert line["events"][0].keys() >= {"label", "start_s", "end_s", "score"}


def test_every_text_format_tells_the_same_events(label):
    events = json.loads(label("-f", "jsonl", "a.wav")[1])["events"]
    expected = [(event["start_s"], event["label"]) for event in events]
    rows = csv.DictReader(io.StringIO(label("-f", "csv", "a.wav")[1]))
    assert [(float(row["start_s"]), row["label"]) for row in rows] == expected
    rows = csv.DictReader(io.StringIO(label("-f", "raven", "a.wav")[1]), delimiter="\t")
    assert [(float(row["Begin Time (s)"]), row["Annotation"]) for row in rows] == expected
    rows = csv.reader(io.StringIO(label("-f", "audacity", "a.wav")[1]), delimiter="\t")
    assert [(float(start_s), text) for start_s, _, text in rows] == expected
    heading, *lines = label("a.wav")[1].splitlines()
    assert heading.startswith("a.wav  0:09.0 long, model ")
    assert [line.split()[3] for line in lines] == ["beep", "sweep"]


@pytest.mark.parametrize(
    ("name", "rate_hz", "change"),
    [
        ("b.flac", 11_025, lambda x: x),
        ("b.mp3", 44_100, lambda x: x),
        ("b.wav", 384_000, lambda x: x),
        ("b.wav", 48_000, lambda x: x + 0.3),
        ("b.wav", 48_000, lambda x: np.stack([x, -x], 1)),
    ],
    ids=["11 kHz", "MP3", "384 kHz", "DC offset", "inverted channel"],
)
def test_an_ordinary_file_gets_the_labels_of_a_clean_one(label, name, rate_hz, change):
    soundfile.write(name, change(scene([(1, "beep"), (6, "sweep")], 9, rate_hz)), rate_hz)
    events = json.loads(label("-f", "jsonl", name)[1])["events"]
    assert [event["label"] for event in events] == ["beep", "sweep"]


@pytest.mark.parametrize(("n_samples", "labels"), [(1, []), (16_000, ["beep"])])
def test_a_file_shorter_than_a_window(label, n_samples, labels):
    soundfile.write("b.wav", SCENE[16_000:][:n_samples], 16_000)
    assert json.loads(label("-f", "jsonl", "b.wav")[1])["labels"] == labels


def test_one_bad_file_does_not_stop_the_rest(label, tmp_path):
    for folder in ("in/犬 1", "bare"):
        (tmp_path / folder).mkdir(parents=True)
    shutil.copy("a.wav", "in/犬 1/B.WAV")
    for name in ("in/.DS_Store", "in/._B.WAV", "in/empty\x1b[2J\n.wav", "in/notes.txt"):
        (tmp_path / name).touch()
    (tmp_path / "in/g001_433.92M_250k.cu8").write_bytes(bytes(1000))
    code, output, complaints = label("-f", "jsonl", "bare", "missing.wav", "x" * 999, "in", "a.wav")
    assert code == 1
    assert [json.loads(line)["file"] for line in output.splitlines()] == ["in/犬 1/B.WAV", "a.wav"]
    assert complaints[:4] == [
        "sigwatch: bare: no sound or IQ files in this folder",
        "sigwatch: missing.wav: No such file or directory",
        f"sigwatch: {'x' * 999}: File name too long",
        r"sigwatch: in/empty\x1b[2J\n.wav: it is empty",
    ]
    assert complaints[4].startswith("sigwatch: in/g001_433.92M_250k.cu8: this is radio (IQ), but the model")
    assert len(complaints) == 5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--model", "esc11", "a.wav"], "no model 'esc11'"),
        (["--format", "xml", "a.wav"], "'xml' is not one of"),
        (["--rate", "fast", "a.wav"], "write it like"),
        (["--sample-format", "cu7", "a.wav"], "not a sample format"),
        (["--format", "audacity", "a.wav", "b.wav"], "add --out FOLDER"),
        (["--format", "sigmf", "-"], "add --out FOLDER"),
        (["--out", "out", "x/a.wav", "y/a.wav"], "would both be written to"),
        ([], "Missing argument"),
    ],
)
def test_wrong_usage_gets_one_line_and_no_output(label, arguments, cause):
    code, output, (complaint,) = label(*arguments)
    assert (code, output) == (2, "")
    assert cause in complaint


def test_out_mirrors_a_folder(label, tmp_path):
    for night in ("1", "2"):
        (tmp_path / "in" / night).mkdir(parents=True)
        shutil.copy("a.wav", tmp_path / "in" / night)
    code, output, _ = label("-f", "audacity", "--out", "out", "in")
    assert (code, output.split()) == (0, ["out/1/a.wav.labels.txt", "out/2/a.wav.labels.txt"])
    assert (tmp_path / "out/2/a.wav.labels.txt").read_text() == label("-f", "audacity", "a.wav")[1]
    code, _, complaints = label("--out", "a.wav", "in")
    assert (code, len(complaints)) == (1, 2)


def test_sigmf_annotates_in_place_or_a_copy(label, tmp_path):
    meta = write_sigmf(tmp_path / "b", SCENE.tobytes(), "rf32_le", top={"core:sample_rate": 16_000})
    original = meta.read_bytes()
    assert label("-f", "sigmf", "--out", "out", "b.sigmf-data")[:2] == (0, "out/b.sigmf-meta\n")
    assert meta.read_bytes() == original
    assert label("-f", "sigmf", "b.sigmf-data", "b.sigmf-meta")[:2] == (0, "b.sigmf-meta\n")
    assert meta.read_bytes() == (tmp_path / "out/b.sigmf-meta").read_bytes()
    recording = sigmf.fromfile(str(meta))
    recording.validate()
    assert [note["core:label"] for note in recording.get_annotations()] == ["beep", "sweep"]


def test_each_file_gets_the_bundled_model_of_its_kind(label, tmp_path):
    (tmp_path / "b_433.92M_250k.cu8").write_bytes(as_cu8(band([("stranger", 0.2, 0.15, 40e3)], 0.6)))
    code, output, _ = label("-f", "jsonl", "a.wav", "b_433.92M_250k.cu8", model=None)
    sound, radio = map(json.loads, output.splitlines())
    assert (code, sound["model"], radio["model"]) == (0, "esc10", "ism433")
    assert radio["events"][0]["centre_hz"] == pytest.approx(433.96e6, abs=3e3)
    code, output, (complaint,) = label("a.wav", "b_433.92M_250k.cu8", model="ism433")
    assert code == 1
    assert "a.wav: this is sound, but the model 'ism433' is for radio" in complaint
    assert "433.960 MHz" in output


def test_ctrl_c_on_a_live_pipe_still_gives_the_result(toy_model):
    options = ["--model", toy_model, "-f", "jsonl", "--sample-format", "f32", "--rate", "16k", "-"]
    with subprocess.Popen(
        [*SIGWATCH, "label", *options], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as run:
        run.stdin.write(SCENE.tobytes())  # Far more than a pipe holds, so it is being read by now.
        run.send_signal(signal.SIGINT)
        line = json.loads(run.communicate(timeout=DEADLINE_S)[0])
    assert (run.returncode, line["file"], sorted(line["labels"])) == (0, "-", ["beep", "sweep"])
