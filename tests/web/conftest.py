import time
from contextlib import closing

import numpy as np
import pytest
import soundfile as sf
from prometheus_client import CollectorRegistry

from sigwatch.detection.events import Event
from sigwatch_nodes.history.database import Database
from sigwatch_nodes.history.record import Origin, Record
from sigwatch_nodes.history.schema import DATABASE_NAME, MIGRATIONS
from sigwatch_nodes.history.store import EventStore
from support.daemon import Daemon
from support.sounds import scene

CONFIG = """
analysers = 1
training.after_reviews = 0
sources.room = {{ input = "loop:room.wav", model = "{model}" }}
sources.private = {{ input = "loop:room.wav", model = "{model}", clips = false }}
sources.radio = {{ input = "loop:noise_433.92M_250k.cu8" }}
sources.tape = {{ input = "file:tape.wav", model = "{model}" }}
"""


def write_old_events(state):
    """120 from the source ``attic``, three hours ago. They start in threes, at the very same time."""
    names = {"source": "attic", "stream": "old", "model": "gone", "model_fingerprint": "0"}
    origin = Origin(zero_utc_s=time.time() - 3 * 3600, **names)
    with closing(Database(state / DATABASE_NAME, MIGRATIONS)) as database:
        store = EventStore(database, CollectorRegistry())
        for n in range(120):
            event = Event(label="owl", start_s=n // 3, end_s=n // 3 + 1, score=n / 120, threshold=0.5)
            store.put(
                Record.of(event, origin, id=f"{n * 7919 % 1000:032x}", finished=True), "old", announced=True
            )


@pytest.fixture(scope="module")
def site(tmp_path_factory, toy_model):
    """A daemon with live sources and a history. ``tape`` has left a beep, a sweep and a hiss, with clips."""
    folder = tmp_path_factory.mktemp("site")
    sf.write(folder / "room.wav", scene([(1, "beep")], 8, 16_000), 16_000)
    sf.write(folder / "tape.wav", scene([(3, "beep"), (10, "sweep"), (17, "hiss")], 24, 16_000), 16_000)
    np.random.default_rng(0).normal(128, 3, 500_000).astype(np.uint8).tofile(
        folder / "noise_433.92M_250k.cu8"
    )
    (folder / "site.toml").write_text(CONFIG.format(model=toy_model))
    write_old_events(folder / "state")
    with Daemon(folder, folder / "site.toml") as daemon:
        daemon.http.base_url = f"{daemon.url}/api/v1/"

        def taped():
            events = daemon.http.get("events?source=tape").json()["events"]
            return sum("clip" in event for event in events) == 3 and {e["label"]: e for e in events}

        daemon.taped = daemon.wait_for(taped)
        daemon.wait_for(lambda: daemon.status()["health"] == "ok")
        yield daemon
