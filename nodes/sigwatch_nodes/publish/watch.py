"""One source's results, in order, turned into events, counts and a status."""

import time
from datetime import UTC, datetime

from sigwatch.detection.readings import Reading
from sigwatch.detection.tracker import Notice, Rule, Tracker
from sigwatch.files.iq import parse_sample_format
from sigwatch.frontend.windows import Window
from sigwatch.signals import Signal
from sigwatch_nodes.history.record import Origin
from sigwatch_nodes.history.recorder import Recorder
from sigwatch_nodes.models import Served
from sigwatch_nodes.publish.broadcast import Broadcast, GapNews, WindowNews
from sigwatch_nodes.publish.gaps import DropReason, Mark, gap_before
from sigwatch_nodes.publish.lane import Lane
from sigwatch_nodes.publish.metrics import Counters
from sigwatch_nodes.publish.replay import Replay
from sigwatch_nodes.publish.slot import Slot
from sigwatch_nodes.publish.status import ClassStatus, ModelStatus, SourceStatus
from sigwatch_nodes.train.background import Background


class Watch:
    """Follows a `Lane`.

    Attributes
    ----------
    n_failed
        Windows that could not be analysed.
    """

    def __init__(
        self, lane: Lane, recorder: Recorder, broadcast: Broadcast, counters: Counters, background: Background
    ) -> None:
        self.lane, self.n_failed, self._background = lane, 0, background
        self._recorder, self._broadcast, self._counters = recorder, broadcast, counters
        self.replay = Replay()
        self._rules: dict[str, Rule] = {}
        self._clips = False
        self._tracker: Tracker | None = None
        self._tracking: tuple[Served, Signal] | None = None
        self._origin: Origin | None = None
        self._previous: Mark | None = None
        self._open: dict[int, str] = {}
        self._last_window_utc: datetime | None = None
        self._last_lag_s = 0.0
        self._n_windows = self._n_dropped = 0
        counters.add_source(lane.name)

    def configure(self, rules: dict[str, Rule], *, clips: bool) -> None:
        self._rules, self._clips = rules, clips
        self._counters.add_labels(self.lane.name, rules)
        if self._tracker:
            self._tracker.set_rules(rules)

    def advance(self) -> None:
        """Publish whatever results have come in."""
        for slot, n_dropped in self.lane.settled():
            self._account(slot, n_dropped)
            self._track(slot)
        if self.lane.is_interrupted:
            self.flush()

    def flush(self) -> None:
        """Finish the open events."""
        if self._tracker:
            self._note(self._tracker.flush())

    def status(self) -> SourceStatus:
        lane, model = self.lane, self.lane.model
        report = lane.report if lane.state in ("up", "flat") else None
        scores = self._tracker.scores if self._tracker and report else {}
        open_labels = list(self._open.values())
        oldest = lane.oldest if lane.oldest and lane.oldest.live else None
        waited_s = time.monotonic() - oldest.captured_at_s if oldest else 0.0
        return SourceStatus(
            input=lane.source.public_input,
            state=lane.state,
            problem=lane.problem,
            signal=lane.report.signal if lane.report else None,
            levels=report.levels if report else None,
            drift_ratio=report.drift_ratio if report else None,
            lag_s=max(waited_s, self._last_lag_s if report else 0.0),
            last_window_utc=self._last_window_utc,
            n_windows=self._n_windows,
            n_dropped=self._n_dropped,
            model=ModelStatus(model.manifest.name, model.fingerprint) if model else None,
            classes={
                label: ClassStatus(scores.get(label), rule.threshold, open_labels.count(label))
                for label, rule in self._rules.items()
            },
        )

    def _account(self, slot: Slot, n_dropped: int) -> None:
        """Count and mark what was lost before this window, or with it."""
        gap, self._previous = gap_before(slot, self._previous, n_dropped), Mark.of(slot)
        lost: dict[DropReason, int] = {
            "overload": n_dropped,
            "gap": gap.n_uncut if gap else 0,
            "failed": int(slot.failed),
        }
        if gap:
            self.flush()
            self._counters.gaps.labels(self.lane.name).inc()
            self._counters.gap_seconds.labels(self.lane.name).inc(gap.duration_s)
        if gap or any(lost.values()):
            for reason, n_windows in lost.items():
                self._counters.dropped.labels(self.lane.name, reason).inc(n_windows)
            self._n_dropped += sum(lost.values())
            self.n_failed += slot.failed
            self._broadcast.send(GapNews.before(slot, gap.duration_s if gap else 0.0, lost))

    def _track(self, slot: Slot) -> None:
        stamp, manifest = slot.stamp, slot.model.manifest
        if self._tracker is None or self._tracking != (slot.model, stamp.signal):
            self.flush()
            self._tracker = Tracker(manifest, centre_hz=stamp.signal.centre_hz, rules=self._rules)
            self._tracking = (slot.model, stamp.signal)
        self._origin = Origin(
            source=self.lane.name,
            stream=slot.stream,
            zero_utc_s=stamp.zero_utc_s,
            model=manifest.name,
            model_fingerprint=slot.model.fingerprint,
        )
        notices = self._tracker.push(Reading(slot.start_s, slot.end_s, slot.observations or []))
        if not slot.failed:
            self._broadcast.send(WindowNews.of(slot, self._tracker.scores))
        if self._clips or self.replay.is_watched:
            window = Window(stamp.start_sample, parse_sample_format(stamp.sample_format).decode(slot.data))
            tape = self._recorder.hear(self._origin, stamp.signal, window) if self._clips else None
            self.replay.follow(self._origin, stamp.signal, window, self._tracker.scores, tape)
        else:
            self.replay.forget()
        if self._clips:
            self._background.offer(slot)
        self._note(notices)
        if not slot.failed:
            self._counters.count_window(slot)
            self._n_windows += 1
            self._last_window_utc = datetime.now(UTC)
            self._last_lag_s = time.monotonic() - slot.captured_at_s if slot.live else 0.0

    def _note(self, notices: list[Notice]) -> None:
        for notice in notices:
            assert self._origin is not None
            self._recorder.note(self._origin, notice)
            if notice.finished:
                del self._open[notice.serial]
            else:
                self._open[notice.serial] = notice.event.label
