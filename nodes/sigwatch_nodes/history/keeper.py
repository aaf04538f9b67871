"""The thread that does the history's slow work: writing clips, and deleting what has expired."""

import logging
import math
import shutil
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from prometheus_client import CollectorRegistry, Gauge

from sigwatch_nodes.history.clips import ClipFolder
from sigwatch_nodes.history.config import ClipsConfig, HistoryConfig
from sigwatch_nodes.history.database import Database
from sigwatch_nodes.history.schema import CLIPS_FOLDER
from sigwatch_nodes.history.store import EventStore
from sigwatch_nodes.history.tape import MAX_CLIP_BYTES, Clip

log = logging.getLogger(__name__)

DAY_S = 86_400
TICK_S = 1.0
SWEEP_EVERY_S = 60.0
MAX_QUEUED_BYTES = 2 * MAX_CLIP_BYTES


class Keeper:
    """Takes clips from the publisher's thread, which never waits for it."""

    def __init__(
        self,
        state: Path,
        database: Database,
        store: EventStore,
        registry: CollectorRegistry,
        history: HistoryConfig,
        clips: ClipsConfig,
    ) -> None:
        self._state, self._database, self._store = state, database, store
        self._history, self._clips = history, clips
        self._folder = ClipFolder(state / CLIPS_FOLDER, database, registry)
        self._queue: deque[Clip] = deque()
        self._queued_bytes = 0
        self._changed = threading.Condition()
        self._sweep_at = 0.0
        self._closing = False
        self._free = Gauge(
            "sigwatch_disk_free_bytes", "Free space on the state folder's disk.", registry=registry
        )
        self._size = Gauge("sigwatch_disk_size_bytes", "Size of the state folder's disk.", registry=registry)
        self._measure_disk()
        self._thread = threading.Thread(target=self._run, name="history", daemon=True)
        self._thread.start()

    def configure(self, history: HistoryConfig, clips: ClipsConfig) -> None:
        with self._changed:
            self._history, self._clips, self._sweep_at = history, clips, 0.0
            self._changed.notify()

    def submit(self, clip: Clip) -> None:
        with self._changed:
            if self._queued_bytes + clip.samples.nbytes > MAX_QUEUED_BYTES:
                self._folder.drop("backlog")
                return
            self._queue.append(clip)
            self._queued_bytes += clip.samples.nbytes
            self._changed.notify()

    def close(self, timeout_s: float) -> None:
        """Writes the clips that are queued, for as long as allowed."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(timeout_s)

    def _run(self) -> None:
        while self._queue or not self._closing:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._closing or self._sweep_due(), TICK_S)
                clip = self._queue.popleft() if self._queue else None
                self._queued_bytes -= clip.samples.nbytes if clip else 0
                if sweep := self._sweep_due():
                    self._sweep_at = time.monotonic() + SWEEP_EVERY_S
            try:
                self._work(clip, sweep=sweep)
            except Exception:
                log.exception("the history's upkeep failed, and carries on")

    def _sweep_due(self) -> bool:
        return time.monotonic() >= self._sweep_at

    def _work(self, clip: Clip | None, *, sweep: bool) -> None:
        self._store.flush()
        if clip is not None and self._clips.enabled:
            self._folder.save(clip, self._clips)
        if sweep:
            self._sweep()
        self._measure_disk()

    def _sweep(self) -> None:
        now_s = time.time()
        clip_days = min(self._clips.keep_days, self._history.keep_days)
        self._folder.prune(now_s - clip_days * DAY_S, self._clips.quota_mb * 1e6)
        while self._store.forget(now_s - self._history.keep_days * DAY_S) and not self._closing:
            time.sleep(0.005)  # locks are not fair: let the publisher in between batches
        self._database.reserve()

    def _measure_disk(self) -> None:
        size, free = math.nan, math.nan
        with suppress(OSError):
            size, _, free = shutil.disk_usage(self._state)
        self._size.set(size)
        self._free.set(free)
