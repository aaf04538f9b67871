"""``label --resume``."""

import json
import os
import shutil
import sqlite3
from contextlib import ExitStack, closing

import pytest

from sigwatch.errors import UsageError
from sigwatch.files.names import Hints
from sigwatch.manifest import locate
from sigwatch_nodes.batch.journal import Journal
from sigwatch_nodes.batch.labeller import Labeller
from sigwatch_nodes.cli.labelling import Batch, labelling
from support.radios import as_cu8
from support.recordings import write_sigmf
from support.transmitters import band


@pytest.fixture
def label(tmp_path, monkeypatch, capsys):
    """``--resume`` in this process. Gives the output, and the files and stretches that took work."""
    worked, attempt, analyse = [], Labeller.attempt, Labeller.analyse
    monkeypatch.setattr(Labeller, "attempt", lambda self, file: worked.append(file) or attempt(self, file))
    monkeypatch.setattr(Labeller, "analyse", lambda self, file, n: worked.append(n) or analyse(self, file, n))

    def run(path, output_format="jsonl", model=None, **hints):
        worked.clear()
        labeller = Labeller(model, "cpu", Hints(**hints))
        with labelling(labeller, None, None, tmp_path / "progress") as how:
            Batch([str(path)], labeller.hints).report(how, output_format, None)
        return capsys.readouterr().out, worked.copy()

    return run


def test_a_killed_run_is_finished_with_the_same_output(archive, start, label, tmp_path, monkeypatch, caplog):
    command = "label", "-f", "jsonl", "--resume", tmp_path / "progress", "."
    process = start(*command, cwd=archive.folder)
    for _ in range(3):
        process.stdout.readline()
    process.kill()
    process.wait()
    monkeypatch.chdir(archive.folder)
    output, worked = label(".")
    assert output == archive.output
    assert not {str(archive.folder / name) for name in ("a0.wav", "a1.ogg", "a2.flac")} & {*worked}
    caplog.clear()
    assert label(".") == (archive.output, [str(archive.folder / "d_empty.wav")])
    assert caplog.messages == [line for line in archive.complaints.splitlines() if "empty" not in line]


def test_a_long_file_carries_on_from_its_last_stretch(archive, label, monkeypatch):
    monkeypatch.chdir(archive.folder)
    analyse = Labeller.analyse

    def interrupted(self, file, index):
        if index:
            raise KeyboardInterrupt
        return analyse(self, file, index)

    with monkeypatch.context() as patch:
        patch.setattr(Labeller, "analyse", interrupted)
        with pytest.raises(KeyboardInterrupt):
            label("./e_433.92M_250k.cu8")
    assert label("./e_433.92M_250k.cu8") == (archive.output.splitlines(keepends=True)[4], [1])


def test_a_changed_file_model_or_option_is_not_taken_for_done(archive, label, tmp_path):
    file, model = shutil.copy(archive.folder / "a0.wav", tmp_path), shutil.copy(locate("esc10"), tmp_path)
    assert [label(file, model=model)[1] for _ in range(2)] == [[file], []]
    before = os.stat(file)  # noqa: PTH116
    with open(file, "r+b") as changed:  # noqa: PTH123
        changed.seek(1000)
        changed.write(b"other samples")
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert [label(file, model=model)[1] for _ in range(2)] == [[file], []]
    (tmp_path / "model.safetensors").write_bytes(locate("esc10").read_bytes().replace(b"rooster", b"chicken"))
    output, worked = label(file, model=model)
    assert (worked, "chicken" in json.loads(output)["scores"]) == ([file], True)
    assert label(file, model=model, rate_hz=8000.0)[1] == [file]


def test_of_a_sigmf_pair_the_samples_and_the_tuning_count_but_not_the_annotations(label, tmp_path):
    meta = write_sigmf(tmp_path / "x", as_cu8(band([("doorbell", 0.2, 0.3, 30e3)], 1)), "cu8")
    assert label(meta, "sigmf")[1] == [str(meta)]
    annotated = meta.read_text()
    assert (label(meta, "sigmf")[1], meta.read_text(), "core:label" in annotated) == ([], annotated, True)
    meta.write_text(annotated.replace("433920000", "868300000"))
    assert label(meta)[1] == [str(meta)]
    os.truncate(meta.with_suffix(".sigmf-data"), 400_000)
    assert label(meta)[1] == [str(meta)]


def test_a_file_that_is_not_ours_to_use_is_refused_and_left_alone(tmp_path):
    labeller = Labeller(None, "cpu", Hints())
    (tmp_path / "notes").write_text("the only copy of some notes\n" * 9)
    with ExitStack() as resources:
        Journal(tmp_path / "newer", labeller, resources)
    for name, statement in [("newer", "PRAGMA user_version = 2"), ("other", "CREATE TABLE birds (name)")]:
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute(statement)
    kept = {path: path.read_bytes() for path in tmp_path.iterdir()}
    reasons = {
        "notes": "not made by",
        "other": "not made by",
        "newer": "format 2",
        "busy": "in use",
        "a/b": "cannot",
    }
    with ExitStack() as resources:
        Journal(tmp_path / "busy", labeller, resources)
        for name, reason in reasons.items():
            with pytest.raises(UsageError, match=reason):
                Journal(tmp_path / name, labeller, resources)
    assert {path: path.read_bytes() for path in kept} == kept
