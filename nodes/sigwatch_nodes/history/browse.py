"""The questions that the page asks of the history."""

from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from sigwatch_nodes.history.reader import TABLES, Entry, Query, conditions, reading, select

HOUR_S = 3600
MAX_IN_VIEW = 200
_NEWEST_FIRST = "ORDER BY e.start_utc DESC, e.id DESC LIMIT ?"


class Place(NamedTuple):
    """Where an event lies in the order of time. It stays valid when the event has been deleted."""

    start_utc_s: float
    id: str


class Count(NamedTuple):
    start_utc: datetime
    label: str
    n_events: int


def find(state: Path, event_id: str) -> Entry | None:
    return next(iter(select(state, "e.id = ?", event_id)), None)


def newest(state: Path, query: Query, limit: int, before: Place | None) -> list[Entry]:
    """Up to `limit` matching events, newest first."""
    where, values = conditions(query)
    since_s = query.since.timestamp() if query.since else float("-inf")
    condition = f"{where} AND e.start_utc >= ? AND (e.start_utc, e.id) < (?, ?) {_NEWEST_FIRST}"
    return select(state, condition, *values, since_s, *(before or (float("inf"), "")), limit)


def in_view(state: Path, source: str, stream: str, from_s: float) -> list[Entry]:
    """The events of a stream that are still open or ended after `from_s`, newest first."""
    rows = "SELECT rowid FROM events WHERE stream = ?1 AND end_s > ?2"
    rows += " UNION SELECT rowid FROM events WHERE NOT announced AND +stream = ?1"
    condition = f"e.rowid IN ({rows}) AND e.source = ?3 {_NEWEST_FIRST}"
    return select(state, condition, stream, from_s, source, MAX_IN_VIEW)


def count_by_hour(state: Path, query: Query) -> list[Count]:
    """How many events start in each hour from `query.since`, under the label that review gave them.

    Rejected events are left out, unless they are what is asked for.
    """
    where, values = conditions(query)
    since_s = query.since.timestamp() if query.since else 0.0
    if query.review != "rejected":
        where += " AND (r.event_id IS NULL OR r.label IS NOT NULL)"
    with reading(state) as connection:
        rows = connection.execute(
            f"SELECT CAST((e.start_utc - ?) / {HOUR_S} AS INTEGER), coalesce(r.label, e.label), count(*) "
            f"FROM {TABLES} WHERE {where} AND e.start_utc >= ? GROUP BY 1, 2 ORDER BY 1, 2",
            [since_s, *values, since_s],
        ).fetchall()
    return [Count(datetime.fromtimestamp(since_s + HOUR_S * hour, UTC), label, n) for hour, label, n in rows]


def count_reviews(state: Path) -> dict[str, int]:
    """For each label that reviews have given, how many clips have it."""
    with reading(state) as connection:
        rows = connection.execute(
            "SELECT r.label, count(c.event_id) FROM reviews r LEFT JOIN clips c ON c.event_id = r.event_id "
            "WHERE r.label IS NOT NULL GROUP BY 1 ORDER BY 1"
        )
        return dict(map(tuple, rows))
