"""From the tracker's notices to records that are stored, announced and given a clip."""

import logging
import uuid
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace
from prometheus_client import CollectorRegistry

from sigwatch.detection.events import UNKNOWN, Event
from sigwatch.detection.tracker import Notice
from sigwatch.frontend.windows import Window
from sigwatch.signals import Signal
from sigwatch_nodes.history.config import ClipsConfig, HistoryConfig
from sigwatch_nodes.history.database import Database
from sigwatch_nodes.history.keeper import Keeper
from sigwatch_nodes.history.record import Origin, Record
from sigwatch_nodes.history.reviews import ReviewStore
from sigwatch_nodes.history.schema import DATABASE_NAME, MIGRATIONS
from sigwatch_nodes.history.store import EventStore
from sigwatch_nodes.history.tape import Clip, Tape

log = logging.getLogger(__name__)

CLOSE_TIMEOUT_S = 3.0
REORDER_S = 60.0
"""How much earlier than the first event noticed in a stream a later one may have begun."""


class Recorder:
    """The history, as the publisher's thread sees it. A failing disk makes no call raise.

    Parameters
    ----------
    announce
        Called with each record after it has been stored, or set aside to be stored when the disk allows.
    """

    def __init__(
        self,
        state: Path,
        registry: CollectorRegistry,
        announce: Callable[[Record], None],
        *,
        history: HistoryConfig,
        clips: ClipsConfig,
    ) -> None:
        self._announce, self._clips = announce, clips
        self._database = Database(state / DATABASE_NAME, MIGRATIONS)
        self._store = EventStore(self._database, registry)
        self.reviews = ReviewStore(self._database)
        self._left_over = self._store.unannounced()
        self._keeper = Keeper(state, self._database, self._store, registry, history, clips)
        self._tapes: dict[str, Tape] = {}
        self._earlier: dict[str, tuple[str, dict[str, Record]]] = {}
        self._open: dict[tuple[str, int], Record] = {}

    def recover(self) -> None:
        """Finishes and announces the events that a crash left open or untold."""
        for record, stream in self._left_over:
            self._tell(
                record if record.finished else replace(record, state="finished", interrupted=True), stream
            )
        self._left_over = []

    def configure(self, *, history: HistoryConfig, clips: ClipsConfig) -> None:
        self._clips = clips
        self._keeper.configure(history, clips)
        if not clips.enabled:
            self._tapes.clear()
        for tape in self._tapes.values():
            tape.configure(clips)

    def hear(self, origin: Origin, signal: Signal, window: Window) -> Tape | None:
        """Puts a window on the source's tape. Call it in order, before the notices that it leads to."""
        if not self._clips.enabled:
            return None
        tape = self._tapes.get(origin.source)
        if tape is None or not tape.continues_with(origin.stream, signal, window):
            self._keep(tape.drain() if tape else [])
            tape = self._tapes[origin.source] = Tape(origin.stream, signal, self._clips)
        self._keep(tape.add(window))
        return tape

    def save(self, origin: Origin, signal: Signal, window: Window) -> Record:
        """Stores a stretch that someone asked for, as an unknown event with a clip. For any thread."""
        start_s = window.start_sample / signal.rate_hz
        end_s = start_s + len(window.samples) / signal.rate_hz
        event = Event(label=UNKNOWN, start_s=start_s, end_s=end_s, score=0.0, threshold=0.0)
        record = replace(Record.of(event, origin, id=uuid.uuid4().hex, finished=True), saved=True)
        self._store.put(record, origin.stream, announced=True)
        self._keeper.submit(Clip(record, signal, window.samples, 0.0))
        return record

    def note(self, origin: Origin, notice: Notice) -> None:
        """Stores the start or end of an event, then announces it.

        A restarted publisher may be given windows again. An event that overlaps one stored from the same
        stream before the restart is that event: it can lengthen it, and is not announced a second time.
        """
        key, event = (origin.source, notice.serial), notice.event
        earlier = self._stored_earlier(origin, event)
        begun = self._open.pop(key, None) if notice.finished else None
        known = begun or next((record for record in earlier.values() if _overlap(record, event)), None)
        record = Record.of(
            event, origin, id=known.id if known else uuid.uuid4().hex, finished=notice.finished
        )
        if not notice.finished:
            self._open[key] = record

        if record.id not in earlier:
            self._tell(record, origin.stream)
        elif notice.finished:
            earlier[record.id] = _merged(earlier[record.id], record)
            self._store.put(earlier[record.id], origin.stream, announced=True)

        if tape := self._tapes.get(origin.source):
            if begun is None:
                tape.begin(record)
            if notice.finished:
                self._keep(tape.finish(record))

    def close(self) -> None:
        self._store.flush(insist=True)
        self._keeper.close(CLOSE_TIMEOUT_S)
        if self._store.n_waiting:
            log.error(
                "%d events are missing from the history, which could not be written", self._store.n_waiting
            )
        self._database.close()

    def _tell(self, record: Record, stream: str) -> None:
        self._store.put(record, stream, announced=False)
        self._announce(record)
        if record.finished:
            self._store.put(record, stream, announced=True)

    def _keep(self, clips: list[Clip]) -> None:
        for clip in clips:
            self._keeper.submit(clip)

    def _stored_earlier(self, origin: Origin, event: Event) -> dict[str, Record]:
        """By id, what was stored from this stream before this recorder first met it."""
        stream, records = self._earlier.get(origin.source, (None, {}))
        if stream != origin.stream:
            stored = self._store.ending_after(origin.source, origin.stream, event.start_s - REORDER_S)
            records = {record.id: record for record in stored}
            self._earlier[origin.source] = (origin.stream, records)
        return records


def _overlap(record: Record, event: Event) -> bool:
    """Whether two sightings of a label share some time and, for radio, some of the band."""
    apart_hz = abs((record.offset_hz or 0) - (event.offset_hz or 0))
    reach_hz = ((record.bandwidth_hz or 0) + (event.bandwidth_hz or 0)) / 2
    together = record.start_s < event.end_s and event.start_s < record.end_s
    return record.label == event.label and together and apart_hz <= reach_hz


def _merged(stored: Record, again: Record) -> Record:
    last = again if again.end_s >= stored.end_s else stored
    return replace(
        stored,
        end_s=last.end_s,
        end_utc=last.end_utc,
        interrupted=last.interrupted,
        score=max(stored.score, again.score),
    )
