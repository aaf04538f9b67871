"""A simulated place: what can happen in it, and recordings of it."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from sigwatch.detection.events import UNKNOWN
from sigwatch.signals import Samples, Signal

Rng: TypeAlias = np.random.Generator

SHOW_S = 26.0
"""The length of the stream that is watched."""

_CLIPS_PER_CLASS = 6
_BACKGROUND_CLIPS = 4


class Cue(NamedTuple):
    """Something to play. A radio transmits `offset_hz` away from the centre of the band."""

    start_s: float
    name: str
    offset_hz: float = 0.0


class Played(NamedTuple):
    """Something that was played, and the label that a right detection of it has."""

    name: str
    label: str
    start_s: float
    end_s: float
    centre_hz: float | None


@dataclass(frozen=True, kw_only=True)
class World:
    """A place with one microphone or radio in it.

    Attributes
    ----------
    voices
        For each thing that can be heard, what makes one take of it, a little different every time.
    stranger
        The one voice that is left out of training.
    background
        Makes that many samples in which nothing happens.
    save
        Writes samples to a file, given its path without an ending, and returns its path.
    clip_s
        The length of a training recording.
    programme
        What is played while the daemon watches.
    """

    name: str
    signal: Signal
    voices: Mapping[str, Callable[[Rng], Samples]]
    stranger: str
    background: Callable[[int, Rng], Samples]
    save: Callable[[Path, Samples], Path]
    clip_s: float
    programme: Sequence[Cue]

    @property
    def classes(self) -> list[str]:
        return [name for name in self.voices if name != self.stranger]

    def write_training_set(self, folder: Path, rng: Rng) -> Path:
        """Write recordings, and return the table that says what is in each, but not when."""
        folder.mkdir()
        tags = [[name] for name in self.classes for _ in range(_CLIPS_PER_CLASS)] + [[]] * _BACKGROUND_CLIPS
        rows = [("file", "labels")]
        for number, names in enumerate(tags):
            reach_hz = 0.35 * self.signal.rate_hz
            cues = [
                Cue(rng.uniform(0.05, 0.4) * self.clip_s, name, rng.uniform(-reach_hz, reach_hz))
                for name in names
            ]
            samples, _ = self._record(cues, self.clip_s, rng)
            rows.append((self.save(folder / f"take{number:02}", samples).name, ";".join(names)))
        with (folder / "labels.csv").open("w", newline="", encoding="utf-8") as table:
            csv.writer(table).writerows(rows)
        return folder / "labels.csv"

    def write_show(self, stem: Path, rng: Rng) -> tuple[Path, list[Played]]:
        """Record the programme with new takes, and return the file and what is in it."""
        samples, played = self._record(self.programme, SHOW_S, rng)
        return self.save(stem, samples), played

    def _record(self, cues: Sequence[Cue], duration_s: float, rng: Rng) -> tuple[Samples, list[Played]]:
        rate_hz, tuned_hz = self.signal.rate_hz, self.signal.centre_hz
        samples, played = self.background(round(duration_s * rate_hz), rng), []
        for start_s, name, offset_hz in cues:
            rest = samples[round(start_s * rate_hz) :]
            take, centre_hz = self.voices[name](rng)[: len(rest)], None
            if tuned_hz is not None:
                take = take * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(len(take)))
                centre_hz = tuned_hz + offset_hz
            rest[: len(take)] += take
            label = UNKNOWN if name == self.stranger else name
            played.append(Played(name, label, start_s, start_s + len(take) / rate_hz, centre_hz))
        return samples, played
