"""From the bytes that a source delivers to the bytes of its windows."""

from typing import NamedTuple

import numpy as np

from sigwatch.files.iq import parse_sample_format
from sigwatch.frontend.windows import Geometry, Window, Windower
from sigwatch.signals import Kind, Samples, Signal

NATIVE_FORMATS: dict[Kind, str] = {"audio": "f32", "iq": "cf32"}
MAX_MAGNITUDE = 2.0**32


class Cut(NamedTuple):
    """A window, as it travels."""

    start_sample: int
    signal: Signal
    sample_format: str
    data: bytes


def decode_safely(data: bytes, sample_format: str) -> Samples:
    """Samples in which, as in a file, values that are not numbers or are absurdly large have become zero."""
    samples = parse_sample_format(sample_format).decode(data)
    values = samples.view(np.float32)
    values[~(np.abs(values) < MAX_MAGNITUDE)] = 0
    return samples


class Cutter:
    """Cuts one unbroken stretch of a source, which begins `start_s` into its stream.

    Integer samples that need no resampling are never decoded, so a dongle's travel at 2 bytes each.
    """

    def __init__(self, signal: Signal, sample_format: str, geometry: Geometry, start_s: float) -> None:
        self.geometry = geometry
        stored = parse_sample_format(sample_format)
        as_received = signal.rate_hz == geometry.rate_hz and stored.number != "f"
        self._opaque = np.dtype(f"V{stored.sample_bytes}") if as_received else None
        self._format_in = sample_format
        self._format_out = sample_format if as_received else NATIVE_FORMATS[signal.kind]
        self._signal = Signal(signal.kind, geometry.rate_hz, signal.centre_hz)
        self._windower = Windower(signal, geometry, round(start_s * geometry.rate_hz), dtype=self._opaque)

        bytes_per_sample_out = stored.sample_bytes * signal.rate_hz / geometry.rate_hz
        self._hop_bytes = geometry.hop_samples * bytes_per_sample_out
        self._missing_bytes = geometry.window_samples * bytes_per_sample_out
        self._pending: list[bytes] = []

    def feed(self, data: bytes) -> list[Cut]:
        """The windows that these whole samples complete. Until one could be, they are only set aside."""
        self._pending.append(data)
        self._missing_bytes -= len(data)
        if self._missing_bytes >= 1:
            return []
        windows = self._feed_pending()
        self._missing_bytes += len(windows) * self._hop_bytes
        return self._packed(windows)

    def flush(self) -> list[Cut]:
        """The remaining windows of a stretch that has ended."""
        return self._packed(self._feed_pending() + self._windower.flush())

    def _feed_pending(self) -> list[Window]:
        data, self._pending = b"".join(self._pending), []
        if self._opaque is None:
            return self._windower.feed(decode_safely(data, self._format_in))
        return self._windower.feed(np.frombuffer(data, self._opaque))

    def _packed(self, windows: list[Window]) -> list[Cut]:
        return [Cut(start, self._signal, self._format_out, samples.tobytes()) for start, samples in windows]
