"""The trainer while it is idle: a thread of the publisher that decides when to start a run."""

import logging
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import get_args

import msgspec
from prometheus_client import CollectorRegistry, Counter, Gauge

from sigwatch.errors import SigwatchError, UsageError
from sigwatch.manifest import locate
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.history.reviews import Reviewed, read_reviews
from sigwatch_nodes.models import Served
from sigwatch_nodes.train import material
from sigwatch_nodes.train.background import Background
from sigwatch_nodes.train.config import TrainingConfig
from sigwatch_nodes.train.desk import Desk
from sigwatch_nodes.train.material import Item
from sigwatch_nodes.train.orders import Ending, Order, Progress, advance
from sigwatch_nodes.train.process import carry_out
from sigwatch_nodes.train.versions import Index, Lineage, Outcome, Run, Version

log = logging.getLogger(__name__)

LOOK_S = 10.0
SETTLE_S = 30.0
"""A run waits until nothing new has come for this long, as reviews and files come in batches."""


class Overview(msgspec.Struct, frozen=True, kw_only=True):
    """One model that sources use. `n_new` counts the reviews and files that no run has been given."""

    model: str
    sources: list[str]
    current: int
    n_new: int
    training: Progress | None
    last_run: Run | None
    versions: list[Version]


@dataclass
class Pupil:
    """What the trainer keeps in mind about one model. Its `last_run` may have failed to reach the disk."""

    since_utc: datetime = field(default_factory=lambda: datetime.now(UTC))
    new: frozenset[str] = frozenset()
    changed_utc: datetime = field(default_factory=lambda: datetime.now(UTC))
    progress: Progress | None = None
    last_run: Run | None = None
    tried: frozenset[str] = frozenset()

    def is_due(self, new: frozenset[str], config: TrainingConfig, now_utc: datetime) -> bool:
        """Whether to start by itself, given the keys that are `new` now."""
        if new != self.new:
            self.new, self.changed_utc = new, now_utc
        if not new or (now_utc - self.changed_utc).total_seconds() < SETTLE_S:
            return False
        idle_s = (now_utc - (self.last_run.time_utc if self.last_run else self.since_utc)).total_seconds()
        return 0 < config.after_reviews <= len(new) or idle_s >= 3600 * config.every_hours


