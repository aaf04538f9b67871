"""The last few seconds of one source, pieced together from its windows, and the clips cut from them."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sigwatch.frontend.windows import Window
from sigwatch.signals import SAMPLE_TYPES, Samples, Signal
from sigwatch_nodes.history.config import ClipsConfig
from sigwatch_nodes.history.record import Record

MAX_CLIP_BYTES = 64_000_000
REPLAY_S = 10.0
"""How much of the past can be saved on request."""
NOTICE_DELAY_WINDOWS = 2
"""How long before the end of the tape an event may have begun when it is first noticed."""


class Clip(NamedTuple):
    """The signal around an event. It starts `lead_s` before the event does."""

    record: Record
    signal: Signal
    samples: Samples
    lead_s: float


def splice(blocks: Iterable[Window], first: int, last: int) -> Samples:
    """The samples from index `first` to just before `last`."""
    return np.concatenate([samples[max(first - at, 0) : last - at] for at, samples in blocks if at < last])


class Tape:
    """Holds one clip's length of an unbroken stream, and a little more."""

    def __init__(self, stream: str, signal: Signal, config: ClipsConfig) -> None:
        self._stream, self._signal = stream, signal
        self._blocks: deque[Window] = deque()
        self._end = 0
        self._open: dict[str, tuple[Record, int]] = {}
        self.configure(config)

    def configure(self, config: ClipsConfig) -> None:
        iq = self._signal.kind == "iq"
        length_s = config.iq_max_length_s if iq else config.max_length_s
        roll_s = config.iq_pre_roll_s if iq else config.pre_roll_s
        most = MAX_CLIP_BYTES // np.dtype(SAMPLE_TYPES[self._signal.kind]).itemsize
        self._max_samples = min(self._index(length_s), most)
        self._kept_samples = min(self._index(max(length_s, REPLAY_S)), most)
        self._roll_samples = min(self._index(roll_s), most // 2)

    @property
    def blocks(self) -> tuple[Window, ...]:
        """All that it holds, end to end. They never change, so another thread may read them."""
        return tuple(self._blocks)

    def continues_with(self, stream: str, signal: Signal, window: Window) -> bool:
        return (stream, signal) == (self._stream, self._signal) and window.start_sample <= self._end

    def add(self, window: Window) -> list[Clip]:
        """Appends what is new in a window, and returns the clips that have reached their full length."""
        start = self._end if self._blocks else window.start_sample
        fresh = window.samples[start - window.start_sample :]
        if len(fresh):
            self._blocks.append(Window(start, fresh.copy()))
            self._end = start + len(fresh)
        full = [id for id, (_, first) in self._open.items() if first + self._max_samples <= self._end]
        clips = [clip for id in full for clip in self._cut(*self._open.pop(id), self._end)]
        keep_from = self._end - self._kept_samples - NOTICE_DELAY_WINDOWS * len(window.samples)
        while len(self._blocks) > 1 and self._blocks[1].start_sample <= keep_from:
            self._blocks.popleft()
        return clips

    def begin(self, record: Record) -> None:
        if self._blocks:
            first = max(self._index(record.start_s) - self._roll_samples, self._blocks[0].start_sample)
            self._open[record.id] = (record, first)

    def finish(self, record: Record) -> list[Clip]:
        """The event's clip, unless it was cut already. It runs on by the pre-roll, if that was heard."""
        if record.id not in self._open:
            return []
        _, first = self._open.pop(record.id)
        return self._cut(record, first, self._index(record.end_s) + self._roll_samples)

    def drain(self) -> list[Clip]:
        """The clips of all open events, as far as they go. For when the stream breaks."""
        clips = [
            clip for record, first in self._open.values() for clip in self._cut(record, first, self._end)
        ]
        self._open.clear()
        return clips

    def _cut(self, record: Record, first: int, last: int) -> list[Clip]:
        last = min(last, self._end, first + self._max_samples)
        if last <= first:
            return []
        lead_s = record.start_s - first / self._signal.rate_hz
        return [Clip(record, self._signal, splice(self._blocks, first, last), lead_s)]

    def _index(self, time_s: float) -> int:
        return round(time_s * self._signal.rate_hz)
