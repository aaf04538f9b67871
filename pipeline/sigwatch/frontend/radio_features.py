"""A pulse train as a picture: which widths, gaps, periods and tone shift are in use at each moment.

Devices are told apart by their timing, whatever data they send. The picture holds nothing else, so the level,
the carrier and the noise floor, which belong to a recording, cannot be learnt by mistake.
"""

from typing import Literal

import msgspec
import numpy as np

from sigwatch.backend import Floats
from sigwatch.frontend.radio_pulses import PulseTrain


class Scale(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A logarithmic axis for one measure of a pulse.

    The measures are its width, the gap after it, their sum, the length of the message that it is part of, and
    the distance to the tone that fills the gap.
    """

    name: Literal["pulse", "gap", "period", "length", "shift"]
    low: float
    high: float
    n_bands: int

    def __post_init__(self) -> None:
        if not (0 < self.low < self.high < np.inf and 2 <= self.n_bands <= 1024):
            raise ValueError(f"the {self.name} scale needs 0 < low < high, and 2 to 1,024 bands")

    @property
    def unit(self) -> str:
        """The unit of `low`, `high` and `centres`."""
        return {"shift": "Hz", "length": "pulses"}.get(self.name, "s")

    @property
    def centres(self) -> Floats:
        """The value that each band stands for."""
        return np.geomspace(self.low, self.high, self.n_bands)

    def position(self, values: Floats) -> Floats:
        """Where `values` fall, in bands from the first. Those beyond an end fall on it."""
        inside = np.clip(values, self.low, self.high)
        return np.log(inside / self.low) * ((self.n_bands - 1) / np.log(self.high / self.low))


SILENCE_S = 0.02
"""A longer gap ends a burst, and is drawn as nothing."""


def picture(train: PulseTrain, scales: tuple[Scale, ...], frame_s: float, n_frames: int) -> Floats:
    """Draw `train` as ``(n_frames, n_bands)``, with the scales side by side.

    A pulse and the gap after it make a cycle, which marks its measures for as long as it lasts. A value is
    the square root of the share of the frame so marked. Each scale then has unit norm in a frame that is busy
    throughout, and a rare cycle still shows.
    """
    n_bands = sum(scale.n_bands for scale in scales)
    rises_s, falls_s = train.edges_s.T
    if not len(rises_s):
        return np.zeros((n_frames, n_bands), np.float32)
    gaps_s = train.gaps_s
    followed = gaps_s < SILENCE_S
    gaps_s[~followed] = 0
    measures = {
        "pulse": train.pulses_s,
        "gap": gaps_s,
        "period": (falls_s + gaps_s - rises_s) * followed,
        "length": _message_lengths(train, n_frames * frame_s),
        "shift": np.full(len(rises_s), train.shift_hz),
    }

    # Cut time at every border of a cycle or a frame: each piece then lies in one of each.
    ends_s = falls_s + gaps_s
    cuts_s = np.concatenate([rises_s, ends_s[~followed], np.arange(n_frames + 1) * frame_s])
    cuts_s = np.sort(np.clip(cuts_s, 0, n_frames * frame_s))
    middles_s = (cuts_s[:-1] + cuts_s[1:]) / 2
    cycle = np.searchsorted(rises_s, middles_s) - 1
    shares = np.diff(cuts_s) / frame_s * ((cycle >= 0) & (middles_s < ends_s[cycle]))
    first_cell = np.minimum(middles_s / frame_s, n_frames - 1).astype(int) * n_bands

    cells, weights = [], []
    for scale in scales:
        values = measures[scale.name][cycle]
        position, marked = scale.position(values), shares * (values > 0)
        below = np.minimum(position.astype(int), scale.n_bands - 2)
        upper_part = marked * np.minimum(position - below, 1)
        cells += [first_cell + below, first_cell + below + 1]
        weights += [marked - upper_part, upper_part]
        first_cell = first_cell + scale.n_bands
    totals = np.bincount(np.concatenate(cells), np.concatenate(weights), n_frames * n_bands)
    return np.sqrt(totals.astype(np.float32)).reshape(n_frames, n_bands)


def _message_lengths(train: PulseTrain, window_s: float) -> Floats:
    """For each pulse, the number in its message; 0 if the window may have cut that short."""
    pause_s = train.pause_s
    message = np.append(0, np.cumsum(train.gaps_s[:-1] > pause_s))
    lengths = np.bincount(message).astype(float)
    lengths[0] *= train.edges_s[0, 0] > pause_s
    lengths[-1] *= window_s - train.edges_s[-1, 1] > pause_s
    return lengths[message]
