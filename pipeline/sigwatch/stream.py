"""Labelling a signal as it arrives. A file is a stream that ends."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from sigwatch.analysis import Analyser
from sigwatch.detection.events import UNKNOWN, Event, Result
from sigwatch.detection.readings import Reading
from sigwatch.detection.tracker import Notice, Tracker
from sigwatch.errors import InputError, UsageError
from sigwatch.files.recordings import Recording
from sigwatch.frontend.windows import Window, Windower
from sigwatch.signals import Samples, Signal, as_samples

BATCH_SAMPLES = 2**19
"""Windows are analysed together up to this many samples: enough to hide overheads, few enough for a cache."""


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
        rate_hz, notices = self._geometry.rate_hz, []
        seen = self._analyser.observe([window.samples for window in windows], rate_hz)
        for (start, samples), observations in zip(windows, seen, strict=True):
            reading = Reading(start / rate_hz, (start + len(samples)) / rate_hz, observations)
            notices += self._tracker.push(reading)
        return _finished(notices)


def _finished(notices: list[Notice]) -> list[Event]:
    return [notice.event for notice in notices if notice.finished]


def label_samples(analyser: Analyser, signal: Signal, blocks: Iterable[Samples]) -> Result:
    """What the model says of a whole signal."""
    stream, events, n_samples = Stream(analyser, signal), [], 0
    for block in _gathered(blocks):
        events += stream.feed(block)
        n_samples += len(block)
    events += stream.close()
    scores = stream._tracker.peaks
    heard = sorted({event.label for event in events} - {UNKNOWN}, key=lambda label: (-scores[label], label))
    events.sort(key=lambda event: (event.start_s, event.label))
    return Result(scores=scores, labels=heard, events=events, duration_s=n_samples / signal.rate_hz)


def label_recording(analyser: Analyser, recording: Recording) -> Result:
    """What the model says of an open recording."""
    try:
        analyser.manifest.geometry(recording.signal)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from error
    return label_samples(analyser, recording.signal, recording.blocks())


def _gathered(blocks: Iterable[Samples]) -> Iterator[Samples]:
    """Join small blocks, so that their windows are analysed in batches."""
    held, n_held = [], 0
    for block in blocks:
        held.append(block)
        if (n_held := n_held + len(block)) >= BATCH_SAMPLES:
            yield held[0] if len(held) == 1 else np.concatenate(held)
            held, n_held = [], 0
    if held:
        yield np.concatenate(held)
