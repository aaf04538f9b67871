"""Sources on pipes and sockets give the running daemon the events that ``label`` finds in the files."""

import subprocess

import numpy as np
import pytest
import soundfile

import sigwatch
from support.daemon import Daemon
from support.radios import RtlTcp, as_cu8
from support.sounds import scene
from support.transmitters import band, noise

RATE_HZ = 250_000


def summary(events):
    return sorted((event["start_s"], event["end_s"], event["label"]) for event in events)


def test_standard_input(tmp_path, toy_model):
    soundfile.write(tmp_path / "a.wav", scene([(1, "beep"), (6, "sweep")], 9, 48_000), 48_000)
    with (
        subprocess.Popen(["cat", tmp_path / "a.wav"], stdout=subprocess.PIPE) as cat,
        Daemon(tmp_path, "--source", "stdin", "--model", toy_model, stdin=cat.stdout) as daemon,
    ):
        assert daemon.wait() == 0
    expected = sigwatch.load(toy_model).label(tmp_path / "a.wav").events
    assert [event.label for event in expected] == ["beep", "sweep"]
    assert summary(daemon.events) == [(event.start_s, event.end_s, event.label) for event in expected]


def test_rtl_tcp_is_reconnected_after_a_hang_up_and_a_stall(tmp_path):
    def turn(offset_hz):
        return as_cu8(band([("stranger", 0.3, 0.15, offset_hz)], 1.0))

    turns = [(turn(-60e3) + b"\x80", "hang up"), (turn(20e3) + b"\x80", "stall"), (turn(70e3), "hang up")]
    with RtlTcp(*turns) as server, Daemon(tmp_path, "--source", server.url) as daemon:
        daemon.wait_for(lambda: len(daemon.events) >= 3)
    # Half a sample left over from one connection would swap I and Q in the next, and so mirror the band.
    assert [event["offset_hz"] for event in daemon.events] == pytest.approx([-60e3, 20e3, 70e3], abs=3e3)


def test_real_captures_over_rtl_tcp_get_the_labels_of_their_files(tmp_path, recordings):
    model, data, expected = sigwatch.load("ism433"), b"", []
    for family in ("hideki", "nexa_remote", "schrader_tpms", "oregon_v2"):
        path = min((recordings / "ism" / family).glob("*_250k.cu8"))
        start_s = len(data) / 2 / RATE_HZ
        data += path.read_bytes()
        expected.append((start_s, len(data) / 2 / RATE_HZ, set(model.label(path).labels)))
        assert family in expected[-1][2]
        data += as_cu8(noise(RATE_HZ // 2, 0.02))
    with (
        RtlTcp((data, "hang up"), bytes_per_s=2 * RATE_HZ) as server,
        Daemon(tmp_path, "--source", server.url) as daemon,
    ):
        daemon.wait_for(lambda: any(event["label"] == "oregon_v2" for event in daemon.events))
        metrics = daemon.metrics()
    known = [event for event in daemon.events if event["label"] != "unknown"]
    for start_s, end_s, labels in expected:
        heard = [event for event in known if event["start_s"] < end_s and start_s < event["end_s"]]
        assert {event["label"] for event in heard} == labels
        assert all(metrics("sigwatch_detections_total", source="rtl_tcp", label=label) for label in labels)
    assert np.allclose([event["centre_hz"] - event["offset_hz"] for event in known], 433.92e6)
