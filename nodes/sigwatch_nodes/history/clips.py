"""The folder of clips, kept within its age limit and quota by what the database says is in it."""

import errno
import logging
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from prometheus_client import CollectorRegistry, Counter, Gauge

from sigwatch_nodes.history.config import ClipsConfig
from sigwatch_nodes.history.database import Database, StorageError
from sigwatch_nodes.history.encoding import clip_path, encode, files_of
from sigwatch_nodes.history.tape import Clip

log = logging.getLogger(__name__)

BLOCK_BYTES = 4096
PARTIAL_NAME = ".partial"
"""Every file is written under this one name and then renamed, so crashes leave no litter."""
UNREVIEWED = "event_id NOT IN (SELECT event_id FROM reviews)"
"""Only these clips expire, and only they count against the quota."""
DROP_REASONS = {
    "no_space": "the disk has less than min_free_mb free",
    "quota": "they do not fit in quota_mb",
    "backlog": "the disk is too slow",
    "error": "writing them fails",
}


class ClipFolder:
    """The files and the ``clips`` table. One thread writes and prunes; any may call `drop`."""

    def __init__(self, folder: Path, database: Database, registry: CollectorRegistry) -> None:
        self._folder, self._database = folder, database
        self._used_bytes, self._counted = 0, False
        self._reported: set[str] = set()
        self._stuck: set[str] = set()
        self._saved = Counter("sigwatch_clips_saved", "Clips written.", registry=registry)
        self._dropped = Counter("sigwatch_clips_dropped", "Clips not written.", ["reason"], registry=registry)
        for reason in DROP_REASONS:
            self._dropped.labels(reason)
        self._cleanup_failures = Counter(
            "sigwatch_clips_cleanup_failures", "Attempts to delete a clip that failed.", registry=registry
        )
        Gauge("sigwatch_clips_size_bytes", "Disk space of unreviewed clips.", registry=registry).set_function(
            lambda: self._used_bytes
        )

    def save(self, clip: Clip, config: ClipsConfig) -> None:
        """Writes the clip in place of the oldest ones, or counts why not."""
        try:
            self._save(clip, config)
        except OSError as error:
            self.drop("no_space" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "error", str(error))
        except StorageError:
            self.drop("error", "the database cannot be written")

    def drop(self, reason: str, detail: str = "") -> None:
        self._dropped.labels(reason).inc()
        if reason not in self._reported:
            self._reported.add(reason)
            log.warning("clips are being dropped: %s", detail or DROP_REASONS[reason])

    def prune(self, before_utc_s: float, quota_bytes: float) -> None:
        """Deletes the clips that are older, then the oldest until the rest fit."""
        with suppress(StorageError):
            self._count_bytes()
            self._delete_oldest(before_utc_s, quota_bytes)

    def _count_bytes(self) -> None:
        with self._database.transaction() as connection:
            total = connection.execute(f"SELECT total(size_bytes) FROM clips WHERE {UNREVIEWED}").fetchone()
        self._used_bytes = int(total[0])
        self._counted = True

    def _delete_oldest(self, before_utc_s: float, quota_bytes: float) -> None:
        for row in self._oldest_first():
            if row["start_utc"] >= before_utc_s and self._used_bytes <= quota_bytes:
                break
            self._delete(row["event_id"], row["path"], row["size_bytes"])

    def _save(self, clip: Clip, config: ClipsConfig) -> None:
        with self._database.transaction() as connection:
            if connection.execute("SELECT 1 FROM clips WHERE event_id = ?", [clip.record.id]).fetchone():
                return
        path, contents = clip_path(clip), encode(clip)
        size_bytes = sum(-(-len(content) // BLOCK_BYTES) * BLOCK_BYTES for content in contents)
        room_bytes = config.quota_mb * 1e6 - size_bytes
        if not self._counted:
            self._count_bytes()
        if room_bytes >= 0:
            self._delete_oldest(float("-inf"), room_bytes)
        if self._used_bytes > room_bytes:
            self.drop("quota")
            return
        self._folder.mkdir(mode=0o750, exist_ok=True)
        if shutil.disk_usage(self._folder).free - size_bytes < config.min_free_mb * 1e6:
            self.drop("no_space")
        else:
            self._add(clip, path, contents, size_bytes)

    def _add(self, clip: Clip, path: Path, contents: list[bytes], size_bytes: int) -> None:
        """The row comes first: after a crash a row without a file expires, but a stray file never would."""
        start_utc_s = clip.record.start_utc.timestamp() - clip.lead_s
        with self._database.transaction() as connection:
            connection.execute(
                "INSERT INTO clips (event_id, path, size_bytes, start_utc, duration_s) "
                "VALUES (?, ?, ?, ?, ?)",
                (
                    clip.record.id,
                    path.as_posix(),
                    size_bytes,
                    start_utc_s,
                    len(clip.samples) / clip.signal.rate_hz,
                ),
            )
        self._used_bytes += size_bytes
        try:
            for file, content in zip(files_of(self._folder / path), contents, strict=True):
                self._write(file, content)
        except OSError:
            self._delete(clip.record.id, path.as_posix(), size_bytes)
            raise
        self._saved.inc()
        self._reported.clear()

    def _write(self, file: Path, content: bytes) -> None:
        partial = self._folder / PARTIAL_NAME
        try:
            with partial.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            file.parent.mkdir(exist_ok=True)
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)

    def _delete(self, event_id: str, path: str, size_bytes: int) -> None:
        """A clip that cannot be deleted keeps its row, so it still counts and is tried again."""
        try:
            for file in files_of(self._folder / path):
                with suppress(FileNotFoundError, NotADirectoryError):
                    file.unlink()
        except OSError as error:
            self._cleanup_failures.inc()
            if event_id not in self._stuck:
                self._stuck.add(event_id)
                log.warning("cannot delete a clip: %s", error)
            return
        with suppress(OSError):
            (self._folder / path).parent.rmdir()
        with self._database.transaction() as connection:
            connection.execute("DELETE FROM clips WHERE event_id = ?", [event_id])
        self._stuck.discard(event_id)
        self._used_bytes -= size_bytes

    def _oldest_first(self) -> Iterator[sqlite3.Row]:
        after = (float("-inf"), 0)
        while True:
            with self._database.transaction() as connection:
                row = connection.execute(
                    f"SELECT rowid, * FROM clips WHERE (start_utc, rowid) > (?, ?) AND {UNREVIEWED} "
                    "ORDER BY start_utc, rowid LIMIT 1",
                    after,
                ).fetchone()
            if row is None:
                return
            yield row
            after = (row["start_utc"], row["rowid"])
