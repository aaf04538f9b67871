"""What a front end finds in a window: the instances of the bag."""

from dataclasses import dataclass

import msgspec

from sigwatch.backend import Array


class Band(msgspec.Struct, frozen=True):
    """Where in a radio's band a transmitter is. The offset is from the frequency the radio is tuned to."""

    offset_hz: float
    bandwidth_hz: float
    snr_db: float

    def meets(self, other: "Band", tolerance_hz: float = 3e3) -> bool:
        """Whether the two overlap, or would but for the drift of a cheap oscillator."""
        reach_hz = (self.bandwidth_hz + other.bandwidth_hz) / 2 + tolerance_hz
        return abs(self.offset_hz - other.offset_hz) <= reach_hz


@dataclass(frozen=True)
class Instance:
    """One thing worth coding: the sound of a window, or one transmitter in it.

    Attributes
    ----------
    window
        Index of its window in the batch.
    active_s
        Start and end of its activity, from the start of the window.
    salience
        From 0 to 1, how clearly it stands out. From 0.5 on it is `unknown` unless a class explains it.
    """

    window: int
    active_s: tuple[float, float]
    salience: float
    band: Band | None = None


@dataclass(frozen=True)
class Instances:
    """The instances of a batch of windows, with their features, ``(n_instances, n_frames, n_bands)``."""

    found: list[Instance]
    features: Array
