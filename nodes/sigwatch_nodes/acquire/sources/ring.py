"""The buffer between a sound card's callback and the thread that reads it."""

from collections.abc import Iterator
from queue import SimpleQueue

import numpy as np

from sigwatch.backend import Floats
from sigwatch_nodes.acquire.sources.driver import Block


class Ring:
    """For one writer, which only copies and never waits, and one reader. When full, it loses new frames."""

    def __init__(self, n_frames: int, n_channels: int) -> None:
        self._frames = np.zeros((n_frames, n_channels), np.float32)
        self._n_written = self._n_read = 0
        self._lost = False
        self._writes: SimpleQueue[tuple[int, bool] | None] = SimpleQueue()

    def write(self, frames: Floats, *, after_loss: bool) -> None:
        """Copy in `frames`, shape ``(n_frames, n_channels)``."""
        size = len(self._frames)
        if self._n_written + len(frames) - self._n_read > size:
            self._lost = True
            return
        start = self._n_written % size
        n_first = min(len(frames), size - start)
        self._frames[start : start + n_first] = frames[:n_first]
        self._frames[: len(frames) - n_first] = frames[n_first:]
        self._n_written += len(frames)
        self._writes.put((self._n_written, after_loss or self._lost))
        self._lost = False

    def close(self) -> None:
        self._writes.put(None)

    def blocks(self, channel: int | None) -> Iterator[Block]:
        """Each write until the ring is closed: one channel, counted from 1, or the mean of all."""
        while write := self._writes.get():
            end, after_loss = write
            frames = self._frames.take(np.arange(self._n_read, end), axis=0, mode="wrap")
            self._n_read = end
            yield Block((frames[:, channel - 1] if channel else frames.mean(axis=1)).tobytes(), after_loss)
