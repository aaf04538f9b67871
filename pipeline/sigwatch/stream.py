"""Labelling a signal as it arrives, or a whole one."""

from collections.abc import Iterable

from numpy.typing import ArrayLike

from sigwatch.analysis import Analyser
from sigwatch.detection.events import UNKNOWN, Event, Result
from sigwatch.detection.tracker import Notice, Tracker
from sigwatch.errors import InputError, UsageError
from sigwatch.files.frames import Frames
from sigwatch.files.recordings import Recording
from sigwatch.frontend.windows import Window, Windower
from sigwatch.manifest import Manifest
from sigwatch.signals import Samples, Signal, as_samples
from sigwatch.stretches import BATCH_SAMPLES, Layout, Stretch, analyse_in_turn, readings_of


class Stream:
    """Turns consecutive blocks of one signal into events. Get one from `Model.stream`.

    The events do not depend on how the signal is cut into blocks, and memory does not grow with its length.
    """

    def __init__(self, analyser: Analyser, signal: Signal) -> None:
        self._analyser, self._signal = analyser, signal
        self._geometry = analyser.manifest.geometry(signal)
        self._windower: Windower | None = Windower(signal, self._geometry)
        self._tracker = Tracker(analyser.manifest, centre_hz=signal.centre_hz)

    @property
    def scores(self) -> dict[str, float]:
        """Each class's latest score, also below its threshold."""
        return dict(self._tracker.scores)

    def feed(self, samples: ArrayLike) -> list[Event]:
        """Take the next block, ``(n_samples,)``, and return the events that have finished."""
        if self._windower is None:
            raise UsageError("the stream is closed; get a new one from Model.stream")
        block, events = as_samples(samples, self._signal.kind), []
        step = self._geometry.hop_samples * max(1, BATCH_SAMPLES // self._geometry.window_samples)
        step = round(step * self._signal.rate_hz / self._geometry.rate_hz)
        for start in range(0, len(block), step):
            events += self._analyse(self._windower.feed(block[start : start + step]))
        return events

    def close(self) -> list[Event]:
        """End the stream, and return the remaining events."""
        windower, self._windower = self._windower, None
        return self._analyse(windower.flush() if windower else []) + _finished(self._tracker.flush())

    def _analyse(self, windows: list[Window]) -> list[Event]:
        readings = readings_of(self._analyser, windows, self._geometry.rate_hz)
        return _finished([notice for reading in readings for notice in self._tracker.push(reading)])


def _finished(notices: list[Notice]) -> list[Event]:
    return [notice.event for notice in notices if notice.finished]


class Tally:
    """Puts the stretches of a whole signal together, in their order."""

    def __init__(self, manifest: Manifest, signal: Signal) -> None:
        self._tracker = Tracker(manifest, centre_hz=signal.centre_hz)
        self._events: list[Event] = []

    def add(self, stretch: Stretch) -> Result | None:
        """Take the next stretch. The last one gives the result."""
        for reading in stretch.readings:
            self._events += _finished(self._tracker.push(reading))
        if stretch.duration_s is None:
            return None
        events, scores = self._events + _finished(self._tracker.flush()), self._tracker.peaks
        events.sort(key=lambda event: (event.start_s, event.label))
        heard = sorted({event.label for event in events} - {UNKNOWN}, key=lambda name: (-scores[name], name))
        return Result(scores=scores, labels=heard, events=events, duration_s=stretch.duration_s)


def label_samples(analyser: Analyser, signal: Signal, blocks: Iterable[Samples]) -> Result:
    """What the model says of a whole signal."""
    layout = Layout(signal, analyser.manifest.geometry(signal))
    return _label(analyser, layout, (block[:, None] for block in blocks))


def label_recording(analyser: Analyser, recording: Recording) -> Result:
    """What the model says of an open recording."""
    return _label(analyser, layout_of(analyser.manifest, recording), recording.frames())


def layout_of(manifest: Manifest, recording: Recording) -> Layout:
    """The stretches of an open recording, if it is of the model's kind."""
    try:
        return Layout(recording.signal, manifest.geometry(recording.signal))
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from error


def _label(analyser: Analyser, layout: Layout, frames: Iterable[Frames]) -> Result:
    tally = Tally(analyser.manifest, layout.signal)
    return next(filter(None, map(tally.add, analyse_in_turn(analyser, layout, frames))))
