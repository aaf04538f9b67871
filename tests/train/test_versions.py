"""Versions in the state folder, the command that chooses among them, and the daemon that follows it."""

import signal

import msgspec
import numpy as np
import pytest
import soundfile as sf

from sigwatch.errors import UsageError
from sigwatch.manifest import fingerprint
from sigwatch.model import to_bytes
from sigwatch_nodes.config.source import SourceConfig
from sigwatch_nodes.models import Shelf
from sigwatch_nodes.train import versions
from support.daemon import Daemon, sigwatch
from support.taught import RATE_HZ, add_version, knocks, lineage_of


@pytest.fixture
def lineage(tmp_path, toy_model):
    return lineage_of(tmp_path / "state", toy_model)


@pytest.fixture
def data(taught_model):
    return to_bytes(taught_model)


def damage(path):
    path.chmod(0o644)
    path.write_bytes(path.read_bytes()[:-4] + b"oops")


def test_only_what_has_passed_against_the_current_version_is_promoted(lineage, data):
    assert add_version(lineage, data).outcome == "promoted"
    assert add_version(lineage, data, passed=False).reason == "version 2: it is worse"
    assert "another was chosen" in add_version(lineage, data, parent=0).reason
    assert lineage.read().current == 1
    lineage.promote(2)
    assert [lineage.roll_back(), lineage.roll_back()] == [1, 0]
    with pytest.raises(UsageError, match="none before it"):
        lineage.roll_back()


def test_old_versions_go_but_never_the_current_one_or_its_parent(lineage, data, monkeypatch):
    monkeypatch.setattr(versions, "MAX_VERSIONS", 4)
    for passed in [True] * 3 + [False] * 4:
        add_version(lineage, data, passed=passed)
    assert [version.number for version in lineage.read().versions] == [1, 2, 3, 7]
    for _ in range(2):
        add_version(lineage, data)
    assert sorted(path.stem for path in lineage.folder.glob("*.safetensors")) == ["2", "3", "8", "9"]


def test_a_writer_that_dies_before_the_index_has_changed_nothing(lineage, data):
    add_version(lineage, data)
    lineage.path_of(2).write_bytes(data[:1000])
    (lineage.folder / ".0123.part").write_bytes(b"{")
    with pytest.raises(UsageError, match="has no version 2"):
        lineage.promote(2)
    add_version(lineage, data)
    assert lineage.load(lineage.read().versions[1]) == data
    assert not list(lineage.folder.glob(".*"))


def test_damage_never_reaches_an_analyser(lineage, data, toy_model, tmp_path, caplog):
    def served(shelf):
        shelf.follow(tmp_path / "state")
        return shelf.model_for(SourceConfig(input="mic", model=str(toy_model)), "audio").fingerprint

    add_version(lineage, data)
    add_version(lineage, toy_model.read_bytes())
    damage(lineage.path_of(2))
    running = Shelf()
    assert served(running) == fingerprint(data)
    assert "2.safetensors is damaged" in caplog.text
    lineage.promote(1)
    with pytest.raises(UsageError, match="is damaged"):
        lineage.promote(2)
    assert lineage.read().current == 1

    index = lineage.folder / versions.INDEX_NAME
    for text in (b"{", msgspec.json.encode(versions.Index(format_version=2))):
        index.write_bytes(text)
        assert served(running) == fingerprint(data)
        assert served(Shelf()) == fingerprint(toy_model.read_bytes())
        with pytest.raises(UsageError, match="move its folder away"):
            lineage.promote(0)
        assert index.read_bytes() == text


def test_a_model_is_let_go_with_its_last_window(lineage, data, toy_model, tmp_path):
    shelf = Shelf()
    in_a_window = shelf.model_for(SourceConfig(input="mic", model=str(toy_model)), "audio")
    add_version(lineage, data)
    shelf.follow(tmp_path / "state")
    assert shelf.models.keys() == {in_a_window.fingerprint, fingerprint(data)}
    del in_a_window
    assert shelf.models.keys() == {fingerprint(data)}


def test_the_command_lists_and_refuses_in_one_line(lineage, data, tmp_path):
    def models(*arguments):
        return sigwatch("models", *arguments, "--state", tmp_path / "state")

    assert "cannot read" in models().stderr
    add_version(lineage, data)
    add_version(lineage, data, passed=False)
    rows = [line.split() for line in models().stdout.splitlines()[2:]]
    assert [row[:2] for row in rows] == [["0", "as"], ["*", "1"], ["2", "1"]]
    assert rows[2][-4:] == ["refused:", "it", "is", "worse"]
    add_version(versions.Lineage.of(tmp_path / "state", "esc10", ""), data)
    for arguments, cause in [
        (["promote"], "needs one"),
        (["rollback"], "say which model"),
        (["promote", 9, "--model", "esc10"], "choose one of 0, 1"),
        (["--model", "esc1"], "did you mean esc10"),
    ]:
        result = models(*arguments)
        assert (result.returncode, result.stderr.count("\n")) == (2, 1)
        assert cause in result.stderr


def test_the_daemon_swaps_between_windows_and_remembers(lineage, data, toy_model, tmp_path):
    sf.write(tmp_path / "door.wav", knocks(np.random.default_rng(50), 6), RATE_HZ)
    config = tmp_path / "sigwatch.toml"
    config.write_text(f'[sources.door]\ninput = "loop:door.wav"\nmodel = "{toy_model}"\n')
    add_version(lineage, data, passed=False)

    def runs(daemon, wanted):
        daemon.wait_for(lambda: daemon.source("door")["model"]["fingerprint"] == fingerprint(wanted))

    with Daemon(tmp_path, config) as daemon:
        daemon.wait_for_windows(source="door")
        assert daemon.metric("sigwatch_detections_total", label="knock") is None
        assert sigwatch("models", "promote", 1, "--state", daemon.state).returncode == 0
        runs(daemon, data)
        assert daemon.metric("sigwatch_detections_total", label="knock") is not None
        for number in [0, 1] * 3:
            lineage.promote(number)
            runs(daemon, data if number else toy_model.read_bytes())
        daemon.wait_for(lambda: daemon.metric("sigwatch_detections_total", label="knock"))

        config.write_text(config.read_text() + "classes.knock.threshold = 0.875\n")
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for(lambda: daemon.metric("sigwatch_threshold", label="knock") == 0.875)
        metrics = daemon.metrics()
        assert metrics("sigwatch_windows_dropped_total") == metrics("sigwatch_source_gaps_total") == 0
        assert metrics("sigwatch_node_restarts_total") == 0
        assert "analysis failed" not in daemon.log

    with Daemon(tmp_path, config) as daemon:
        assert daemon.source("door")["model"]["fingerprint"] == fingerprint(data)
        assert sigwatch("models", "rollback", "--state", daemon.state).returncode == 0
        runs(daemon, toy_model.read_bytes())  # Although the configuration names the class that it lacks.
        assert "knock" not in daemon.source("door")["classes"]
