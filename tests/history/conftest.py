import itertools
import sqlite3
import time
from contextlib import closing

import pytest
from msgspec.structs import replace
from prometheus_client import CollectorRegistry

from sigwatch.detection.events import Event
from sigwatch.detection.tracker import Notice
from sigwatch.frontend.windows import Geometry, Windower
from sigwatch_nodes.history.config import ClipsConfig, HistoryConfig
from sigwatch_nodes.history.reader import Query, read_events
from sigwatch_nodes.history.record import Origin
from sigwatch_nodes.history.recorder import Recorder
from support.disks import small_disk


class Publisher:
    """Drives a recorder as the publisher does."""

    def __init__(self, state, history=None, announce=None, **clips):
        self.state, self.registry, self.announced = state, CollectorRegistry(), []
        self.origin = Origin(
            source="porch", stream="first", zero_utc_s=time.time(), model="toy", model_fingerprint="0123abcd"
        )
        self.recorder = Recorder(
            state,
            self.registry,
            announce or self.announced.append,
            history=history or HistoryConfig(),
            clips=ClipsConfig(**{"min_free_mb": 0, **clips}),
        )
        self.recorder.recover()
        self._serials = itertools.count()

    def move(self, **origin):
        self.origin = replace(self.origin, **origin)
        return self

    def start(self, start_s, end_s, label="dog", score=0.8, **radio):
        event = Event(label=label, start_s=start_s, end_s=end_s, score=score, threshold=0.6, **radio)
        notice = Notice(next(self._serials), False, event)
        self.recorder.note(self.origin, notice)
        return notice

    def finish(self, notice, **changes):
        self.recorder.note(self.origin, Notice(notice.serial, True, replace(notice.event, **changes)))

    def event(self, *args, **kwargs):
        self.finish(self.start(*args, **kwargs))

    def hear(self, signal, samples, from_s, to_s):
        """The windows, 3 s long and 1 s apart, that end after `from_s` and by `to_s`."""
        rate = int(signal.rate_hz)
        for window in Windower(signal, Geometry(rate, 3 * rate, rate)).feed(samples[: to_s * rate]):
            if window.start_sample + 3 * rate > from_s * rate:
                self.recorder.hear(self.origin, signal, window)

    def metric(self, name, **labels):
        return self.registry.get_sample_value(f"sigwatch_{name}", labels)

    def entries(self):
        return list(read_events(self.state, Query()))

    def stored(self):
        return [entry.record for entry in self.entries()]

    def sql(self, statement):
        with closing(sqlite3.connect(self.state / "history.db")) as connection, connection:
            return connection.execute(statement).fetchall()


@pytest.fixture
def publisher(tmp_path):
    """Starts a publisher. One that is not closed before the next starts has, in effect, crashed."""
    started = []

    def start(state=tmp_path, **options):
        started.append(Publisher(state, **options))
        return started[-1]

    yield start
    for each in started:
        each.recorder.close()


@pytest.fixture
def disk(tmp_path):
    with small_disk(tmp_path / "disk") as folder:
        yield folder