class Trainer:
    """Any thread may call its methods. What cannot be done raises `UsageError`.

    Models are named as in `overview`. A promotion only changes the index, which the publisher follows.
    """

    def __init__(self, config: Config, registry: CollectorRegistry, desk: Desk) -> None:
        self.background, self._desk = Background(config.state_dir), desk
        self._config, self._served = config, dict[str, Served]()
        self._pupils: dict[str, Pupil] = {}
        self._wake, self._is_closed = threading.Event(), False
        self._runs = Counter("sigwatch_trainings", "Runs of the trainer", ["outcome"], registry=registry)
        self._running = Gauge("sigwatch_training", "Whether the trainer is at work", registry=registry)
        for outcome in get_args(Outcome):
            self._runs.labels(outcome)
        threading.Thread(target=self._run, name="trainer", daemon=True).start()

    def configure(self, config: Config, served: Mapping[str, Served]) -> None:
        """`served` has the model of each source that has one."""
        for model in served.values():
            self._pupils.setdefault(self._lineage_of(model).name, Pupil())
        self._config, self._served = config, dict(served)

    def overview(self) -> list[Overview]:
        return [self._overview(model) for model in self._models()]

    def train_now(self, model: str) -> None:
        self._find(model)
        if self._pupils[model].progress:
            raise UsageError(f"{model} is being trained already: wait for that run to end")
        self._pupils[model].progress = Progress("waiting", 0.0)
        self._wake.set()

    def promote(self, model: str, number: int) -> None:
        self._lineage_of(self._find(model)).promote(number)

    def roll_back(self, model: str) -> None:
        self._lineage_of(self._find(model)).roll_back()

    def path_of(self, model: str, number: int) -> Path:
        configured = self._find(model).configured
        lineage = self._lineage_of(self._find(model))
        if number and number not in (version.number for version in lineage.read().versions):
            raise UsageError(f"{model} has no version {number}")
        return lineage.path_of(number) if number else locate(configured.name)

    def close(self) -> None:
        """Start no more runs. One that is under way ends with this process."""
        self._is_closed = True
        self._wake.set()

    def _run(self) -> None:
        while True:
            self._wake.wait(LOOK_S)
            self._wake.clear()
            if self._is_closed:
                return
            config = self._config
            may_record = config.training.background and config.clips.enabled
            self.background.store(
                [name for name, each in config.sources.items() if may_record and each.clips]
            )
            for model in self._models():
                try:
                    self._consider(model)
                except Exception as error:  # This thread must outlive any one model's trouble.
                    is_expected = isinstance(error, SigwatchError)
                    log.error("cannot train %s: %s", model, error, exc_info=not is_expected)
                    pupil = self._pupils[model]
                    pupil.last_run, pupil.progress = Run("failed", str(error)), None

    def _consider(self, model: str) -> None:
        served, pupil, config = self._find(model), self._pupils[model], self._config
        lineage = self._lineage_of(served)
        index, (items, reviews) = lineage.read(), self._material(model)
        pupil.last_run = pupil.last_run or index.last_run
        is_due = pupil.is_due(self._new(model, items, index), config.training, datetime.now(UTC))
        if not (is_due or pupil.progress):
            return
        pupil.progress, pupil.tried = Progress("starting", 0.0), frozenset(item.key for item in items)
        for source in self._sources(model):
            own = [review for review in reviews if review.record.source == source]
            items += material.from_background(self.background.pieces(source), own)
        where = " on a train node" if self._desk.has_free_node else ""
        log.info("training %s%s, with %d recordings", model, where, len(items))
        with self._running.track_inprogress():
            run = advance(lineage, served.configured[:2], items, partial(self._carry_out, pupil))
        self._runs.labels(run.outcome).inc()
        level = logging.ERROR if run.outcome == "failed" else logging.INFO
        log.log(level, "training %s: %s, %s", model, run.outcome, run.reason)
        lineage.note(run, pupil.tried)
        pupil.last_run, pupil.progress = run, None

    def _carry_out(self, pupil: Pupil, order: Order) -> Ending:
        report = partial(setattr, pupil, "progress")
        return self._desk.carry_out(order, report) or carry_out(order, self._config, report)

    def _overview(self, model: str) -> Overview:
        pupil, served = self._pupils[model], self._find(model)
        progress, last_run, first = pupil.progress, pupil.last_run, served.configured
        index = self._lineage_of(served).read()  # After the progress, so that a run's end shows its version.
        original = Version(
            number=0, fingerprint=first.fingerprint, classes=first.classes, reason="as configured"
        )
        return Overview(
            model=model,
            sources=self._sources(model),
            current=index.current,
            n_new=len(self._new(model, self._material(model)[0], index)),
            training=progress,
            last_run=last_run or index.last_run,
            versions=[original, *index.versions],
        )

    def _material(self, model: str) -> tuple[list[Item], list[Reviewed]]:
        """All that people have tagged for it, and the reviews among that."""
        sources, kind = self._sources(model), self._find(model).manifest.kind
        folder = self._config.training.folder
        reviews = [
            review
            for review in read_reviews(self._config.state_dir)
            if review.record.source in sources and (review.clip.suffix == ".flac") == (kind == "audio")
        ]
        filed = material.from_folder(Path(folder), kind) if folder else []
        return material.from_reviews(reviews) + filed, reviews

    def _new(self, model: str, items: list[Item], index: Index) -> frozenset[str]:
        return frozenset(item.key for item in items) - index.tried - self._pupils[model].tried

    def _lineage_of(self, served: Served) -> Lineage:
        return served.configured.lineage(self._config.state_dir)

    def _models(self) -> dict[str, Served]:
        return {self._lineage_of(served).name: served for served in self._served.values()}

    def _sources(self, model: str) -> list[str]:
        return [name for name, served in self._served.items() if self._lineage_of(served).name == model]

    def _find(self, model: str) -> Served:
        if model not in (models := self._models()):
            raise UsageError(f"no source uses a model {model!r}: choose one of {', '.join(models)}")
        return models[model]
