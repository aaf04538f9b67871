"""What a source has just heard, for the page to draw or save."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from sigwatch.frontend.windows import Window
from sigwatch.signals import Signal
from sigwatch_nodes.history.config import ClipsConfig
from sigwatch_nodes.history.record import Origin
from sigwatch_nodes.history.tape import Tape, splice

WATCHED_FOR_S = 10.0
HOLD_S = 2.0
"""A radio's windows are short, so a burst would come and go between two looks at the latest score."""


class Heard(NamedTuple):
    """An unbroken stretch of one stream. It never changes, so any thread may read it.

    Attributes
    ----------
    scores
        Those of each window that began in the last `HOLD_S`.
    """

    origin: Origin
    signal: Signal
    blocks: tuple[Window, ...]
    scores: tuple[Mapping[str, float], ...]
    may_be_saved: bool

    @property
    def end_sample(self) -> int:
        return self.blocks[-1].start_sample + len(self.blocks[-1].samples)

    def since(self, sample: int) -> Window:
        """A copy of what it has from that index on."""
        first = min(max(sample, self.blocks[0].start_sample), self.end_sample)
        return Window(first, splice(self.blocks, first, self.end_sample))


class Replay:
    """Borrows the history's tape. A source that keeps no clips gets one only while someone watches it."""

    def __init__(self) -> None:
        self.heard: Heard | None = None
        self._own_tape: Tape | None = None
        self._scores: list[tuple[float, Mapping[str, float]]] = []
        self._watched_until_s = 0.0

    @property
    def is_watched(self) -> bool:
        return time.monotonic() < self._watched_until_s

    def watch(self) -> Heard | None:
        """For the server's threads. The rest is for the publisher's."""
        self._watched_until_s = time.monotonic() + WATCHED_FOR_S
        return self.heard

    def follow(
        self,
        origin: Origin,
        signal: Signal,
        window: Window,
        scores: Mapping[str, float],
        recorded: Tape | None,
    ) -> None:
        """Take the latest window, its scores, and the history's tape if the window is on it."""
        tape = recorded or self._taped(origin.stream, signal, window)
        self._own_tape = None if recorded else tape
        now_s = window.start_sample / signal.rate_hz
        self._scores = [*(each for each in self._scores if 0 < now_s - each[0] < HOLD_S), (now_s, scores)]
        held, blocks = tuple(scores for _, scores in self._scores), tape.blocks
        self.heard = Heard(origin, signal, blocks, held, recorded is not None) if blocks else None

    def forget(self) -> None:
        self.heard = self._own_tape = None

    def _taped(self, stream: str, signal: Signal, window: Window) -> Tape:
        tape = self._own_tape
        if tape is None or not tape.continues_with(stream, signal, window):
            tape = Tape(stream, signal, ClipsConfig())
        tape.add(window)
        return tape
