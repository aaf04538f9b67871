"""Mixing channels down to one without losing the sound."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from sigwatch.files.frames import Frames
from sigwatch.signals import Kind, Samples

_SILENT_POWER_RATIO = 1e-3
_INVERTED_CORRELATION = -0.5
_MEMORY_PER_BLOCK = 0.9


def one_channel(blocks: Iterable[Frames], kind: Kind) -> Iterator[Samples]:
    """Each block of frames as samples: the mix of sound, or the first channel of IQ."""
    downmix = Downmix()
    for frames in blocks:
        yield np.ascontiguousarray(frames[:, 0]) if kind == "iq" else downmix(frames)


class Downmix:
    """The mean of the channels that carry sound, with any that is wired backwards turned over.

    A plain mean would halve a recording that has one dead channel and erase one that has an inverted
    channel. Both are judged from the channels' covariance over the last few blocks. When the verdict
    changes the weights glide over a block, since a step would be heard as a click.
    """

    def __init__(self) -> None:
        self._covariance: NDArray[np.float64] = np.zeros(())
        self._weights: NDArray[np.float32] | None = None

    def __call__(self, frames: Frames) -> Samples:
        """Shape ``(n_frames, n_channels)`` to ``(n_frames,)``, float32."""
        if frames.shape[1] == 1:
            return frames[:, 0]
        channels = np.ascontiguousarray(frames.T)
        centred = channels - channels.mean(axis=1, keepdims=True)
        self._covariance = _MEMORY_PER_BLOCK * self._covariance + centred @ centred.T
        if not self._covariance.any():
            return np.asarray(channels.mean(axis=0))
        before, self._weights = self._weights, _weights(self._covariance)
        mixed: Samples = self._weights @ channels
        if before is not None and not np.array_equal(before, self._weights):
            mixed += np.linspace(1, 0, len(mixed), dtype=np.float32) * ((before - self._weights) @ channels)
        return mixed


def _weights(covariance: NDArray[np.float64]) -> NDArray[np.float32]:
    power = covariance.diagonal()
    live = power > _SILENT_POWER_RATIO * power.max()
    first = live.argmax()
    inverted = covariance[first] < _INVERTED_CORRELATION * np.sqrt(power[first] * power)
    return np.asarray(np.where(inverted, -1, 1) * live / live.sum(), np.float32)
