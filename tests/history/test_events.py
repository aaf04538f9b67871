"""Events are stored once, before they are announced, whatever happens to the publisher."""

import json
import sqlite3
import time
from contextlib import closing

import pytest

from sigwatch_nodes.history.config import HistoryConfig
from support.services import eventually

BAND = {"bandwidth_hz": 20e3, "snr_db": 21.5}


def test_the_json_of_an_event(publisher):
    p = publisher().move(zero_utc_s=4_000_000_000.0)
    p.finish(p.start(1.5, 2.0, offset_hz=-5e3, centre_hz=433.915e6, **BAND), end_s=4.25, score=0.9)
    started, finished = (json.loads(record.to_json()) for record in p.announced)
    assert finished == {
        "id": started["id"],
        "state": "finished",
        "source": "porch",
        "label": "dog",
        "start_utc": "2096-10-02T07:06:41.500000Z",
        "end_utc": "2096-10-02T07:06:44.250000Z",
        "start_s": 1.5,
        "end_s": 4.25,
        "score": 0.9,
        "threshold": 0.6,
        "model": "toy",
        "model_fingerprint": "0123abcd",
        "centre_hz": 433.915e6,
        "offset_hz": -5e3,
        **BAND,
    }
    assert (started["state"], started["end_s"], started["score"]) == ("started", 2.0, 0.8)


def test_another_reader_finds_each_event_by_the_time_it_is_announced(publisher):
    found = []
    p = publisher(announce=lambda record: found.append((record, p.stored())))
    p.finish(p.start(1, 2), end_s=3)
    assert [record.state for record, _ in found] == ["started", "finished"]
    assert all(stored == [record] for record, stored in found)


def test_an_event_left_open_by_a_crash_is_finished_once_at_the_next_start(publisher):
    crashed = publisher()
    crashed.event(1, 2)
    crashed.start(5, 6)
    [closed] = publisher().announced
    assert (closed.id, closed.state, closed.interrupted) == (crashed.announced[-1].id, "finished", True)
    assert crashed.stored() == [crashed.announced[1], closed]
    assert publisher().announced == []


def test_a_crash_between_storing_and_announcing_only_delays_the_announcement(publisher):
    def die_at_the_end(record):
        if record.finished:
            raise SystemExit

    with pytest.raises(SystemExit):
        publisher(announce=die_at_the_end).event(1, 2)
    [late] = publisher().announced
    assert (late.state, late.end_s, late.interrupted) == ("finished", 2, False)


def test_windows_seen_again_after_a_restart_store_and_announce_nothing_twice(publisher):
    crashed = publisher()
    crashed.event(1, 4)
    crashed.start(10, 12, score=0.7)
    restarted = publisher()
    restarted.event(2, 4)
    restarted.finish(restarted.start(11, 12), end_s=15, score=0.95)
    restarted.event(20, 21)

    stored = restarted.stored()
    assert [(r.start_s, r.end_s, r.score, r.interrupted) for r in stored] == [
        (1, 4, 0.8, False),
        (10, 15, 0.95, False),
        (20, 21, 0.8, False),
    ]
    assert [r.id for r in crashed.announced + restarted.announced if r.finished] == [r.id for r in stored]


@pytest.mark.parametrize(
    ("origin", "event"),
    [({"stream": "second"}, {}), ({"source": "shed"}, {}), ({}, {"label": "cat"}), ({}, {"offset_hz": 60e3})],
)
def test_a_different_event_at_the_same_time_is_not_taken_for_a_repeat(publisher, origin, event):
    publisher().event(1, 4, offset_hz=0.0, **BAND)
    restarted = publisher().move(**origin)
    restarted.event(1, 4, **{"offset_hz": 0.0, **BAND, **event})
    assert len(restarted.stored()) == len(restarted.announced) == 2


def test_old_events_are_forgotten(publisher):
    p = publisher()
    p.event(0, 1, "recent")
    p.move(zero_utc_s=time.time() - 3 * 86_400)
    for start_s in range(450):
        p.event(start_s, start_s + 1)
    p.recorder.close()
    later = publisher(history=HistoryConfig(keep_days=2))
    eventually(lambda: [record.label for record in later.stored()] == ["recent"])


def test_a_lock_held_by_someone_else_loses_nothing(publisher, tmp_path):
    p = publisher()
    with closing(sqlite3.connect(tmp_path / "history.db")) as shell:
        shell.execute("BEGIN IMMEDIATE")
        for start_s in range(20):
            p.event(start_s, start_s + 1)
        assert p.metric("history_waiting_events") == 20
    eventually(lambda: len(p.stored()) == 20)


@pytest.mark.parametrize("offset", [0, 4096])
def test_a_damaged_database_is_kept_aside_and_replaced(publisher, tmp_path, caplog, offset):
    before = publisher()
    before.start(1, 2)
    before.recorder.close()
    with (tmp_path / "history.db").open("r+b") as file:
        file.seek(offset)
        file.write(b"\xa5" * 40_000)
    after = publisher()
    after.event(5, 6)
    eventually(lambda: [record.start_s for record in after.stored()] == [5])
    [kept] = tmp_path.glob("history.db.damaged-*Z")
    assert kept.name in caplog.text
