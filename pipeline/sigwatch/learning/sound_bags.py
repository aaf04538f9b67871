"""Bags of sound for training: recordings cut, mixed, joined and put in rooms."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sigwatch.backend import Array, Device, Floats
from sigwatch.learning.bags import Batch, Trial
from sigwatch.learning.recipe import SoundAugmentation
from sigwatch.learning.shelf import Shelf, Slot
from sigwatch.learning.sound_effects import Effects

EMPTY_SHARE = 0.07
"""Of bags that hold only a noise floor."""
MAX_INSTANCES = 8
"""A longer recording is represented by this many windows, the more eventful ones more often."""
MAX_CANDIDATES = 64
GAIN_DB = (-28.0, 8.0)
STRANGER_LEVEL = 0.01
FLOOR_BELOW_DB = (6.0, 40.0)
EMPTY_DBFS = (-80.0, -35.0)
BACKGROUND_TRIAL_WINDOWS = 5
N_EMPTY_TRIALS = 40


class Take(NamedTuple):
    """A recording on the shelf: its powers at each speed, the natural one first, and its labels."""

    slots: list[Slot]
    labels: Floats


class _Bag(NamedTuple):
    powers: Floats  # (n_instances, n_frames, n_columns)
    labels: Floats


class SoundBags:
    """See `Bags`."""

    def __init__(
        self,
        takes: Sequence[Take],
        strangers: Sequence[Slot],
        shelf: Shelf,
        effects: Effects,
        settings: SoundAugmentation,
        device: Device,
    ) -> None:
        self._takes, self._strangers, self._shelf, self._effects = takes, strangers, shelf, effects
        self._settings, self._device, self._frontend = settings, device, effects.frontend
        labels = np.array([take.labels for take in takes])
        self._no_labels = np.zeros_like(labels[0])
        # Each class is drawn equally often. Background counts double, and by its length.
        lengths = np.array([take.slots[0].n_rows for take in takes]) * ~labels.any(axis=1)
        weights = (labels / np.maximum(labels.sum(axis=0), 1)).sum(axis=1) + 2 * lengths / max(
            lengths.sum(), 1
        )
        self._cumulative = np.cumsum(weights)

    def draw(self, rng: np.random.Generator, n_instances: int) -> Batch:
        bags, n_drawn = [], 0
        while n_drawn < n_instances:
            bags.append(self._scene(rng))
            n_drawn += len(bags[-1].powers)
        bag_of = np.repeat(np.arange(len(bags)), [len(bag.powers) for bag in bags])
        features = self._features(np.concatenate([bag.powers for bag in bags]))
        return Batch(features, bag_of, np.array([bag.labels for bag in bags]))

    def trials(self, rng: np.random.Generator) -> Iterator[Trial]:
        n_frames, hop = self._frontend.n_frames, self._frontend.hop_frames
        for (slot, *_), labels in self._takes:
            last = max(slot.n_rows - n_frames, 0)
            starts = [*range(0, last, hop), last]
            size = BACKGROUND_TRIAL_WINDOWS
            runs = [starts[first : first + size] for first in range(0, len(starts), size)]
            if labels.any():
                yield Trial((self._features(self._windows(slot, run)) for run in runs), labels, 0.0)
                continue
            duration_s = slot.n_rows * self._frontend.frame_s / len(runs)
            for run in runs:
                powers = self._windows(slot, run)
                floor = self._effects.floor(rng, len(run)) * self._effects.level(powers)
                yield Trial([self._features(powers + floor * _gain(rng, (-50.0, -25.0)))], labels, duration_s)
        for _ in range(N_EMPTY_TRIALS):
            yield Trial([self._features(self._empty(rng, BACKGROUND_TRIAL_WINDOWS))], self._no_labels, 0.0)

    def _features(self, powers: Floats) -> Array:
        return self._frontend.features(self._device.put(powers))

    def _empty(self, rng: np.random.Generator, n_windows: int) -> Floats:
        return self._effects.floor(rng, n_windows) * _gain(rng, EMPTY_DBFS)

    def _scene(self, rng: np.random.Generator) -> _Bag:
        settings, effects = self._settings, self._effects
        if rng.random() < EMPTY_SHARE:
            powers, labels = self._empty(rng, 1), self._no_labels
            limited = rng.random() < 2 * settings.band_limited
            return _Bag(powers * effects.band_limit(rng) if limited else powers, labels)

        bag, choice = self._excerpt(rng), rng.random()
        if choice < settings.mixed:
            bag = self._mixed(rng, bag, self._excerpt(rng))
        elif choice < settings.mixed + settings.joined and len(bag.powers) == 1:
            bag = self._joined(rng, bag, self._excerpt(rng))
        powers = bag.powers * _gain(rng, GAIN_DB)
        if rng.random() < settings.reverberant:
            powers = effects.reverberant(rng, powers)

        # A band limit may come before the room's noise, as from a loudspeaker, or after it, as on a phone.
        limit = effects.band_limit(rng) if rng.random() < settings.band_limited else np.float32(1)
        if effects.level(powers * limit) < 0.02 * effects.level(powers):
            limit = np.float32(1)  # nothing would be left of what the labels name
        powers *= limit
        if rng.random() < settings.noisy:
            floor = effects.floor(rng, len(powers)) * (effects.level(powers) / _gain(rng, FLOOR_BELOW_DB))
            powers += floor * limit if rng.random() < 0.5 else floor
        return _Bag(powers, bag.labels)

    def _mixed(self, rng: np.random.Generator, *bags: _Bag) -> _Bag:
        """Two sounds at once, about equally loud."""
        long, short = sorted(bags, key=lambda bag: -len(bag.powers))
        balance = self._effects.level(long.powers) / self._effects.level(short.powers)
        long.powers[: len(short.powers)] += short.powers * (balance * 10 ** rng.normal(0, 0.45))
        return _Bag(long.powers, np.maximum(long.labels, short.labels))

    def _joined(self, rng: np.random.Generator, first: _Bag, second: _Bag) -> _Bag:
        """One sound and then another. Each keeps its labels as far as enough of it is left."""
        if len(second.powers) > 1:
            return first
        level, cut = self._effects.level, int(rng.integers(4, self._frontend.n_frames - 4))
        balance = level(first.powers) / level(second.powers) * 10 ** rng.normal(0, 0.8)
        parts = first.powers[:, :cut], second.powers[:, cut:]
        labels = self._no_labels
        for bag, part in zip((first, second), parts, strict=True):
            share = level(part) * part.shape[1] / (level(bag.powers) * self._frontend.n_frames)
            labels = np.maximum(labels, bag.labels * min(max((share - 0.05) / 0.35, 0.0), 1.0))
        return _Bag(np.concatenate([parts[0], parts[1] * balance], axis=1), labels)

    def _excerpt(self, rng: np.random.Generator) -> _Bag:
        """A recording, or enough of it to hold its labels, at another pitch and colour."""
        if rng.random() < self._settings.voices + self._settings.tunes:
            powers = self._around_activity(rng, self._strangers[int(rng.integers(len(self._strangers)))])
            powers, labels = powers * (STRANGER_LEVEL / self._effects.level(powers)), self._no_labels
        else:
            take = self._takes[np.searchsorted(self._cumulative, rng.random() * self._cumulative[-1])]
            powers, labels = self._cut(rng, take), take.labels
        level, reach = self._effects.level(powers), self._settings.shift_bands
        powers = self._effects.shifted(powers, int(rng.integers(-reach, reach + 1)))
        powers *= self._effects.colour(rng, self._settings.colour_db)
        powers *= level / self._effects.level(powers)
        return _Bag(powers, labels)

    def _cut(self, rng: np.random.Generator, take: Take) -> Floats:
        slot, n_frames = take.slots[rng.integers(len(take.slots))], self._frontend.n_frames
        is_short = take.slots[0].n_rows < 2 * n_frames and take.labels.sum() <= 1
        if is_short or slot.n_rows <= n_frames:
            return self._around_activity(rng, slot)
        if take.labels.any():
            return self._covering(rng, slot)
        return self._windows(slot, [int(rng.integers(slot.n_rows - n_frames + 1))])

    def _around_activity(self, rng: np.random.Generator, slot: Slot) -> Floats:
        """One window that holds a loud part of a short recording, and sometimes its beginning or end."""
        n_frames = self._frontend.n_frames
        padded = self._shelf.read(slot, -n_frames, slot.n_rows + n_frames)
        energy = self._effects.frame_levels(padded[n_frames:-n_frames])
        loudness = np.cumsum(np.sqrt(energy) * (energy >= 0.03 * energy.max()))
        start = int(np.searchsorted(loudness, rng.random() * loudness[-1]) - rng.integers(8, n_frames - 8))
        if slot.n_rows >= n_frames and rng.random() < 0.75:
            start = min(max(start, 0), slot.n_rows - n_frames)
        return padded[None, start + n_frames : start + 2 * n_frames]

    def _covering(self, rng: np.random.Generator, slot: Slot) -> Floats:
        """Windows side by side over a long recording. Its labels are somewhere in them."""
        n_frames = self._frontend.n_frames
        starts = np.arange(-rng.integers(n_frames // 2), slot.n_rows - n_frames // 8, n_frames)
        starts = rng.permutation(np.clip(starts, 0, slot.n_rows - n_frames))[:MAX_CANDIDATES]
        windows = self._windows(slot, starts.tolist())
        if len(windows) <= MAX_INSTANCES:
            return windows
        peaks = np.log(windows[:, :, : self._frontend.n_mels].max(axis=1) + 1e-12)
        novelty = np.sort(peaks - np.median(peaks, axis=0), axis=1)[:, -4:].mean(axis=1)
        return windows[np.argsort(novelty + 0.5 * rng.gumbel(size=len(windows)))[-MAX_INSTANCES:]]

    def _windows(self, slot: Slot, starts: Sequence[int]) -> Floats:
        return np.stack([self._shelf.read(slot, start, start + self._frontend.n_frames) for start in starts])


def _gain(rng: np.random.Generator, range_db: tuple[float, float]) -> float:
    return float(10 ** (rng.uniform(*range_db) / 10))
