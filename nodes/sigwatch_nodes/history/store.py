"""Writing events. One that cannot be written yet waits in memory."""

import sqlite3
import threading
from contextlib import suppress
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge

from sigwatch_nodes.history.database import Database, StorageError
from sigwatch_nodes.history.record import Record
from sigwatch_nodes.history.schema import from_row, to_columns

MAX_WAITING = 20_000
DELETE_BATCH = 200

_COLUMNS = (*Record.__struct_fields__, "stream", "announced")
_UPSERT = (
    f"INSERT INTO events ({', '.join(_COLUMNS)}) VALUES ({', '.join(f':{c}' for c in _COLUMNS)}) "
    f"ON CONFLICT (id) DO UPDATE SET {', '.join(f'{c} = excluded.{c}' for c in _COLUMNS if c != 'id')}"
)


class EventStore:
    """The ``events`` table. Any thread may use it, and no method raises when the disk fails."""

    def __init__(self, database: Database, registry: CollectorRegistry) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._waiting: dict[str, dict[str, Any]] = {}
        self._dropped = Counter(
            "sigwatch_history_dropped", "Events that never reached the database.", registry=registry
        )
        Gauge(
            "sigwatch_history_waiting_events",
            "Events held in memory because the database cannot be written.",
            registry=registry,
        ).set_function(lambda: len(self._waiting))

    @property
    def n_waiting(self) -> int:
        return len(self._waiting)

    def put(self, record: Record, stream: str, *, announced: bool) -> None:
        """Stores a new event, or the later state of a known one."""
        with self._lock:
            self._waiting[record.id] = to_columns(record) | {"stream": stream, "announced": announced}
            if len(self._waiting) > MAX_WAITING:
                del self._waiting[next(iter(self._waiting))]
                self._dropped.inc()
        self.flush()

    def flush(self, *, insist: bool = False) -> None:
        with self._lock, suppress(StorageError):
            if self._waiting:
                with self._database.transaction(insist=insist) as connection:
                    connection.executemany(_UPSERT, self._waiting.values())
                self._waiting.clear()

    def unannounced(self) -> list[tuple[Record, str]]:
        """The events, each with its stream, whose end nobody was told of."""
        rows = self._select("NOT announced ORDER BY start_utc")
        return [(from_row(row), row["stream"]) for row in rows]

    def ending_after(self, source: str, stream: str, time_s: float) -> list[Record]:
        rows = self._select("stream = ? AND end_s > ? AND source = ? AND NOT saved", stream, time_s, source)
        return [from_row(row) for row in rows]

    def forget(self, before_utc_s: float) -> bool:
        """Deletes a batch of older, finished events with no clip or review. True if more may remain."""
        with suppress(StorageError), self._database.transaction() as connection:
            deleted = connection.execute(
                "DELETE FROM events WHERE id IN (SELECT id FROM events WHERE start_utc < ? AND announced "
                "AND id NOT IN (SELECT event_id FROM clips) AND id NOT IN (SELECT event_id FROM reviews) "
                "LIMIT ?)",
                (before_utc_s, DELETE_BATCH),
            )
            more = deleted.rowcount == DELETE_BATCH
            connection.commit()
            return more
        return False

    def _select(self, condition: str, *values: object) -> list[sqlite3.Row]:
        with suppress(StorageError), self._database.transaction() as connection:
            return connection.execute(f"SELECT * FROM events WHERE {condition}", values).fetchall()
        return []
