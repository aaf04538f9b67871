"""A few quiet windows of each microphone, so that a new class is not learned as "sounds like this place"."""

import io
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile

from sigwatch.detection.tracker import UNKNOWN_THRESHOLD
from sigwatch.files.atomic import write_atomically
from sigwatch.files.iq import parse_sample_format
from sigwatch_nodes.publish.slot import Slot

BACKGROUND_FOLDER = "background"
MAX_PIECES, INTERVAL_S = 48, 1800.0
"""A day and a night."""
FIRST_PIECES, FIRST_INTERVAL_S = 8, 15.0
QUIET_SCORE = 0.25


class Background:
    """The publisher's thread offers windows, and another one stores them. An idle band teaches nothing."""

    def __init__(self, state: Path) -> None:
        self._folder = state / BACKGROUND_FOLDER
        self._offered: dict[str, Slot] = {}
        self._due_at_s: dict[str, float] = {}

    def offer(self, slot: Slot) -> None:
        source, seen = slot.stamp.source, slot.observations
        is_due = time.monotonic() >= self._due_at_s.get(source, slot.arrived_at_s)
        if not (is_due and seen and slot.live and slot.stamp.signal.kind == "audio"):
            return
        if all(max(each.scores) < QUIET_SCORE and each.salience < UNKNOWN_THRESHOLD for each in seen):
            self._offered[source] = slot

    def store(self, allowed: Collection[str]) -> None:
        """Write what was offered by the `allowed` sources, and delete all that any other has left."""
        while self._offered:
            source, slot = self._offered.popitem()
            is_early = len(self.pieces(source)) < FIRST_PIECES
            self._due_at_s[source] = time.monotonic() + (FIRST_INTERVAL_S if is_early else INTERVAL_S)
            if source in allowed:
                with suppress(OSError):  # A full disk is the history's to report.
                    self._write(slot)
        with suppress(OSError):
            for folder in self._folder.iterdir():
                for path, _ in self.pieces(folder.name)[: -MAX_PIECES if folder.name in allowed else None]:
                    path.unlink()

    def pieces(self, source: str) -> list[tuple[Path, float]]:
        """The files with their Unix times, oldest first."""
        paths = sorted((self._folder / source).glob("[0-9]" * 10 + ".flac"))
        return [(path, float(path.stem)) for path in paths]

    def _write(self, slot: Slot) -> None:
        stamp, flac = slot.stamp, io.BytesIO()
        samples = np.clip(parse_sample_format(stamp.sample_format).decode(slot.data), -1, 1)
        soundfile.write(flac, samples, round(stamp.signal.rate_hz), "PCM_24", format="FLAC")
        folder = self._folder / stamp.source
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / f"{stamp.zero_utc_s + slot.start_s:010.0f}.flac", flac.getvalue())
