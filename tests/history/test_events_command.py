"""``sigwatch events``, and the queries behind it."""

import csv
import io
import json
import os
import subprocess
import sys
import time
from datetime import UTC, datetime

import numpy as np
import pytest

from sigwatch.signals import Signal
from sigwatch_nodes.history import reader
from sigwatch_nodes.history.config import HistoryConfig
from sigwatch_nodes.history.reader import Query, read_events

NOON = datetime(2026, 5, 1, 12, tzinfo=UTC)


def events(state, *arguments):
    """Runs the command two hours east of Greenwich."""
    command = [sys.executable, "-m", "sigwatch_nodes", "events", "--state", state, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | {"TZ": "EAST-2"})


def ends(done):
    assert (done.returncode, done.stderr) == (0, "")
    return [json.loads(line)["end_s"] for line in done.stdout.splitlines()]


@pytest.fixture
def day(publisher):
    p = publisher(history=HistoryConfig(keep_days=float("inf"))).move(zero_utc_s=NOON.timestamp())
    p.event(7200, 7204, "dog", 0.7)
    p.event(0, 1, "dog", 0.9)
    p.event(3600, 3602, "cat", 0.8)
    p.move(source="roof").start(3600, 3603, "remote", 0.95, offset_hz=-5e3, centre_hz=433.915e6)
    return p


@pytest.mark.parametrize(
    ("query", "ends_s"),
    [
        (Query(), [1, 3602, 3603, 7204]),
        (Query(labels=["dog", "cat"], min_score=0.8), [1, 3602]),
        (Query(sources=["roof"]), [3603]),
        (Query(sources=["' OR 1 --", "\udcff"]), []),
        (Query(since=NOON.replace(hour=13), until=NOON.replace(hour=14)), [3602, 3603]),
        (Query(last=2), [3603, 7204]),
        (Query(last=1, labels=["dog"], until=NOON.replace(hour=14)), [1]),
        (Query(last=10**30, since=NOON.replace(hour=14)), [7204]),
    ],
)
def test_queries_also_across_pages(day, monkeypatch, query, ends_s):
    monkeypatch.setattr(reader, "PAGE_ROWS", 2)
    assert [entry.record.end_s for entry in read_events(day.state, query)] == ends_s


def test_the_table_is_in_local_time(day):
    assert events(day.state, "--last", "3").stdout.splitlines() == [
        "START                LENGTH   SOURCE  LABEL   SCORE  FREQUENCY",
        "2026-05-01 15:00:00  2.00 s   porch   cat     0.80",
        "2026-05-01 15:00:00  3.00+ s  roof    remote  0.95   433.915 MHz",
        "2026-05-01 16:00:00  4.00 s   porch   dog     0.70",
    ]


def test_times_are_local_or_zoned_or_ages(day):
    between = ["--since", "2026-05-01 15:00", "--until", "2026-05-01T14:00Z"]
    assert ends(events(day.state, *between, "--source", "porch", "-f", "jsonl")) == [3602]
    day.move(zero_utc_s=time.time() - 7200).event(0, 5, "owl")
    day.event(3600, 3606, "owl")
    assert ends(events(day.state, "--since", "1.5h", "--label", "owl", "-f", "jsonl")) == [3606]


def test_names_stay_text_in_every_format(publisher, tmp_path):
    label = '=1+1,"\n\x1b[2J'
    p = publisher().move(source="@porch")
    p.hear(Signal("audio", 8000), np.zeros(24_000, np.float32), 0, 3)
    p.event(1, 2, label, offset_hz=-5.0)
    p.recorder.close()
    [clip] = tmp_path.rglob("*.flac")

    [row] = csv.DictReader(io.StringIO(events(tmp_path, "-f", "csv").stdout))
    assert (row["label"], row["source"], row["offset_hz"]) == (f"'{label}", "'@porch", "-5.0")
    assert (row["clip"], row["snr_db"]) == (str(clip), "")
    told = json.loads(p.announced[-1].to_json())
    assert json.loads(events(tmp_path, "-f", "jsonl").stdout) == told | {"clip": str(clip)}
    assert r'=1+1,"\n\x1b[2J' in events(tmp_path).stdout


@pytest.mark.parametrize(
    ("content", "arguments", "status", "cause"),
    [
        (None, ["-f", "csv"], 2, "there is no history in"),
        (b"", ["--since", "yesterday"], 2, "write a time as"),
        (b"", ["--until", "9" * 30 + "d"], 2, "write a time as"),
        (b"", [], 0, "no events match"),
        (b"not a database" * 100, ["-f", "csv"], 1, "restore a backup"),
    ],
    ids=["absent", "word", "overflow", "empty", "damaged"],
)
def test_trouble_gets_one_line(tmp_path, content, arguments, status, cause):
    if content is not None:
        (tmp_path / "history.db").write_bytes(content)
    done = events(tmp_path, *arguments)
    [line] = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (status, "")
    assert cause in line
