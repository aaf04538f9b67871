"""The front end for IQ: one instance for each transmitter in a window, described by its pulse timing.

1. `radio_survey` finds the frequencies at which something comes and goes.
2. `radio_carriers` decides which of them are transmitters.
3. `radio_pulses` tunes in to each and times its pulses.
4. `radio_features` draws the timing as the picture that the coder sees.

The band is never cut into fixed channels, so there is no border for a transmitter to fall on.
"""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from sigwatch.backend import Array, Floats, beside, zeros
from sigwatch.frontend.instances import Band, Instance, Instances
from sigwatch.frontend.radio_carriers import Carrier, carriers
from sigwatch.frontend.radio_features import Scale, pictures
from sigwatch.frontend.radio_pulses import PulseTrain, pulse_trains
from sigwatch.frontend.radio_survey import Survey, survey, without_dc
from sigwatch.frontend.windows import Geometry

SCALES = (
    Scale("pulse", 50e-6, 6.4e-3, 22),
    Scale("gap", 50e-6, 12.8e-3, 25),
    Scale("period", 100e-6, 12.8e-3, 57),
    Scale("length", 16, 256, 25),
    Scale("shift", 12.5e3, 200e3, 13),
)
SALIENT_DB = 15.0
"""Level over the floor of its bin from which a transmitter is worth reporting as unknown."""


class Transmitter(NamedTuple):
    """One transmitter in one window."""

    train: PulseTrain
    band: Band
    salience: float


class RadioFrontEnd(msgspec.Struct, frozen=True, tag="iq", tag_field="kind", forbid_unknown_fields=True):
    """The settings of the radio front end.

    Attributes
    ----------
    window_s, hop_s
        The length of a window and the time from one to the next. A burst no longer than their difference is
        always seen whole.
    frame_s
        The time step of the features.
    bin_hz
        The resolution at which transmitters are looked for. Two need about three bins between them.
    max_transmitters
        The most that are analysed in one window, which bounds its cost. The strongest are kept.
    scales
        The bands of the features, in order.
    """

    window_s: float = 0.256
    hop_s: float = 0.192
    frame_s: float = 0.004
    bin_hz: float = 3900.0
    max_transmitters: int = 8
    scales: tuple[Scale, ...] = SCALES

    def __post_init__(self) -> None:
        if not 0 < self.frame_s <= self.hop_s <= self.window_s <= 10:
            raise ValueError("the radio front end needs 0 < frame_s <= hop_s <= window_s <= 10")
        if self.window_s > 4096 * self.frame_s or len(self.scales) > 16:
            raise ValueError("the radio front end takes up to 4,096 frames in a window, and 16 scales")
        if not (self.bin_hz > 0 and self.max_transmitters > 0 and self.scales):
            raise ValueError("the radio front end needs bin_hz and max_transmitters above 0, and a scale")

    @property
    def n_frames(self) -> int:
        """Frames of an instance's features."""
        return round(self.window_s / self.frame_s)

    @property
    def n_bands(self) -> int:
        """Bands of an instance's features."""
        return sum(scale.n_bands for scale in self.scales)

    def geometry(self, rate_hz: float) -> Geometry:
        """The windows wanted of a source, which stays at its own rate."""
        return Geometry(rate_hz, math.ceil(self.window_s * rate_hz), math.ceil(self.hop_s * rate_hz))

    def instances(self, windows: Array, rate_hz: float) -> Instances:
        """The transmitters in `windows`, ``(n_windows, n_samples)`` complex64."""
        found, trains = [], []
        for index in range(windows.shape[0]):
            for train, band, salience in self.transmitters(windows[index, :], rate_hz):
                active_s = float(train.edges_s[0, 0]), float(train.edges_s[-1, 1])
                found.append(Instance(index, active_s, salience, band))
                trains.append(train)
        return Instances(found, beside(windows, self.features(trains)))

    def prominence(self, features: Array) -> Array:
        """How much each frame shows of its transmitter, ``(n_instances, n_frames)``: all alike."""
        return zeros(features, features.shape[:2]) + 1

    def transmitters(self, samples: Array, rate_hz: float) -> list[Transmitter]:
        """The transmitters in one window, the strongest first."""
        samples = without_dc(samples)
        seen = survey(samples, rate_hz, self.bin_hz)
        found = carriers(seen.peaks, self.max_transmitters) if seen else []
        if not seen or not found:
            return []
        trains = pulse_trains(samples, rate_hz, seen, found)
        return [
            _measured(carrier, train, seen)
            for carrier, train in zip(found, trains, strict=True)
            if len(train.edges_s)
        ]

    def features(self, trains: list[PulseTrain]) -> Floats:
        """The pictures of `trains`, ``(n_trains, n_frames, n_bands)``, on the host."""
        return pictures(trains, self.scales, self.frame_s, self.n_frames)


def _measured(carrier: Carrier, train: PulseTrain, seen: Survey) -> Transmitter:
    """Add where a transmitter is and how strong.

    The bandwidth is by Carson's rule, the shift plus twice the keying rate, unless the spectrum shows more.
    The noise is that within the bandwidth.
    """
    offset_hz = float(np.mean([tone.offset_hz for tone in carrier.tones]))
    runs_s = np.sort(np.diff(train.edges_s.ravel()))
    keying_hz = 1 / float(np.clip(runs_s[len(runs_s) // 5], 25e-6, 2e-3))
    bandwidth_hz = float(carrier.shift_hz + max(2 * keying_hz, *(tone.width_hz for tone in carrier.tones)))
    nearest = np.argsort(np.abs(seen.bins_hz - offset_hz))[:16]
    level_hz = carrier.level / float(np.median(seen.floor_per_hz[nearest]))
    clear_db = 10 * math.log10(level_hz * seen.frame_s / 1.5)
    band = Band(offset_hz, bandwidth_hz, 10 * math.log10(level_hz / bandwidth_hz))
    return Transmitter(train, band, 1 / (1 + math.exp((SALIENT_DB - clear_db) / 3)))
