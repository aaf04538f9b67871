"""The level of a source, and whether it delivers anything but a constant."""

import numpy as np

from sigwatch.files.iq import parse_sample_format
from sigwatch_nodes.acquire.samples import decode_safely
from sigwatch_nodes.wire.messages import Levels

PERIOD_S = 1.0
FLOOR_DBFS = -120.0
CLIPPED = 0.99
MAX_SAMPLES_A_PERIOD = 65_536


class Meter:
    """Measures each second of a source as it was received. A fast one is measured on a share of its samples.

    Attributes
    ----------
    levels
        None until a second has passed.
    flat_s
        How long every sample has had the same value.
    """

    def __init__(self, rate_hz: float, sample_format: str) -> None:
        self.levels: Levels | None = None
        self.flat_s = 0.0
        self._rate_hz, self._sample_format = rate_hz, sample_format
        self._opaque = np.dtype(f"V{parse_sample_format(sample_format).sample_bytes}")
        self._stride = int(rate_hz * PERIOD_S // MAX_SAMPLES_A_PERIOD) | 1
        self._kept: list[bytes] = []
        self._n_samples = 0

    def add(self, data: bytes) -> None:
        """Take whole samples."""
        self._n_samples += len(data) // self._opaque.itemsize
        if self._stride > 1:
            data = np.frombuffer(data, self._opaque)[:: self._stride].tobytes()
        self._kept.append(data)
        if self._n_samples >= PERIOD_S * self._rate_hz:
            self._measure()

    def _measure(self) -> None:
        samples = decode_safely(b"".join(self._kept), self._sample_format)
        values = samples.view(np.float32)
        power = float(np.dot(values, values)) / len(samples)
        peaks = (
            np.abs(values)
            if values.size == samples.size
            else np.maximum(abs(samples.real), abs(samples.imag))
        )
        self.levels = Levels(
            level_dbfs=round(float(10 * np.log10(max(power, 10 ** (FLOOR_DBFS / 10)))), 1),
            clipped_ratio=int(np.count_nonzero(peaks >= CLIPPED)) / len(samples),
            zero_ratio=int(np.count_nonzero(peaks == 0)) / len(samples),
        )
        is_flat = bool((samples == samples[0]).all())
        self.flat_s = self.flat_s + self._n_samples / self._rate_hz if is_flat else 0.0
        self._kept, self._n_samples = [], 0
