"""A versioned SQLite file that a full disk, a stray lock or damage cannot turn into a dead daemon."""

import logging
import shutil
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from sigwatch.errors import UsageError

log = logging.getLogger(__name__)

RESERVE_BYTES = 4_000_000
"""Room claimed ahead of need, in the file and in its log: enough for about 10,000 events."""
CHECKPOINT_PAGES = 400
"""Well under the reserve, so the log is rewound before it has to grow."""
BUSY_TIMEOUT_S = 0.2
RETRY_AFTER_S = 2.0


class StorageError(Exception):
    """The database cannot be used just now."""


class Database:
    """One connection, shared by threads and opened when first needed.

    Parameters
    ----------
    migrations
        SQL scripts. The first makes the schema; the number that have run is the file's version.
    """

    def __init__(self, path: Path, migrations: Sequence[str]) -> None:
        self._path = path
        self._migrations = migrations
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None
        self._failed_at: float | None = None

    @contextmanager
    def transaction(self, *, insist: bool = False) -> Iterator[sqlite3.Connection]:
        """Commits if the block succeeds, and raises `StorageError` if the file fails.

        For a while after a failure it fails at once, unless told to `insist`, so that callers lose no time.
        """
        with self._lock:
            resting = self._failed_at is not None and time.monotonic() - self._failed_at < RETRY_AFTER_S
            if resting and not insist:
                raise StorageError
            try:
                connection = self._connection or self._open()
                changes = connection.total_changes
                with connection:
                    yield connection
            except (sqlite3.Error, OSError) as error:
                self._fail(error)
                raise StorageError from error
            if self._failed_at is not None and connection.total_changes > changes:
                log.info("%s can be written again", self._path)
                self._failed_at = None

    def reserve(self) -> None:
        """Tops up the free pages, if the disk has room, so that writes go on after it has filled.

        SQLite keeps the pages of a dropped table, and writes its log over the same bytes again and again.
        """
        with self._lock, suppress(sqlite3.Error, OSError):
            if self._connection is not None:
                self._top_up(self._connection)

    def close(self) -> None:
        with self._lock:
            self._disconnect()

    def _open(self) -> sqlite3.Connection:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(self._path, timeout=BUSY_TIMEOUT_S, check_same_thread=False)
        try:
            check_version(connection, self._path, self._migrations)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = NORMAL")
            connection.execute("PRAGMA wal_autocheckpoint = 1")
            migrate(connection, self._migrations)
            connection.execute("PRAGMA foreign_keys = ON")
            with suppress(sqlite3.OperationalError, OSError):
                self._top_up(connection)
        except BaseException:
            connection.close()
            raise
        connection.row_factory = sqlite3.Row
        self._connection = connection
        return connection

    def _top_up(self, connection: sqlite3.Connection) -> None:
        spare_bytes = _pragma(connection, "freelist_count") * _pragma(connection, "page_size")
        wanting = spare_bytes < RESERVE_BYTES // 2 or not self._log_has_room()
        if wanting and shutil.disk_usage(self._path.parent).free >= 3 * RESERVE_BYTES:
            connection.execute(f"CREATE TABLE IF NOT EXISTS reserve AS SELECT zeroblob({RESERVE_BYTES})")
            connection.execute("DROP TABLE reserve")
            connection.execute("PRAGMA wal_checkpoint(PASSIVE)")
        # A log that could not be given its room is rewound after every write: slow, but it never grows.
        connection.execute(f"PRAGMA wal_autocheckpoint = {CHECKPOINT_PAGES if self._log_has_room() else 1}")

    def _log_has_room(self) -> bool:
        return Path(f"{self._path}-wal").stat().st_size >= RESERVE_BYTES

    def _fail(self, error: sqlite3.Error | OSError) -> None:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) and self._set_aside():
            return
        if self._failed_at is None:
            log.warning("cannot write %s (%s): carrying on in memory until it works", self._path, error)
        self._failed_at = time.monotonic()

    def _set_aside(self) -> bool:
        """Renames a damaged file, so that the next transaction starts a new one."""
        self._disconnect()
        kept = f"{self._path}.damaged-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}"
        try:
            for suffix in ("-wal", "-shm", ""):
                with suppress(FileNotFoundError):
                    Path(f"{self._path}{suffix}").rename(f"{kept}{suffix}")
        except OSError:
            return False
        log.error("%s is damaged: it is kept as %s, and a new one takes its place", self._path, kept)
        return True

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None


def check_version(connection: sqlite3.Connection, path: Path, migrations: Sequence[str]) -> int:
    """The file's version. One from a later release is refused, and left as it is."""
    version = _pragma(connection, "user_version")
    if version > len(migrations):
        raise UsageError(
            f"{path} has format {version}, and this sigwatch reads up to {len(migrations)}: "
            "upgrade sigwatch, or use another state folder"
        )
    return version


def migrate(connection: sqlite3.Connection, migrations: Sequence[str]) -> None:
    """Runs the scripts that the file has not seen. Each takes effect whole or not at all."""
    for version in range(_pragma(connection, "user_version"), len(migrations)):
        with connection:
            connection.executescript(
                f"BEGIN IMMEDIATE; {migrations[version]}; PRAGMA user_version = {version + 1};"
            )


def _pragma(connection: sqlite3.Connection, name: str) -> int:
    return int(connection.execute(f"PRAGMA {name}").fetchone()[0])
