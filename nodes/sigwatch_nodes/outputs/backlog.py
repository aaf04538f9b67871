"""The messages that one output has yet to deliver: in memory, and mirrored on disk for the next start."""

import threading
import time
from collections import OrderedDict
from contextlib import suppress
from typing import NamedTuple

import msgspec

from sigwatch_nodes.history.database import Database, StorageError
from sigwatch_nodes.history.record import Record
from sigwatch_nodes.outputs.config import OutputConfig
from sigwatch_nodes.outputs.metrics import Meters

DATABASE_NAME = "outputs.db"

# Files in the field have run these scripts, so never edit one: append another.
MIGRATIONS = (
    """
    CREATE TABLE backlog (
        position INTEGER PRIMARY KEY,
        output TEXT NOT NULL,
        key TEXT NOT NULL,
        expires_utc REAL NOT NULL,      -- Unix time
        body BLOB NOT NULL,             -- the event's JSON
        UNIQUE (output, key)
    )
    """,
)


class Message(NamedTuple):
    key: str
    expires_utc_s: float
    body: bytes

    @property
    def record(self) -> Record:
        return msgspec.json.decode(self.body, type=Record)


class Backlog:
    """First in, first out, and safe between threads. When it is full the oldest message is dropped.

    While the disk fails it works from memory alone, and it catches up afterwards.
    """

    def __init__(self, config: OutputConfig, database: Database, meters: Meters) -> None:
        self.config = config
        self._database, self._meters = database, meters
        self._lock = threading.Lock()
        self._messages: OrderedDict[str, Message] = OrderedDict()
        self._to_insert: dict[str, Message] = {}
        self._to_delete: set[str] = set()
        self._loaded = False
        self._sync()

    def __len__(self) -> int:
        return len(self._messages)

    def append(self, record: Record) -> None:
        message = Message(
            f"{record.id}-{record.state}", time.time() + self.config.max_age_s, record.to_json()
        )
        with self._lock:
            if message.key not in self._messages:
                self._messages[message.key] = self._to_insert[message.key] = message
            self._sync()

    def holds_end_of(self, event_id: str) -> bool:
        with self._lock:
            return f"{event_id}-finished" in self._messages

    def first(self) -> Message | None:
        """The oldest message that has not expired. It stays until it is removed."""
        with self._lock:
            self._sync()
            return next(iter(self._messages.values()), None)

    def remove(self, message: Message) -> None:
        with self._lock:
            self._forget(message.key)
            self._sync()

    def save(self) -> bool:
        """Tries the disk once more, and says whether every message is on it."""
        with self._lock:
            self._sync(insist=True)
            return not self._to_insert

    def _sync(self, *, insist: bool = False) -> None:
        with suppress(StorageError):
            self._load(insist)
        self._trim()
        with suppress(StorageError):
            self._save(insist)
        self._meters.backlog.set(len(self._messages))

    def _load(self, insist: bool) -> None:
        if self._loaded:
            return
        with self._database.transaction(insist=insist) as connection:
            rows = connection.execute(
                "SELECT key, expires_utc, body FROM backlog WHERE output = ? ORDER BY position",
                [self.config.name],
            ).fetchall()
        self._messages = OrderedDict((row["key"], Message(*row)) for row in rows) | self._messages
        self._loaded = True

    def _trim(self) -> None:
        now_s = time.time()
        while oldest := next(iter(self._messages.values()), None):
            expired = oldest.expires_utc_s < now_s
            if not expired and len(self._messages) <= self.config.max_backlog:
                break
            self._forget(oldest.key)
            self._meters.dropped["expired" if expired else "overflow"].inc()

    def _forget(self, key: str) -> None:
        if self._messages.pop(key, None) and not self._to_insert.pop(key, None):
            self._to_delete.add(key)

    def _save(self, insist: bool) -> None:
        if not (self._to_insert or self._to_delete):
            return
        name = self.config.name
        with self._database.transaction(insist=insist) as connection:
            connection.executemany(
                "DELETE FROM backlog WHERE output = ? AND key = ?", ((name, key) for key in self._to_delete)
            )
            connection.executemany(
                "INSERT OR IGNORE INTO backlog (output, key, expires_utc, body) VALUES (?, ?, ?, ?)",
                ((name, *message) for message in self._to_insert.values()),
            )
        self._to_insert.clear()
        self._to_delete.clear()


def forget_expired(database: Database, keep: set[str]) -> None:
    """Deletes what has expired for outputs other than `keep`, which have left the configuration."""
    with suppress(StorageError), database.transaction() as connection:
        connection.execute(
            f"DELETE FROM backlog WHERE expires_utc < ? AND output NOT IN ({', '.join('?' * len(keep))})",
            [time.time(), *keep],
        )
