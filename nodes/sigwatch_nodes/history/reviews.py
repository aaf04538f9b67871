"""What people say that events really were. A reviewed event and its clip are kept for good."""

import os
import time
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from sigwatch.errors import UsageError
from sigwatch.files.tables import BACKGROUND, tidy
from sigwatch_nodes.history.database import Database
from sigwatch_nodes.history.reader import select
from sigwatch_nodes.history.record import Record
from sigwatch_nodes.history.schema import DATABASE_NAME

MAX_LABEL_LENGTH = 64


class Reviewed(NamedTuple):
    """A clip to learn from.

    Attributes
    ----------
    lead_s
        Where in the clip the event starts.
    label
        What it really is, or None if it is nothing of interest. The model's word is in `record`.
    """

    record: Record
    clip: Path
    lead_s: float
    label: str | None
    reviewed_utc: datetime


def read_reviews(state: Path) -> list[Reviewed]:
    """The reviewed events that have a clip, oldest first, whether or not a daemon is running."""
    if not os.path.isfile(state / DATABASE_NAME):  # noqa: PTH113, as Path's raises
        return []
    return [
        Reviewed(entry.record, entry.clip, entry.lead_s, entry.review.label, entry.review.time_utc)
        for entry in select(state, "e.id IN (SELECT event_id FROM reviews) ORDER BY +e.start_utc, +e.rowid")
        if entry.clip and entry.review
    ]


def class_name(text: str) -> str:
    """`text` as a label table would hold it, so that ``Dog`` and ``dog`` are one class."""
    name = tidy(text)
    if name in BACKGROUND:
        raise UsageError(f"{name!r} cannot name a class: say what it is, or reject the event")
    if len(name) > MAX_LABEL_LENGTH or ";" in name or not name.isprintable():
        raise UsageError(f"a class's name is up to {MAX_LABEL_LENGTH} printable characters, without ';'")
    return name


class ReviewStore:
    """The ``reviews`` table. Any thread may use it. Raises `StorageError` if it cannot be written."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def put(self, event_id: str, label: str | None) -> None:
        """Replaces any earlier review. Does nothing if there is no such event."""
        with self._database.transaction() as connection:
            connection.execute(
                "INSERT OR REPLACE INTO reviews (event_id, label, time_utc) "
                "SELECT id, ?, ? FROM events WHERE id = ?",
                (label, time.time(), event_id),
            )

    def withdraw(self, event_id: str) -> None:
        with self._database.transaction() as connection:
            connection.execute("DELETE FROM reviews WHERE event_id = ?", [event_id])
