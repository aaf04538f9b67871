"""The history on a real file system with no room left."""

import os
import shutil

import numpy as np

from sigwatch.signals import Signal
from sigwatch_nodes.history import store
from support.disks import fill
from support.services import eventually

SOUND = Signal("audio", 8000)
NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, 80_000).astype(np.float32)


def test_events_are_still_stored_after_the_disk_has_filled(publisher, disk):
    p = publisher(disk)
    fill(disk)
    for start_s in range(3000):
        p.event(start_s, start_s + 1)
    assert p.metric("history_waiting_events") == 0
    assert p.stored() == p.announced[1::2]
    eventually(lambda: p.metric("disk_free_bytes") == 0)
    assert p.metric("disk_size_bytes") == 32 * 2**20


def test_starting_on_a_full_disk_announces_events_and_stores_them_when_there_is_room(publisher, disk, caplog):
    filler = fill(disk)
    p = publisher(disk / "state")
    for start_s in range(50):
        p.event(start_s, start_s + 1)
    assert (len(p.announced), p.metric("history_waiting_events")) == (100, 50)
    assert caplog.text.count("cannot write") == 1
    filler.unlink()
    eventually(lambda: p.metric("history_waiting_events") == 0)
    assert p.stored() == p.announced[1::2]


def test_the_events_that_wait_in_memory_are_bounded(publisher, disk, monkeypatch, caplog):
    monkeypatch.setattr(store, "MAX_WAITING", 10)
    fill(disk)
    p = publisher(disk)
    for start_s in range(25):
        p.event(start_s, start_s + 1)
    assert (p.metric("history_waiting_events"), p.metric("history_dropped_total")) == (10, 15)
    p.recorder.close()
    assert "10 events are missing from the history" in caplog.text


def test_the_history_can_be_read_on_a_full_disk_with_no_daemon(publisher, disk):
    p = publisher(disk)
    p.event(1, 2)
    p.recorder.close()
    fill(disk)
    assert p.stored() == p.announced[1:]


def test_clips_stop_short_of_filling_the_disk_and_resume(publisher, disk):
    ballast = disk / "ballast"
    ballast.write_bytes(bytes(10_000_000))
    p = publisher(disk, min_free_mb=20)
    assert 1e6 < shutil.disk_usage(disk).free < 20e6
    p.hear(SOUND, NOISE, 0, 10)
    p.event(1, 2)
    eventually(lambda: p.metric("clips_dropped_total", reason="no_space") == 1)
    ballast.unlink()
    p.event(5, 6)
    p.recorder.close()
    assert [bool(entry.clip) for entry in p.entries()] == [False, True]


def test_a_disk_that_fills_after_the_check_leaves_no_trace_of_the_clip(publisher, disk, monkeypatch):
    p = publisher(disk)
    roomy = shutil.disk_usage(disk)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: roomy)
    fill(disk)
    p.hear(SOUND, NOISE, 0, 10)
    p.event(1, 2)
    eventually(lambda: p.metric("clips_dropped_total", reason="no_space") == 1)
    assert (p.sql("SELECT * FROM clips"), list((disk / "clips").iterdir())) == ([], [])
    assert p.metric("clips_size_bytes") == 0


def test_after_a_restart_with_almost_no_room_the_reserve_still_takes_events(publisher, disk):
    publisher(disk).recorder.close()
    filler = fill(disk)
    os.truncate(filler, filler.stat().st_size - 150_000)
    p = publisher(disk)
    for start_s in range(200):
        p.event(start_s, start_s + 1)
        assert p.metric("history_waiting_events") == 0
    assert p.stored() == p.announced[1::2]
