"""Reading the history, whether or not a daemon is writing it."""

import sqlite3
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import msgspec

from sigwatch.errors import InputError, UsageError
from sigwatch_nodes.history.database import check_version
from sigwatch_nodes.history.record import Record
from sigwatch_nodes.history.schema import CLIPS_FOLDER, DATABASE_NAME, MIGRATIONS, from_row

Verdict: TypeAlias = Literal["confirmed", "relabelled", "rejected"]

PAGE_ROWS = 1000
TABLES = "events e LEFT JOIN reviews r ON r.event_id = e.id"
_VERDICT = (
    "CASE WHEN r.event_id IS NULL THEN 'none' WHEN r.label IS NULL THEN 'rejected' "
    "WHEN r.label = e.label THEN 'confirmed' ELSE 'relabelled' END"
)
_SELECT = (
    f"SELECT e.rowid, e.*, c.path, e.start_utc - c.start_utc AS lead_s, {_VERDICT} AS verdict, "
    "r.label AS review_label, r.time_utc AS review_utc "
    f"FROM {TABLES} LEFT JOIN clips c ON c.event_id = e.id"
)


class Query(msgspec.Struct, frozen=True, kw_only=True):
    """Which events. Times apply to an event's start; `last` keeps only that many of the newest.

    A label matches the model's word or the review's.
    """

    sources: Sequence[str] = ()
    labels: Sequence[str] = ()
    since: datetime | None = None
    until: datetime | None = None
    min_score: float | None = None
    review: Verdict | Literal["none"] | None = None
    last: int | None = None


class Review(NamedTuple):
    """What someone said an event really was. A rejected one has no `label`."""

    verdict: Verdict
    label: str | None
    time_utc: datetime


class Entry(NamedTuple):
    """A stored event. It starts `lead_s` into its clip."""

    record: Record
    clip: Path | None
    lead_s: float
    review: Review | None


def read_events(state: Path, query: Query) -> Iterator[Entry]:
    """The matching events, oldest first. A history that cannot be opened raises at once.

    It reads a page at a time, so a consumer that stalls holds no snapshot that would make the log grow.
    """
    path = state.absolute() / DATABASE_NAME
    with _explaining_failure(path):
        if not path.is_file():
            raise UsageError(f"there is no history in {state}: give the daemon's state folder with --state")
        with closing(_connect(path)) as connection:
            has_tables = check_version(connection, path, MIGRATIONS) > 0
    return _entries(state, query) if has_tables else iter(())


def select(state: Path, condition: str, *values: object) -> list[Entry]:
    """The events that meet an SQL condition on `TABLES`, which may end in an order and a limit."""
    with reading(state) as connection:
        rows = connection.execute(f"{_SELECT} WHERE {condition}", values).fetchall()
    return [_entry(state, row) for row in rows]


@contextmanager
def reading(state: Path) -> Iterator[sqlite3.Connection]:
    """A connection of its own, so that no query holds up the writer. Failures raise `InputError`."""
    path = state.absolute() / DATABASE_NAME
    with _explaining_failure(path), closing(_connect(path)) as connection:
        yield connection


def _entries(state: Path, query: Query) -> Iterator[Entry]:
    with reading(state) as connection:
        for row in _rows(connection, query):
            yield _entry(state, row)


def _entry(state: Path, row: sqlite3.Row) -> Entry:
    clip = state.absolute() / CLIPS_FOLDER / row["path"] if row["path"] else None
    review = None
    if row["review_utc"] is not None:
        review = Review(row["verdict"], row["review_label"], datetime.fromtimestamp(row["review_utc"], UTC))
    return Entry(from_row(row), clip if clip and clip.is_file() else None, row["lead_s"] or 0.0, review)


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise InputError(f"cannot read {path.parent}: run this as the daemon's user, or as root") from None
    except sqlite3.Error as error:
        raise InputError(
            f"cannot read {path} ({error}): check its permissions, or restore a backup"
        ) from None


def _connect(path: Path) -> sqlite3.Connection:
    # Reading a file that no daemon has open would create its log and index: impossible on a full disk or
    # without write permission, and if it is another user's doing, they would lock the daemon out.
    in_use = Path(f"{path}-wal").exists()
    address = f"{path.as_uri()}?{'mode=ro' if in_use else 'immutable=1'}"
    connection = sqlite3.connect(address, uri=True, check_same_thread=False)
    connection.row_factory = sqlite3.Row
    return connection


def _rows(connection: sqlite3.Connection, query: Query) -> Iterator[sqlite3.Row]:
    where, values = conditions(query)
    after = (query.since.timestamp() if query.since else float("-inf"), 0)
    if query.last is not None:
        before_first = connection.execute(
            f"SELECT e.start_utc, e.rowid FROM {TABLES} WHERE {where} AND e.start_utc >= ? "
            "ORDER BY e.start_utc DESC, e.rowid DESC LIMIT 1 OFFSET ?",
            [*values, after[0], min(query.last, sys.maxsize)],
        ).fetchone()
        if before_first is not None:
            after = (before_first[0], before_first[1])
    while page := connection.execute(
        f"{_SELECT} WHERE {where} AND (e.start_utc, e.rowid) > (?, ?) "
        f"ORDER BY e.start_utc, e.rowid LIMIT {PAGE_ROWS}",
        [*values, *after],
    ).fetchall():
        yield from page
        after = (page[-1]["start_utc"], page[-1]["rowid"])


def conditions(query: Query) -> tuple[str, list[object]]:
    """SQL on `TABLES`, and its values, for all of a query but `since` and `last`."""
    tests: dict[str, Sequence[object]] = {"1": ()}
    for columns, names in ((["e.source"], query.sources), (["e.label", "r.label"], query.labels)):
        if names:
            test = " OR ".join(f"{column} IN ({', '.join('?' * len(names))})" for column in columns)
            tests[f"({test})"] = [name.encode(errors="replace").decode() for name in names] * len(columns)
    if query.review is not None:
        tests[f"{_VERDICT} = ?"] = [query.review]
    if query.until is not None:
        tests["e.start_utc < ?"] = [query.until.timestamp()]
    if query.min_score is not None:
        tests["e.score >= ?"] = [query.min_score]
    return " AND ".join(tests), [value for values in tests.values() for value in values]
