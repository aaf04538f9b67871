"""From reviews, a folder and the background to a version, through a real child process."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import msgspec
import numpy as np
import pytest
import soundfile as sf
from prometheus_client import CollectorRegistry

import sigwatch
from sigwatch.detection.events import Event
from sigwatch.detection.readings import Observation
from sigwatch.detection.tracker import Notice
from sigwatch.errors import UsageError
from sigwatch.frontend.windows import Window
from sigwatch.manifest import fingerprint
from sigwatch.signals import Signal
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.config.source import SourceConfig
from sigwatch_nodes.history.config import ClipsConfig, HistoryConfig
from sigwatch_nodes.history.record import Origin
from sigwatch_nodes.history.recorder import Recorder
from sigwatch_nodes.history.reviews import read_reviews
from sigwatch_nodes.models import Shelf
from sigwatch_nodes.publish.slot import Slot
from sigwatch_nodes.train import background, material, trainer
from sigwatch_nodes.train.config import TrainingConfig
from sigwatch_nodes.train.desk import Desk
from sigwatch_nodes.train.job import work
from sigwatch_nodes.train.orders import Order, advance
from sigwatch_nodes.train.versions import Run
from sigwatch_nodes.wire.messages import Stamp
from support.services import eventually
from support.sounds import scene
from support.taught import KNOCKS_S, RATE_HZ, knocks, lineage_of

SIGNAL = Signal("audio", RATE_HZ)
LONG_AGO_S = 3600
RUN_DEADLINE_S = 240


def review_knocks(state, labels):
    """Unknown events with their clips, each then given one of `labels`."""
    records, zero_utc_s = [], time.time() - LONG_AGO_S
    options = {"history": HistoryConfig(), "clips": ClipsConfig(min_free_mb=0)}
    state.mkdir(exist_ok=True)
    with closing(Recorder(state, CollectorRegistry(), records.append, **options)) as recorder:
        for n, label in enumerate(labels):
            names = {"source": "door", "stream": str(n), "model": "toy", "model_fingerprint": "0"}
            origin = Origin(zero_utc_s=zero_utc_s + 60 * n, **names)
            recorder.hear(origin, SIGNAL, Window(0, knocks(np.random.default_rng(n))))
            event = Event(label="unknown", start_s=KNOCKS_S[0], end_s=KNOCKS_S[1], score=0.8, threshold=0.5)
            for finished in (False, True):
                recorder.note(origin, Notice(n, finished, event))
            recorder.reviews.put(records[-1].id, label)
        eventually(lambda: len(read_reviews(state)) == len(labels))


def window(time_s, *, score=0.0, salience=0.1, live=True):
    numbers = {"sequence": 0, "segment": 0, "start_sample": 0, "zero_utc_s": time_s}
    stamp = Stamp(source="door", session="a", signal=SIGNAL, sample_format="f32", **numbers)
    seen = [Observation([score], [(0, 1)], (0, 1), salience)]
    return Slot(stamp, scene([], 3, RATE_HZ, seed=int(time_s)).tobytes(), "a", None, 1.0, live, seen)


@pytest.fixture
def start(tmp_path, toy_model):
    started = []

    def start(**training):
        source = SourceConfig(input="mic", model=str(toy_model))
        config = Config(sources={"door": source}, state=str(tmp_path), training=TrainingConfig(**training))
        started.append(trainer.Trainer(config, CollectorRegistry(), Desk(print)))
        started[-1].configure(config, {"door": Shelf().model_for(source, "audio")})
        return started[-1]

    yield start
    for each in started:
        each.close()


def finished(teacher):
    eventually(lambda: (seen := teacher.overview()[0]).last_run and not seen.training, RUN_DEADLINE_S)
    return teacher.overview()[0]


def trainers():
    """The pids of this process's children that are trainers."""
    pids = [
        int(pid) for path in Path("/proc/self/task").glob("*/children") for pid in path.read_text().split()
    ]
    return [pid for pid in pids if b"sigwatch_nodes.train" in Path(f"/proc/{pid}/cmdline").read_bytes()]


def test_enough_reviews_and_files_become_a_version_by_themselves(start, tmp_path, monkeypatch):
    monkeypatch.setattr(trainer, "LOOK_S", 0.1)
    monkeypatch.setattr(trainer, "SETTLE_S", 0.1)
    review_knocks(tmp_path, ["knock", "knock", "knock", "typo"])
    (tagged := tmp_path / "tagged" / "beep").mkdir(parents=True)
    sf.write(tagged / "beep.wav", scene([(1, "beep")], 4, RATE_HZ), RATE_HZ)
    (tagged / "broken.wav").write_bytes(b"RIFF")
    np.ones(10_000, np.complex64).tofile(tagged / "radio_250k.cf32")
    site = background.Background(tmp_path)
    site.offer(window(time.time()))
    site.store(["door"])

    teacher = start(folder=str(tagged.parent), nice=0)
    seen = finished(teacher)
    assert (seen.last_run.outcome, seen.current, seen.n_new) == ("promoted", 1, 0), seen.last_run
    assert "the new class typo has 1 of the 3 clips" in seen.last_run.reason
    assert seen.versions[1].classes == ("beep", "hiss", "sweep", "knock")
    assert seen.versions[1].figures.n_recordings == 4  # The only beep cannot be held out.
    model = sigwatch.load(teacher.path_of(seen.model, 1))
    assert model.label(knocks(np.random.default_rng(99)), rate_hz=RATE_HZ).labels == ["knock"]

    teacher.roll_back(seen.model)
    restarted = start(folder=str(tagged.parent)).overview()[0]
    assert (restarted.current, restarted.n_new, restarted.last_run) == (0, 0, seen.last_run)


