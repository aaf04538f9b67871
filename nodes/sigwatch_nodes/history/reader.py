"""Reading the history, whether or not a daemon is writing it."""

import sqlite3
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import msgspec

from sigwatch.errors import InputError, UsageError
from sigwatch_nodes.history.database import check_version
from sigwatch_nodes.history.record import Record
from sigwatch_nodes.history.schema import CLIPS_FOLDER, DATABASE_NAME, MIGRATIONS, from_row

PAGE_ROWS = 1000


class Query(msgspec.Struct, frozen=True, kw_only=True):
    """Which events. Times apply to an event's start; `last` keeps only that many of the newest."""

    sources: Sequence[str] = ()
    labels: Sequence[str] = ()
    since: datetime | None = None
    until: datetime | None = None
    min_score: float | None = None
    last: int | None = None


class Entry(NamedTuple):
    record: Record
    clip: Path | None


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
    return _entries(path, query) if has_tables else iter(())


def _entries(path: Path, query: Query) -> Iterator[Entry]:
    with _explaining_failure(path), closing(_connect(path)) as connection:
        for row in _rows(connection, query):
            clip = path.parent / CLIPS_FOLDER / row["path"] if row["path"] else None
            yield Entry(from_row(row), clip if clip and clip.is_file() else None)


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
    connection = sqlite3.connect(f"{path.as_uri()}?{'mode=ro' if in_use else 'immutable=1'}", uri=True)
    connection.row_factory = sqlite3.Row
    return connection


def _rows(connection: sqlite3.Connection, query: Query) -> Iterator[sqlite3.Row]:
    where, values = _conditions(query)
    after = (query.since.timestamp() if query.since else float("-inf"), 0)
    if query.last is not None:
        before_first = connection.execute(
            f"SELECT e.start_utc, e.rowid FROM events e WHERE {where} AND e.start_utc >= ? "
            "ORDER BY e.start_utc DESC, e.rowid DESC LIMIT 1 OFFSET ?",
            [*values, after[0], min(query.last, sys.maxsize)],
        ).fetchone()
        if before_first is not None:
            after = (before_first[0], before_first[1])
    while page := connection.execute(
        "SELECT e.rowid, e.*, c.path FROM events e LEFT JOIN clips c ON c.event_id = e.id "
        f"WHERE {where} AND (e.start_utc, e.rowid) > (?, ?) ORDER BY e.start_utc, e.rowid LIMIT {PAGE_ROWS}",
        [*values, *after],
    ).fetchall():
        yield from page
        after = (page[-1]["start_utc"], page[-1]["rowid"])


def _conditions(query: Query) -> tuple[str, list[object]]:
    tests: dict[str, Sequence[object]] = {"1": ()}
    for column, names in (("source", query.sources), ("label", query.labels)):
        if names:
            tests[f"e.{column} IN ({', '.join('?' * len(names))})"] = [
                name.encode(errors="replace").decode() for name in names
            ]
    if query.until is not None:
        tests["e.start_utc < ?"] = [query.until.timestamp()]
    if query.min_score is not None:
        tests["e.score >= ?"] = [query.min_score]
    return " AND ".join(tests), [value for values in tests.values() for value in values]
