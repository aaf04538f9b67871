"""Dealing windows to whichever analyser is free, and again if it dies."""

import itertools
import logging
import math
import time
from collections import Counter, deque
from dataclasses import dataclass, field

from sigwatch_nodes.models import Shelf
from sigwatch_nodes.publish.hub import Hub
from sigwatch_nodes.publish.slot import Slot
from sigwatch_nodes.wire.codec import WireError
from sigwatch_nodes.wire.messages import Job, Load, Ready, Scores

log = logging.getLogger(__name__)

MAX_BATCH = 16
MAX_BATCH_BYTES = 4 << 20
MAX_ATTEMPTS = 3
LEASE_S = 150.0
"""For an analyser that hangs but stays connected. A supervised one is killed well before."""


@dataclass
class _Worker:
    device: str
    models: set[str] = field(default_factory=set)
    models_sent: set[str] = field(default_factory=set)
    job: int | None = None
    slots: list[Slot] = field(default_factory=list)


class Pool:
    """A window is dealt at once if an analyser is free. Batches form only from what has had to wait.

    Attributes
    ----------
    has_worked
        Whether an analyser has ever been ready with every model.
    """

    def __init__(self, hub: Hub, shelf: Shelf) -> None:
        self.has_worked = False
        self._hub, self._shelf = hub, shelf
        self._waiting: deque[Slot] = deque()
        self._workers: dict[bytes, _Worker] = {}
        self._job_ids = itertools.count()

    @property
    def devices(self) -> Counter[str]:
        return Counter(worker.device for worker in self._workers.values())

    def submit(self, slot: Slot) -> None:
        self._waiting.append(slot)

    def welcome(self, peer: bytes, ready: Ready) -> None:
        worker = self._workers.setdefault(peer, _Worker(ready.device))
        worker.models = set(ready.models)
        self._hub.ping(peer)

    def collect(self, peer: bytes, scores: Scores) -> None:
        worker = self._workers.get(peer)
        if worker is None or worker.job != scores.job:
            raise WireError("unexpected", "it answers a job that its sender does not hold")
        n_classes = len(worker.slots[0].model.manifest.classes)
        if len(scores.observations) != len(worker.slots) or not all(
            len(seen.scores) == len(seen.spans_s) == n_classes
            and all(0 <= score <= 1 for score in seen.scores)
            and all(abs(time_s) < 1e6 for span_s in (*seen.spans_s, seen.active_s) for time_s in span_s)
            for seen in itertools.chain.from_iterable(scores.observations)
        ):
            raise WireError("malformed", "its scores do not fit the job")
        for slot, observations in zip(worker.slots, scores.observations, strict=True):
            slot.observations, slot.scored_at_s = observations, time.monotonic()
        worker.job, worker.slots = None, []

    def dismiss(self, peer: bytes, why: str) -> None:
        """Take back what an analyser holds. If it is alive, its next `Ready` brings it back."""
        worker = self._workers.pop(peer, None)
        for slot in reversed(worker.slots) if worker else ():
            slot.n_attempts += 1
            if slot.n_attempts < MAX_ATTEMPTS:
                self._waiting.appendleft(slot)
            else:
                slot.failed = True
                log.error("%s: gave up on a window, as %s", slot.stamp.source, why)

    def check(self) -> None:
        """Dismiss the analysers that have gone."""
        for peer, worker in list(self._workers.items()):
            if not self._hub.ping(peer):
                self.dismiss(peer, "its analysers died")
            elif worker.slots and time.monotonic() - worker.slots[0].dealt_at_s > LEASE_S:
                self.dismiss(peer, "its analysers hung")

    def deal(self) -> None:
        free = [peer for peer, worker in self._workers.items() if worker.job is None and self._equip(peer)]
        self.has_worked |= bool(free)
        while free and self._waiting:
            slots = self._take(min(math.ceil(len(self._waiting) / len(free)), MAX_BATCH))
            peer, first = free.pop(0), slots[0]
            job = Job(
                id=next(self._job_ids),
                model=first.model.fingerprint,
                rate_hz=first.stamp.signal.rate_hz,
                sample_formats=[slot.stamp.sample_format for slot in slots],
            )
            if self._hub.send(peer, job, [slot.data for slot in slots]):
                self._workers[peer].job, self._workers[peer].slots = job.id, slots
                for slot in slots:
                    slot.dealt_at_s = time.monotonic()
            else:
                del self._workers[peer]
                self._waiting.extendleft(reversed(slots))

    def _equip(self, peer: bytes) -> bool:
        """Whether the analyser has every model. It is sent those that it lacks."""
        worker, models = self._workers[peer], self._shelf.models
        for fingerprint in models.keys() - worker.models - worker.models_sent:
            unused = (worker.models | worker.models_sent) - models.keys()
            self._hub.send(peer, Load(model=fingerprint, drop=list(unused)), [models[fingerprint].data])
            worker.models -= unused
            worker.models_sent = worker.models_sent - unused | {fingerprint}
        return worker.models >= models.keys()

    def _take(self, most: int) -> list[Slot]:
        """The oldest window, and others like it. One that has failed goes alone, so it harms no other."""
        first = self._waiting[0]
        alike = (
            slot
            for slot in self._waiting
            if slot.model is first.model
            and slot.stamp.signal.rate_hz == first.stamp.signal.rate_hz
            and not slot.n_attempts
        )
        slots: list[Slot] = []
        n_bytes = 0
        for slot in [first] if first.n_attempts else itertools.islice(alike, most):
            n_bytes += len(slot.data)
            if slots and n_bytes > MAX_BATCH_BYTES:
                break
            slots.append(slot)
        for slot in slots:
            self._waiting.remove(slot)
        return slots
