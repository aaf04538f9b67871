"""What a run of the trainer is given and what it gives back. It needs nothing else, so any host can do it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TypeAlias

import msgspec

from sigwatch.learning.comparison import Verdict
from sigwatch.manifest import fingerprint, locate, read_model
from sigwatch_nodes.train.material import Item
from sigwatch_nodes.train.versions import Lineage, Run

MAX_ALIKE = 200
"""Of the recordings with the same tags, a run takes no more than this, the fresh and the late ones first."""


class Order(msgspec.Struct, frozen=True, kw_only=True):
    """Retrain the model whose file is `parent`, which has `learned` the items with these keys."""

    parent: bytes
    items: list[Item]
    learned: frozenset[str]


class Progress(msgspec.Struct, frozen=True):
    stage: str
    share: float


class Candidate(msgspec.Struct, frozen=True, kw_only=True):
    """A model's file, the keys of the items that it was `taught`, and `remarks` on those that it was not."""

    data: bytes
    verdict: Verdict
    taught: frozenset[str]
    remarks: list[str]


class Ending(msgspec.Struct, frozen=True):
    """A run has either made a `candidate`, or says `instead` why not."""

    candidate: Candidate | None = None
    instead: Run | None = None


Report: TypeAlias = Callable[[Progress], None]


def failure(reason: str) -> Ending:
    return Ending(instead=Run("failed", reason.encode(errors="backslashreplace").decode()))


def advance(
    lineage: Lineage, configured: tuple[str, str], items: Sequence[Item], carry_out: Callable[[Order], Ending]
) -> Run:
    """Have the current version retrained, and store it. `configured` is version 0's name and fingerprint."""
    index, (name, expected) = lineage.read(), configured
    if current := next(index.ancestry(), None):
        parent = lineage.load(current)
    elif fingerprint(parent := read_model(locate(name))) != expected:
        return Run("failed", f"the model {name} has changed on disk; restart sigwatch to use it")
    learned = index.learned.get(index.current, frozenset()).intersection(item.key for item in items)
    ending = carry_out(Order(parent=parent, items=_limited(items, learned), learned=learned))
    if (made := ending.candidate) is None:
        return ending.instead or Run("failed", "the trainer gave no result")
    run = lineage.add(made.data, made.verdict, parent=index.current, learned=learned | made.taught)
    return Run(run.outcome, "; ".join([run.reason, *made.remarks]))


def _limited(items: Sequence[Item], learned: frozenset[str]) -> list[Item]:
    alike = defaultdict(list)
    for item in sorted(items, key=lambda item: item.key not in learned):
        alike[item.origin, item.labels, item.denied].append(item)
    return [item for own in alike.values() for item in own[-MAX_ALIKE:]]
