"""``sigwatch run`` on recordings, from start to exit."""

import fcntl
import json
import math
import os
import pty
import re
import shutil
import struct
import subprocess
import termios
import threading
from contextlib import suppress
from datetime import datetime

import pytest
import soundfile as sf

import sigwatch as library
from sigwatch.manifest import locate, read_manifest
from sigwatch.signals import Signal
from sigwatch_nodes.history.reader import Query, read_events
from support.daemon import SIGWATCH, Daemon, is_alive, sigwatch
from support.radios import RtlTcp, as_cu8
from support.services import eventually
from support.sounds import CLASSES
from support.transmitters import band

SOUNDS = [(2, "beep"), (8, "sweep"), (14.5, "hiss"), (19, "beep")]


def assert_same_events(heard, labelled):
    """Batches of different sizes round differently in the last digit."""
    heard = sorted(heard, key=lambda event: event["start_s"])
    assert len(heard) == len(labelled) > 0
    for event, expected in zip(heard, sorted(labelled, key=lambda event: event["start_s"]), strict=True):
        assert {key: event[key] for key in expected} == pytest.approx(expected, abs=1e-4)


def label(path, *arguments):
    return json.loads(sigwatch("label", "--format", "jsonl", *arguments, path).stdout)["events"]


def test_files_give_the_events_that_label_gives_each_with_its_own_model(tmp_path, toy_model, write_scene):
    long, short = write_scene("long", SOUNDS, 20.3, 44_100), write_scene("short", [(0.2, "hiss")], 1.5)
    (tmp_path / "bad.wav").write_text("not a recording")
    tables = {"long": toy_model, "short": toy_model, "other": "esc10", "bad": toy_model, "missing": toy_model}
    shutil.copy(long, tmp_path / "other.wav")
    config = tmp_path / "sigwatch.toml"
    config.write_text(
        "".join(f'[sources.{name}]\ninput = "file:{name}.wav"\nmodel = "{m}"\n' for name, m in tables.items())
    )
    with Daemon(tmp_path, config) as daemon:
        assert daemon.wait() == 1

    def of(source):
        return [event for event in daemon.events if event["source"] == source]

    assert [event["label"] for event in of("long")] == [name for _, name in SOUNDS]
    assert_same_events(of("long"), label(long, "--model", toy_model))
    assert_same_events(of("short"), label(short, "--model", toy_model))
    assert_same_events(of("other"), label(long))
    assert {event["model"] for event in of("other")} == {"esc10"}
    assert re.search(r"missing failed: .*missing.wav: No such file", daemon.log)
    assert "bad failed: " in daemon.log
    assert "Traceback" not in daemon.log
    for event in daemon.events:
        lasted = datetime.fromisoformat(event["end_utc"]) - datetime.fromisoformat(event["start_utc"])
        assert lasted.total_seconds() == pytest.approx(event["end_s"] - event["start_s"], abs=1e-3)


@pytest.mark.parametrize("pattern", ["esc10/dog/*.ogg", "ism/*/*.cu8"])
def test_a_real_recording_gives_the_events_that_label_gives(tmp_path, recordings, pattern):
    path = min(recordings.glob(pattern))
    with Daemon(tmp_path, "--source", f"file:{path}") as daemon:
        assert daemon.wait() == 0
    assert_same_events(daemon.events, label(path))


def test_a_file_loses_nothing_when_its_acquirer_and_analyser_are_killed(tmp_path, toy_model, write_scene):
    path = write_scene("long", [(7 * n + 1, CLASSES[n % 3]) for n in range(60)], 420, 8000)
    with Daemon(tmp_path, "--source", f"file:{path}", "--model", toy_model, "--no-clips") as daemon:
        for node in ("analyse-1", "acquire"):
            pid = daemon.wait_for(lambda node=node: daemon.pids().get(node))
            daemon.wait_for_windows()
            os.kill(pid, 9)
        assert daemon.wait() == 0
    assert "acquire was killed by signal 9; restarting it" in daemon.log
    expected = library.load(toy_model).label(path).events
    assert [
        (event["label"], event["start_s"], event["end_s"]) for event in sorted_by_start(daemon.events)
    ] == [(event.label, event.start_s, event.end_s) for event in expected]
    assert not list(daemon.state.rglob("*.flac"))


def sorted_by_start(events):
    return sorted(events, key=lambda event: event["start_s"])