@pytest.mark.skipif(sys.platform != "linux", reason="finds the child through /proc")
def test_a_run_yields_to_others_and_changes_nothing_if_it_is_killed(start, tmp_path):
    review_knocks(tmp_path, ["knock"] * 3)
    teacher = start(nice=1)
    model = teacher.overview()[0].model
    teacher.train_now(model)
    with pytest.raises(UsageError, match="being trained already"):
        teacher.train_now(model)
    eventually(lambda: teacher.overview()[0].training.stage in ("augmenting", "learning"), RUN_DEADLINE_S)
    (pid,) = trainers()
    assert os.getpriority(os.PRIO_PROCESS, pid) == min(os.getpriority(os.PRIO_PROCESS, 0) + 1, 19)
    os.kill(pid, signal.SIGKILL)
    seen = finished(teacher)
    assert (seen.last_run.outcome, seen.last_run.reason) == ("failed", "the trainer was killed by signal 9")
    assert (seen.current, len(seen.versions)) == (0, 1)


def test_a_run_ends_with_its_publisher(tmp_path, toy_model):
    review_knocks(tmp_path, ["knock"] * 3)
    items = material.from_reviews(read_reviews(tmp_path))
    line = msgspec.json.encode(Order(parent=toy_model.read_bytes(), items=items, learned=frozenset())) + b"\n"
    command = [sys.executable, "-m", "sigwatch_nodes.train", "cpu", "0"]
    ended = subprocess.run(command, input=line, capture_output=True)
    assert (ended.returncode, ended.stderr, b"candidate" in ended.stdout) == (1, b"", False)


def test_a_run_with_too_little_says_what_it_needs(tmp_path, toy_model):
    review_knocks(tmp_path, ["knock"] * 3)
    items = material.from_reviews(read_reviews(tmp_path))
    read_reviews(tmp_path)[0].clip.write_bytes(b"damaged")
    lineage, configured = (
        lineage_of(tmp_path, toy_model),
        (str(toy_model), fingerprint(toy_model.read_bytes())),
    )
    assert "knock has 2 of the 3" in advance(lineage, configured, items, work).reason
    assert "nothing new" in advance(lineage, configured, [], work).reason
    assert "has changed on disk" in advance(lineage, (str(toy_model), "0"), items, work).reason


@pytest.mark.parametrize(
    ("n_new", "quiet_s", "hours_since_run", "settings", "is_due"),
    [
        (5, 31, 0, {}, True),
        (5, 29, 30, {}, False),
        (4, 31, 23, {}, False),
        (1, 31, 25, {}, True),
        (0, 31, 25, {}, False),
        (9, 31, 1e4, {"after_reviews": 0, "every_hours": float("inf")}, False),
    ],
)
def test_when_a_run_starts_by_itself(n_new, quiet_s, hours_since_run, settings, is_due):
    now, new, config = datetime.now(UTC), frozenset(map(str, range(n_new))), TrainingConfig(**settings)
    pupil = trainer.Pupil(last_run=Run("promoted", "", now - timedelta(hours=hours_since_run)))
    assert not pupil.is_due(new, config, now - timedelta(seconds=quiet_s))
    assert pupil.is_due(new, config, now) == is_due


def test_the_background_is_quiet_bounded_and_private(tmp_path, monkeypatch):
    monkeypatch.setattr(background, "MAX_PIECES", 3)
    site, now_s = background.Background(tmp_path), round(time.time())

    def kept_after(*slots, allowed=("door",)):
        for slot in slots:
            site.offer(slot)
            site.store(allowed)
        return [time_s - now_s for _, time_s in site.pieces("door")]

    assert not kept_after(window(now_s, score=0.4), window(now_s, salience=0.6), window(now_s, live=False))
    assert kept_after(window(now_s), window(now_s + 1)) == [0]
    monkeypatch.setattr(background, "FIRST_INTERVAL_S", 0)
    site = background.Background(tmp_path)
    assert kept_after(*(window(now_s + n) for n in range(2, 6))) == [3, 4, 5]
    assert not kept_after(window(now_s + 9), allowed=())


def test_background_beside_a_reviewed_event_is_not_used(tmp_path):
    review_knocks(tmp_path, ["knock"])
    pieces = [(Path("near"), time.time() - LONG_AGO_S + 20), (Path("far"), time.time())]
    assert [item.path for item in material.from_background(pieces, read_reviews(tmp_path))] == [b"far"]
