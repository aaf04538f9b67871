"""A recording as stretches of a few hundred windows, each of which can be analysed without the others.

Mixing down, resampling and batching all leave their mark on the last digits of a score, so each starts afresh
in every stretch. A reading then depends only on its stretch's frames, and is the same to the bit whether one
process goes through a recording or many share it.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from sigwatch.analysis import Analyser
from sigwatch.detection.readings import Reading
from sigwatch.files.channels import one_channel
from sigwatch.files.frames import Frames, between, regular
from sigwatch.frontend.windows import Geometry, Window, Windower
from sigwatch.signals import Samples, Signal

BATCH_SAMPLES = 2**19
"""Windows are analysed together up to this many samples: enough to hide overheads, few enough for a cache."""
STRETCH_SAMPLES = 2**22
"""At the model's rate. About half a second of work: 190 s of sound, or 17 s of a band at 250 kS/s."""
MIN_STRETCH_WINDOWS = 16
LEAD_S, TRAIL_S = 2, 1
"""Sound is read this far beyond a stretch's windows, for the mix and the resampler to settle."""


class Stretch(msgspec.Struct, frozen=True):
    """The readings of one stretch and, if the recording ended in it, the recording's length."""

    readings: list[Reading]
    duration_s: float | None


class Layout:
    """Where the stretches of a signal lie."""

    def __init__(self, signal: Signal, geometry: Geometry) -> None:
        self.signal, self.geometry = signal, geometry
        n_windows = max(MIN_STRETCH_WINDOWS, STRETCH_SAMPLES // geometry.hop_samples)
        self._length_samples = n_windows * geometry.hop_samples

    def window_starts(self, index: int) -> range:
        """Where a stretch's windows start, in samples at the geometry's rate."""
        return range(index * self._length_samples, (index + 1) * self._length_samples)

    def frames(self, index: int) -> range:
        """The frames of the recording that a stretch needs. They overlap its neighbours'."""
        starts, rate_hz = self.window_starts(index), self.geometry.rate_hz
        first, end = starts.start, starts.stop + self.geometry.window_samples
        if self.signal.kind == "iq" and self.signal.rate_hz == rate_hz:
            return range(first, end)
        # On a whole second, a sample at one rate falls on a sample at the other.
        first_s, end_s = max(math.floor(first / rate_hz) - LEAD_S, 0), math.ceil(end / rate_hz) + TRAIL_S
        return range(round(first_s * self.signal.rate_hz), round(end_s * self.signal.rate_hz))

    def count(self, n_frames: int) -> int:
        """How many stretches a recording of `n_frames` has."""
        n_samples = int(n_frames * self.geometry.rate_hz / self.signal.rate_hz)
        last = n_samples // self._length_samples
        while last and self.frames(last - 1).stop > n_frames:
            last -= 1
        return last + 1


def analyse_stretch(analyser: Analyser, layout: Layout, index: int, frames: Iterable[Frames]) -> Stretch:
    """One stretch. `frames` begin at ``layout.frames(index).start``, and are read only as far as needed."""
    signal, geometry = layout.signal, layout.geometry
    needed, starts, n_read = layout.frames(index), layout.window_starts(index), 0

    def windows() -> Iterator[Window]:
        nonlocal n_read
        start_sample = round(needed.start * geometry.rate_hz / signal.rate_hz)
        windower = Windower(signal, geometry, start_sample, first_window=starts.start)
        blocks = regular(between(frames, 0, len(needed)), signal.rate_hz)
        for samples in _gathered(one_channel(blocks, signal.kind)):
            n_read += len(samples)
            yield from windower.feed(samples)
        yield from windower.flush()

    # Whether the recording ends here is known only afterwards. If it does, the later windows are ours too.
    source, n_together = windows(), max(1, BATCH_SAMPLES // geometry.window_samples)
    readings: list[Reading] = []
    later: list[Window] = []
    while batch := list(itertools.islice(source, n_together)):
        own = [window for window in batch if window.start_sample in starts]
        readings += readings_of(analyser, own, geometry.rate_hz)
        later += batch[len(own) :]
    if n_read == len(needed):
        return Stretch(readings, None)
    readings += readings_of(analyser, later, geometry.rate_hz)
    return Stretch(readings, (needed.start + n_read) / signal.rate_hz)


def analyse_in_turn(analyser: Analyser, layout: Layout, frames: Iterable[Frames]) -> Iterator[Stretch]:
    """Every stretch of a recording that is read once, front to back."""
    source, overlap = iter(frames), list[Frames]()

    def from_start_of(index: int) -> Iterator[Frames]:
        held, to_next = overlap.copy(), layout.frames(index + 1).start - layout.frames(index).start
        overlap.clear()
        for block in itertools.chain(held, source):
            if to_next < len(block):
                overlap.append(block[max(to_next, 0) :])
            to_next -= len(block)
            yield block

    for index in itertools.count():
        yield (stretch := analyse_stretch(analyser, layout, index, from_start_of(index)))
        if stretch.duration_s is not None:
            return


def readings_of(analyser: Analyser, windows: list[Window], rate_hz: float) -> list[Reading]:
    """What the model sees in `windows`, which are analysed together."""
    seen = analyser.observe([window.samples for window in windows], rate_hz)
    return [
        Reading(start / rate_hz, (start + len(samples)) / rate_hz, observations)
        for (start, samples), observations in zip(windows, seen, strict=True)
    ]


def _gathered(blocks: Iterable[Samples]) -> Iterator[Samples]:
    """Join small blocks, since each costs the windower a copy of a whole window."""
    held, n_held = [], 0
    for block in blocks:
        held.append(block)
        if (n_held := n_held + len(block)) >= BATCH_SAMPLES:
            yield held[0] if len(held) == 1 else np.concatenate(held)
            held, n_held = [], 0
    if held:
        yield np.concatenate(held)
