"""Which peaks of a survey are transmitters, which are tones of the same one, and which are only shadows.

A strong transmitter shows at many frequencies: its keying splatters, and a receiver that it overdrives adds
images and harmonics. All of those come and go with it, and none outshines it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigwatch.frontend.radio_survey import MIN_HOT_FRAMES, Peak

RIVAL_SHARE = 0.3
"""Power, against a carrier's, that none of its shadows reaches. Hard clipping gives a ninth."""
MIN_OWN_SHARE = 0.25
"""The share of a peak's energy that stronger carriers must leave unexplained."""
MAX_SHIFT_HZ = 200e3
MAX_RIPPLE = 0.3
"""Deviation over mean of two tones' summed amplitude. Two that are keyed independently give 0.5 or more."""
BLOCK_FRAMES = 16
"""Frames over which two tones are compared: long enough that frequency-shift keying visits both."""


@dataclass
class Carrier:
    """One transmitter: one tone if it is keyed on and off, two if it shifts between them.

    Attributes
    ----------
    on
        For each frame of the survey, whether it is surely sending.
    level
        Its power while it sends. Fast shifting spreads that over both tones within a frame.
    """

    tones: list[Peak]
    on: NDArray[np.bool_]
    level: float

    def join(self, tone: Peak, on: NDArray[np.bool_]) -> None:
        """Take `tone` as the second one."""
        self.tones.append(tone)
        self.on = self.on | on
        self.level = float(np.median(sum(np.sqrt(tone.power[self.on]) for tone in self.tones))) ** 2

    @property
    def upper(self) -> Peak:
        """The tone whose keying is read. The other, if there is one, fills its gaps."""
        return max(self.tones, key=lambda tone: tone.offset_hz)

    @property
    def shift_hz(self) -> float:
        """The distance between the tones, 0 for a single one."""
        return abs(self.tones[0].offset_hz - self.tones[-1].offset_hz)


def carriers(peaks: list[Peak], limit: int) -> list[Carrier]:
    """At most `limit` transmitters that account for `peaks`, the strongest first."""
    found: list[Carrier] = []
    explained = np.zeros_like(peaks[0].power)  # in each frame, the most that a shadow could be
    for peak in sorted(peaks, key=lambda peak: -peak.level):
        on = peak.hot & (peak.power > explained) & (peak.power > peak.level / 50)
        if on.sum() < MIN_HOT_FRAMES or peak.power[on].sum() < MIN_OWN_SHARE * peak.power[peak.hot].sum():
            continue
        explained = np.maximum(explained, np.minimum(3 * peak.power, RIVAL_SHARE * peak.level))
        partner = next((c for c in found if len(c.tones) == 1 and _alternate(c.tones[0], peak)), None)
        if partner is not None:
            partner.join(peak, on)
        elif len(found) < limit:
            found.append(Carrier([peak], on, peak.level))
    return found


def _alternate(first: Peak, second: Peak) -> bool:
    """Whether two peaks are the tones of one transmitter: on air together, filling each other's gaps."""
    if abs(first.offset_hz - second.offset_hz) > MAX_SHIFT_HZ or second.level < first.level / 10:
        return False
    sends = [_blocks(peak.hot & (peak.power > peak.level / 4)).any(axis=1) for peak in (first, second)]
    both = sends[0] & sends[1]
    if both.sum() <= 0.6 * min(sends[0].sum(), sends[1].sum()):
        return False
    total = _blocks(np.sqrt(first.power / first.level) + np.sqrt(second.power / second.level))[both]
    return bool(np.median(total.std(axis=1) / total.mean(axis=1)) < MAX_RIPPLE)


def _blocks(frames: NDArray[Any]) -> NDArray[Any]:
    return frames[: len(frames) // BLOCK_FRAMES * BLOCK_FRAMES].reshape(-1, BLOCK_FRAMES)