def test_a_live_source_that_outruns_analysis_drops_windows_and_counts_each(tmp_path):
    samples = band([("doorbell", 0.1, 0.3, 20e3)], 1.0)
    geometry = read_manifest(locate("ism433")).geometry(Signal("iq", 250e3))
    n_cut = math.ceil((120 * len(samples) - geometry.window_samples) / geometry.hop_samples) + 1
    with (
        RtlTcp((as_cu8(samples) * 120, "hang up")) as radio,
        Daemon(tmp_path, "--source", radio.url, "--no-clips") as daemon,
    ):
        daemon.wait_for(lambda: (s := daemon.source("rtl_tcp"))["n_windows"] + s["n_dropped"] >= n_cut)
        metrics = daemon.metrics()
        assert radio.n_clients > 1  # It was opened again.
    n_dropped = metrics("sigwatch_windows_dropped_total", reason="overload")
    assert n_dropped > 0
    assert metrics("sigwatch_windows_total") + n_dropped == n_cut


def test_a_pipe_in_and_a_reader_that_leaves(tmp_path, toy_model, write_scene):
    """As in ``arecord | sigwatch run --source stdin | head -1``, in a folder too deep for a socket."""
    samples = sf.read(write_scene("a", SOUNDS, 22), dtype="int16")[0].tobytes()
    reader, writer = os.pipe()
    flags = ["--source", "stdin", "--sample-format", "s16", "--rate", "16k", "--model", toy_model]
    with Daemon(tmp_path / ("deep" * 30), *flags, stdin=subprocess.PIPE, stdout=writer) as daemon:
        os.close(writer)

        def pour():
            with suppress(BrokenPipeError), daemon.process.stdin.buffer as pipe:
                while True:
                    pipe.write(samples)

        threading.Thread(target=pour, daemon=True).start()
        with os.fdopen(reader) as lines:
            assert json.loads(lines.readline())["label"] == "beep"
        assert daemon.wait() == 0
    assert "Traceback" not in daemon.log


def test_a_terminal_shows_a_live_table_and_closing_it_stops_the_daemon(tmp_path, toy_model, write_scene):
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    flags = ["--source", f"loop:{write_scene('yard', [(0.2, 'beep')], 6)}", "--model", toy_model]
    with Daemon(tmp_path, *flags, stdout=terminal, env={"TERM": "xterm"}) as daemon:
        os.close(terminal)
        shown = b""
        while not re.search(rb"yard +beep +\d\.\d\d s  score", re.sub(rb"\x1b\[[\d;]*\w", b"", shown)):
            shown += os.read(screen, 65_536)
        assert re.search(
            r"yard +up +[━─]{8} +-\d+ +0 +beep 1.00/0",
            re.sub(r"\x1b\[[\d;]*\w", "", shown.decode(errors="ignore")),
        )
        pids = daemon.pids().values()
        os.close(screen)
        assert daemon.stop(how=1) == 0
    assert not any(map(is_alive, pids))


def test_a_mistake_in_the_configuration_gets_one_line_and_exit_code_2(tmp_path):
    (tmp_path / "a.toml").write_text('[sources.a]\ninput = "mic"\nmodle = "esc10"')
    result = sigwatch("run", "a.toml", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr == "sigwatch: a.toml: unknown key sources.a.modle: did you mean model?\n"


def test_a_model_that_analysers_cannot_load_stops_the_daemon(tmp_path, toy_model, write_scene):
    (tmp_path / "cut.safetensors").write_bytes(toy_model.read_bytes()[:-100])
    flags = ["--source", f"loop:{write_scene('a', [], 1)}", "--model", tmp_path / "cut.safetensors"]
    with Daemon(tmp_path, *flags) as daemon:
        assert daemon.wait() == 2
    assert re.match(r"sigwatch: the model \w+ is damaged", daemon.log.splitlines()[-1])


def test_nodes_started_one_by_one_find_each_other(tmp_path, toy_model, write_scene):
    write_scene("a", SOUNDS, 22)
    config = tmp_path / "sigwatch.toml"
    config.write_text(f'state = "state"\n[sources.a]\ninput = "file:a.wav"\nmodel = "{toy_model}"')
    others = [subprocess.Popen([*SIGWATCH, "node", role, config]) for role in ("acquire", "analyse")]
    try:
        eventually((tmp_path / "state").exists)
        with Daemon(tmp_path, config, command=("node", "publish")) as publisher:
            assert publisher.wait() == 0
    finally:
        for process in others:
            process.terminate()
    assert [process.wait(60) for process in others] == [0, 0]
    assert [event["label"] for event in publisher.events] == [name for _, name in SOUNDS]
    assert {entry.record.id for entry in read_events(publisher.state, Query())} == {
        e["id"] for e in publisher.events
    }
