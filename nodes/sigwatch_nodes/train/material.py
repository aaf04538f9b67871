"""What there is to learn from: reviewed clips, the watched folder, and the site's background."""

import functools
import hashlib
import logging
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

import msgspec

from sigwatch.errors import SigwatchError
from sigwatch.files.datasets import Example, read_dataset
from sigwatch.files.folders import find_recordings
from sigwatch.signals import Kind
from sigwatch_nodes.history.reviews import Reviewed

log = logging.getLogger(__name__)

GROUP_S = 10.0
"""Clips this close in time overlap, so they are held out together."""
CLEARANCE_S = 60.0
"""Background this near to a reviewed event may hold more of it."""


class Item(msgspec.Struct, frozen=True, kw_only=True):
    """A recording and what is known of it, as it is handed to a run.

    Attributes
    ----------
    key
        Changes if the recording or its tags do.
    origin
        A review speaks of one event, a tag in the folder of a whole file, and background of nothing.
    denied
        What the model said and a person corrected.
    """

    key: str
    origin: Literal["review", "folder", "background"]
    path: bytes
    labels: tuple[str, ...] = ()
    denied: str | None = None
    group: str | None = None
    span_s: tuple[float, float] | None = None

    @property
    def example(self) -> Example:
        return Example(Path(os.fsdecode(self.path)), self.labels, self.group, self.span_s)


def from_reviews(reviews: Iterable[Reviewed]) -> list[Item]:
    return [
        Item(
            key=_key(review.record.id, review.label),
            origin="review",
            path=bytes(review.clip),
            labels=(review.label,) if review.label else (),
            denied=None if review.label == review.record.label else review.record.label,
            group=f"{review.record.source} {review.record.start_utc.timestamp() // GROUP_S}",
        )
        for review in reviews
    ]


def from_folder(folder: Path, kind: Kind) -> list[Item]:
    """The tagged recordings of one kind. A folder that is no data set has none, which is logged."""
    try:
        examples = read_dataset(folder) if not folder.is_dir() or find_recordings(folder) else []
        stamps = [(status.st_size, status.st_mtime_ns) for status in (each.path.stat() for each in examples)]
    except (SigwatchError, OSError) as error:
        log.warning("training.folder is left out: %s", error)
        return []
    return [
        Item(
            key=_key(example.path, example.labels, example.span_s, stamp),
            origin="folder",
            path=bytes(example.path),
            labels=example.labels,
            group=example.group,
            span_s=example.span_s,
        )
        for example, stamp in zip(examples, stamps, strict=True)
        if _kind_of(example, stamp) == kind
    ]


def from_background(pieces: Iterable[tuple[Path, float]], reviews: Sequence[Reviewed]) -> list[Item]:
    """`pieces` are files with their Unix times."""
    spans_s = [(each.record.start_utc.timestamp(), each.record.end_utc.timestamp()) for each in reviews]
    return [
        Item(key=_key(path), origin="background", path=bytes(path))
        for path, time_s in pieces
        if not any(start_s - CLEARANCE_S < time_s < end_s + CLEARANCE_S for start_s, end_s in spans_s)
    ]


@functools.lru_cache(maxsize=2**16)
def _kind_of(example: Example, stamp: tuple[int, int]) -> Kind | None:
    try:
        with example.open() as recording:
            return recording.signal.kind
    except SigwatchError as error:
        log.warning("a recording is left out of training: %s", error)
        return None


def _key(*facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:12]
