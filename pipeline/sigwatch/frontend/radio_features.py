"""A pulse train as a picture: which widths, gaps, periods and tone shift are in use at each moment.

Devices are told apart by their timing, whatever data they send. The picture holds nothing else, so the level,
the carrier and the noise floor, which belong to a recording, cannot be learnt by mistake.
"""

import math
from collections.abc import Sequence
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
        inside: Floats = np.clip(values, self.low, self.high)
        nepers: Floats = np.log(inside / self.low)
        return nepers * ((self.n_bands - 1) / math.log(self.high / self.low))


SILENCE_S = 0.02
"""A longer gap ends a burst, and is drawn as nothing."""


def pictures(trains: Sequence[PulseTrain], scales: Sequence[Scale], frame_s: float, n_frames: int) -> Floats:
    """Draw `trains` as ``(n_trains, n_frames, n_bands)``, with the scales side by side.

    A pulse and the gap after it make a cycle, which marks its measures for as long as it lasts. A value is
    the square root of the share of the frame so marked. Each scale then has unit norm in a frame that is busy
    throughout, and a rare cycle still shows.
    """
    n_rows, n_bands = len(trains) * n_frames, sum(scale.n_bands for scale in scales)
    window_s = n_frames * frame_s
    cycles = [_cycles(train, window_s, n) for n, train in enumerate(trains) if len(train.edges_s)]
    if not cycles:
        return np.zeros((len(trains), n_frames, n_bands), np.float32)
    starts, ends, pulses_s, gaps_s, lengths, shifts_hz = np.concatenate(cycles, axis=1)
    periods_s = (pulses_s + gaps_s) * (gaps_s > 0)
    measures = {"pulse": pulses_s, "gap": gaps_s, "period": periods_s, "length": lengths, "shift": shifts_hz}

    # Cut each cycle at the borders of frames, counted through all the trains.
    starts, ends = starts * n_frames, ends * n_frames
    n_pieces = (np.ceil(ends) - np.floor(starts)).astype(int)
    cycle = np.repeat(np.arange(len(starts)), n_pieces)
    row = np.arange(len(cycle)) + (starts.astype(int) + n_pieces - np.cumsum(n_pieces))[cycle]
    shares = np.minimum(ends[cycle], row + 1) - np.maximum(starts[cycle], row)

    totals, first_cell = np.zeros(n_rows * n_bands, np.float32), row * n_bands
    for scale in scales:
        values = measures[scale.name]
        position = scale.position(values)[cycle]
        below = np.minimum(position.astype(int), scale.n_bands - 2)
        marked, upper_part = shares * (values > 0)[cycle], np.minimum(position - below, 1)
        np.add.at(totals, first_cell + below, (marked * (1 - upper_part)).astype(np.float32))
        np.add.at(totals, first_cell + below + 1, (marked * upper_part).astype(np.float32))
        first_cell += scale.n_bands
    return np.sqrt(totals, out=totals).reshape(len(trains), n_frames, n_bands)


def _cycles(train: PulseTrain, window_s: float, index: int) -> Floats:
    """Rows of start, end, pulse, gap, message length and shift. Times count in windows, from `index`."""
    gaps_s = train.gaps_s
    gaps_s[gaps_s >= SILENCE_S] = 0
    rises_s, falls_s = train.edges_s.T
    cycles = np.empty((6, len(gaps_s)))
    cycles[:2] = index + np.minimum(np.array([rises_s, falls_s + gaps_s]) / window_s, 1)
    cycles[2:5] = falls_s - rises_s, gaps_s, _message_lengths(train, window_s)
    cycles[5] = train.shift_hz
    return cycles


def _message_lengths(train: PulseTrain, window_s: float) -> Floats:
    """For each pulse, the number in its message; 0 if the window may have cut that short."""
    pause_s = train.pause_s
    message = np.append(0, np.cumsum(train.gaps_s[:-1] > pause_s))
    lengths: Floats = np.bincount(message).astype(float)
    lengths[0] *= train.edges_s[0, 0] > pause_s
    lengths[-1] *= window_s - train.edges_s[-1, 1] > pause_s
    return lengths.take(message)
