"""One run of the trainer: from a model and the material to a candidate."""

import logging
from collections import Counter
from collections.abc import Sequence

from sigwatch.errors import SigwatchError
from sigwatch.learning.corpora import Progress
from sigwatch.learning.lessons import Lesson, lessons_in
from sigwatch.learning.retraining import retrain
from sigwatch.model import from_bytes, to_bytes
from sigwatch_nodes.train.material import Item
from sigwatch_nodes.train.orders import Candidate, Ending, Order
from sigwatch_nodes.train.versions import Run

log = logging.getLogger(__name__)

MIN_CLIPS = 3
"""Of a new class: one to hold out, and two to learn from."""


def work(order: Order, *, device: str = "auto", report: Progress | None = None) -> Ending:
    parent = from_bytes(order.parent, device=device)
    items = [item for item in order.items if _is_readable(item)]
    counts = Counter(label for item in items for label in item.labels if label not in parent.classes)
    scarce = {label: count for label, count in counts.items() if count < MIN_CLIPS}
    items = [item for item in items if scarce.keys().isdisjoint(item.labels)]
    waiting = [
        f"the new class {label} has {n} of the {MIN_CLIPS} clips it needs" for label, n in scarce.items()
    ]
    if all(item.key in order.learned or item.origin == "background" for item in items):
        reason = "; ".join(waiting) or "there is nothing new to learn from; review some events"
        return Ending(instead=Run("skipped", reason))

    model, verdict = retrain(parent, _lessons(items, parent.classes, order.learned), progress=report)
    data = to_bytes(model)
    from_bytes(data, "the new version", device="cpu")  # What an analyser would refuse is never stored.
    taught = frozenset(item.key for item in items)
    return Ending(Candidate(data=data, verdict=verdict, taught=taught, remarks=waiting))


def _is_readable(item: Item) -> bool:
    try:
        with item.example.open() as recording:
            return sum(map(len, recording.blocks())) > 0
    except SigwatchError as error:
        log.warning("a recording is left out of training: %s", error)
        return False


def _lessons(items: Sequence[Item], classes: Sequence[str], learned: frozenset[str]) -> list[Lesson]:
    filed = [item for item in items if item.origin == "folder"]
    tagged = dict(zip(filed, lessons_in([item.example for item in filed], classes), strict=True))
    return [
        Lesson(
            item.example,
            tagged[item].absent if item in tagged else frozenset([item.denied] if item.denied else []),
            is_fresh=item.key not in learned,
        )
        for item in items
    ]
