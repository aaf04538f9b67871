"""One run of the trainer: from the current version and the material to a new version."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from sigwatch.errors import SigwatchError
from sigwatch.files.datasets import Example
from sigwatch.learning.corpora import Progress
from sigwatch.learning.lessons import Lesson, lessons_in
from sigwatch.learning.retraining import retrain
from sigwatch.manifest import fingerprint, locate, read_model
from sigwatch.model import from_bytes, to_bytes
from sigwatch_nodes.train.material import Item
from sigwatch_nodes.train.process import Order
from sigwatch_nodes.train.versions import Lineage, Run

log = logging.getLogger(__name__)

MIN_CLIPS = 3
"""Of a new class: one to hold out, and two to learn from."""
MAX_ALIKE = 200
"""Of the recordings with the same tags, a run takes no more than this, the fresh and the late ones first."""


def work(order: Order, report: Progress) -> Run:
    lineage = Lineage(Path(os.fsdecode(order.lineage)))
    index = lineage.read()
    if current := next(index.ancestry(), None):
        data = lineage.load(current)
    elif fingerprint(data := read_model(locate(order.configured))) != order.configured_fingerprint:
        return Run("failed", f"the model {order.configured} has changed on disk; restart sigwatch to use it")
    parent = from_bytes(data, device=order.device)
    learned = index.learned.get(index.current, frozenset())

    items = [item for item in _limited(order.items, learned) if _is_readable(item)]
    counts = Counter(label for item in items for label in item.labels if label not in parent.classes)
    scarce = {label: count for label, count in counts.items() if count < MIN_CLIPS}
    items = [item for item in items if scarce.keys().isdisjoint(item.labels)]
    waiting = [
        f"the new class {label} has {n} of the {MIN_CLIPS} clips it needs" for label, n in scarce.items()
    ]
    if all(item.key in learned or item.origin == "background" for item in items):
        return Run("skipped", "; ".join(waiting) or "there is nothing new to learn from; review some events")

    model, verdict = retrain(parent, _lessons(items, parent.classes, learned), progress=report)
    data = to_bytes(model)
    from_bytes(data, "the new version", device="cpu")  # What an analyser would refuse is never stored.
    seen = {item.key for item in items} | learned.intersection(item.key for item in order.items)
    run = lineage.add(data, verdict, parent=index.current, learned=frozenset(seen))
    return Run(run.outcome, "; ".join([run.reason, *waiting]))


def _limited(items: Sequence[Item], learned: frozenset[str]) -> list[Item]:
    alike = defaultdict(list)
    for item in sorted(items, key=lambda item: item.key not in learned):
        alike[item.origin, item.labels, item.denied].append(item)
    return [item for own in alike.values() for item in own[-MAX_ALIKE:]]


def _is_readable(item: Item) -> bool:
    try:
        with _example(item).open() as recording:
            return sum(map(len, recording.blocks())) > 0
    except SigwatchError as error:
        log.warning("a recording is left out of training: %s", error)
        return False


def _lessons(items: Sequence[Item], classes: Sequence[str], learned: frozenset[str]) -> list[Lesson]:
    filed = [item for item in items if item.origin == "folder"]
    tagged = dict(zip(filed, lessons_in([_example(item) for item in filed], classes), strict=True))
    return [
        Lesson(
            _example(item),
            tagged[item].absent if item in tagged else frozenset([item.denied] if item.denied else []),
            is_fresh=item.key not in learned,
        )
        for item in items
    ]


def _example(item: Item) -> Example:
    return Example(Path(os.fsdecode(item.path)), item.labels, item.group, item.span_s)
