"""Recordings of sound as band powers on disk, at each playback speed."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from sigwatch.backend import Device, Floats
from sigwatch.errors import InputError, UsageError
from sigwatch.files.datasets import Example
from sigwatch.frontend.audio import AudioFrontEnd
from sigwatch.frontend.windows import Geometry, Window, Windower
from sigwatch.learning.bags import Bags
from sigwatch.learning.recipe import SoundAugmentation
from sigwatch.learning.shelf import Shelf
from sigwatch.learning.sound_bags import SoundBags, Take
from sigwatch.learning.sound_effects import Effects
from sigwatch.learning.sound_strangers import tune, voice

CHUNK_FRAMES = 1024
STRANGERS_PER_SHARE = 4000
"""A kind of stranger that is 1% of the sounds gets 40 different ones."""


class SoundCorpus:
    """See `Corpus`. An hour of sound takes 47 MB of disk for each speed."""

    def __init__(
        self,
        examples: Iterable[tuple[Example, Floats]],
        frontend: AudioFrontEnd,
        augmentation: SoundAugmentation,
        device: Device,
        folder: Path | None = None,
    ) -> None:
        self._frontend, self._augmentation, self._device = frontend, augmentation, device
        self._effects = Effects(frontend)
        self._shelf = Shelf(frontend.centres_hz.shape, np.float32, folder)
        self._takes: list[Take] = []
        try:
            for example, labels in examples:
                slots = [self._shelf.put(self._powers(example, speed)) for speed in (1, *augmentation.speeds)]
                self._takes.append(Take(slots, labels))
        except InputError as error:
            self.close()
            raise UsageError(f"{error}; mend or remove that recording") from error
        rng = np.random.default_rng(0)
        self._strangers = [
            self._shelf.put([make(frontend, rng)])
            for make, share in ((voice, augmentation.voices), (tune, augmentation.tunes))
            for _ in range(math.ceil(share * STRANGERS_PER_SHARE))
        ]

    def bags(self, members: Sequence[int]) -> Bags:
        takes = [self._takes[index] for index in members]
        return SoundBags(takes, self._strangers, self._shelf, self._effects, self._augmentation, self._device)

    def close(self) -> None:
        self._shelf.close()

    def _powers(self, example: Example, speed: float) -> Iterator[Floats]:
        hop, n_done = self._frontend.frame_samples // 2, 0
        geometry = Geometry(self._frontend.rate_hz / speed, (CHUNK_FRAMES + 1) * hop, CHUNK_FRAMES * hop)
        for start_sample, samples in _chunks(example, geometry):
            samples = np.pad(samples, (0, max(2 * hop - len(samples), 0)), mode="edge")
            powers = self._frontend.powers(samples[None, :])[0]
            fresh = powers[n_done - start_sample // hop :]  # the last chunk overlaps the one before
            n_done += len(fresh)
            yield fresh


def _chunks(example: Example, geometry: Geometry) -> Iterator[Window]:
    with example.open() as recording:
        windower = Windower(recording.signal, geometry)
        for block in recording.blocks():
            yield from windower.feed(block)
        yield from windower.flush()
