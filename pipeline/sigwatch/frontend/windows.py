"""Cutting a stream into overlapping windows, the same however the stream arrives."""

from typing import NamedTuple

import msgspec
import numpy as np
import soxr
from numpy.typing import DTypeLike

from sigwatch.signals import SAMPLE_TYPES, Samples, Signal


class Geometry(msgspec.Struct, frozen=True):
    """The windows that a front end wants of one source. Sample counts are at `rate_hz`."""

    rate_hz: float
    window_samples: int
    hop_samples: int


class Window(NamedTuple):
    """A stretch of signal that can be analysed on its own."""

    start_sample: int
    samples: Samples


class Windower:
    """Resamples one unbroken stream and cuts it into windows. After a gap, `flush` it and make another.

    Parameters
    ----------
    start_sample
        Index of the stream's first sample, at the geometry's rate.
    dtype
        For a stream that needs no resampling and is cut without being decoded: the type of one raw sample.
    first_window
        Where the first window starts, if later than the stream.
    """

    def __init__(
        self,
        signal: Signal,
        geometry: Geometry,
        start_sample: int = 0,
        *,
        dtype: DTypeLike | None = None,
        first_window: int | None = None,
    ) -> None:
        self._geometry = geometry
        self._held: Samples = np.empty(0, SAMPLE_TYPES[signal.kind] if dtype is None else dtype)
        self._held_from = self._covered_to = start_sample
        self._next_start = start_sample if first_window is None else first_window
        self._resampler = None
        if signal.rate_hz != geometry.rate_hz:
            n_channels = 2 if signal.kind == "iq" else 1
            self._resampler = soxr.ResampleStream(signal.rate_hz, geometry.rate_hz, n_channels)

    def feed(self, samples: Samples) -> list[Window]:
        """The windows that `samples` complete."""
        return self._cut(self._resampled(samples, last=False))

    def flush(self) -> list[Window]:
        """The remaining windows of a stream that has ended.

        The last one ends with the stream, so nothing is padded. It is short only if the whole stream was.
        """
        windows = self._cut(self._resampled(self._held[:0], last=True))
        end_sample = self._held_from + len(self._held)
        if end_sample > self._covered_to:
            tail = self._held[-self._geometry.window_samples :]
            windows.append(Window(end_sample - len(tail), tail))
            self._covered_to = end_sample
        return windows

    def _resampled(self, samples: Samples, *, last: bool) -> Samples:
        samples = np.ascontiguousarray(samples, self._held.dtype)
        if self._resampler is None:
            return samples
        channels = samples.view(np.float32).reshape(len(samples), samples.itemsize // 4)
        resampled = self._resampler.resample_chunk(channels, last=last)
        return np.ascontiguousarray(resampled).reshape(-1).view(samples.dtype)

    def _cut(self, samples: Samples) -> list[Window]:
        size = self._geometry.window_samples
        held, windows = np.concatenate([self._held, samples]), []
        while (offset := self._next_start - self._held_from) + size <= len(held):
            windows.append(Window(self._next_start, held[offset : offset + size]))
            self._covered_to = self._next_start + size
            self._next_start += self._geometry.hop_samples
        self._held = held[-size:]
        self._held_from += len(held) - len(self._held)
        return windows
