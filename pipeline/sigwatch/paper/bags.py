"""The many shapes that bags come in, and the one that the solver takes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigwatch.backend import Floats
from sigwatch.errors import InputError
from sigwatch.paper.codes import Batch

CODES_PER_BATCH = 2**20
"""Enough to keep NumPy busy, and few enough that a block's temporaries stay in the cache."""
LARGEST = 1e9
"""Sums of squares of larger values would leave the range of float32."""


@dataclass(frozen=True)
class Bags:
    """Bags as lists of instances ``(n_frames, n_bands)``, with the axes after time folded into bands."""

    instances: list[list[Floats]]
    frame_shape: tuple[int, ...]
    """The axes that were folded."""
    separate: list[bool]
    """Which bags were given as lists of instances."""
    stacked: bool
    """Whether all were given as one array."""

    @classmethod
    def read(cls, given: Any, n_lags: int) -> "Bags":
        """Check and convert an array of bags, or a sequence whose bags are arrays or lists of arrays."""
        if isinstance(given, str) or not np.iterable(given) or not (bags := list(given)):
            raise InputError("X holds no bags: give an array (n_bags, n_frames, ...) or a list of bags")
        separate = [
            isinstance(bag, list | tuple) and all(isinstance(i, np.ndarray) for i in bag) for bag in bags
        ]
        arrays = [
            [_checked(instance, index, n_lags) for instance in (bag if separate[index] else [bag])]
            for index, bag in enumerate(bags)
        ]
        if 0 in (counts := list(map(len, arrays))):
            raise InputError(f"bag {counts.index(0)} is empty: give it at least one instance")
        shape, *others = sorted({instance.shape[1:] for bag in arrays for instance in bag})
        if others:
            raise InputError(
                f"frames have the shapes {shape} and {others[0]}: only the first axis may differ"
            )
        folded = [[instance.reshape(len(instance), -1) for instance in bag] for bag in arrays]
        return cls(folded, shape, separate, isinstance(given, np.ndarray) and given.dtype != object)

    @property
    def lengths(self) -> NDArray[np.intp]:
        """The frames in each bag."""
        return np.array([sum(map(len, bag)) for bag in self.instances])

    def scale(self) -> float:
        """The power of 16 nearest to the RMS. Dividing by it is exact, and leaves values near 1."""
        powers = [
            np.mean(np.square(instance, dtype=np.float64)) for bag in self.instances for instance in bag
        ]
        return 16.0 ** round(math.log(max(math.sqrt(np.mean(powers)), 1 / LARGEST), 16))

    def divided(self, scale: float) -> "Bags":
        return replace(self, instances=[[instance / scale for instance in bag] for bag in self.instances])

    def arrange(self, results: Iterator[Floats]) -> Any:
        """One result for each instance, nested as the instances were given."""
        nested = [[next(results) for _ in bag] for bag in self.instances]
        bags = [bag if separate else bag[0] for bag, separate in zip(nested, self.separate, strict=True)]
        return np.array(bags) if self.stacked else bags

    def batches(self, labels: Floats, n_lags: int, n_placed: int) -> list[Batch]:
        """Each bag's instances joined in time, beside bags of about its length."""
        lengths = self.lengths
        order, batches = np.argsort(-lengths, kind="stable"), []
        while order.size:
            n_bags = max(1, CODES_PER_BATCH // (lengths[order[0]] * n_placed))
            chosen, order = order[:n_bags], order[n_bags:]
            batches.append(join([self.instances[index] for index in chosen], labels[chosen], n_lags))
        return batches


def read_labels(given: Any, n_bags: int) -> Floats:
    """Check and convert ``(n_bags, n_classes)`` of 0 and 1."""
    try:
        labels = np.asarray(given, np.float32)
    except (TypeError, ValueError):
        labels = np.empty(0, np.float32)
    if labels.ndim != 2 or len(labels) != n_bags or not labels.size or not np.isin(labels, (0, 1)).all():
        raise InputError(
            f"y must be 0 or 1 in the shape ({n_bags}, n_classes): one row a bag, one column a class"
        )
    return labels


def _checked(given: Any, bag: int, n_lags: int) -> Floats:
    try:
        instance = np.asarray(given)
    except ValueError:
        raise InputError(f"bag {bag} is ragged: give its instances as a list of NumPy arrays") from None
    if instance.dtype.kind not in "biuf" or not np.all(np.abs(instance.astype(np.float64)) <= LARGEST):
        raise InputError(f"bag {bag} must hold real, finite numbers no larger than {LARGEST:.0e}")
    if instance.ndim == 0 or not instance.size or len(instance) < n_lags:
        raise InputError(
            f"bag {bag} has an instance of shape {instance.shape}, too small for atoms of {n_lags} frames: "
            "put time on the first axis of each bag, or lower n_lags"
        )
    return instance.astype(np.float32, copy=False)


def join(bags: Sequence[Sequence[Floats]], labels: Floats, n_lags: int) -> Batch:
    """The instances of each bag end to end, padded with zeros, and no atom allowed across a seam."""
    n_frames = max(sum(map(len, bag)) for bag in bags)
    signals = np.zeros((len(bags), n_frames, bags[0][0].shape[1]), np.float32)
    allowed = np.zeros((len(bags), n_frames - n_lags + 1), bool)
    for index, bag in enumerate(bags):
        start = 0
        for instance in bag:
            stop = start + len(instance)
            signals[index, start:stop] = instance
            allowed[index, start : stop - n_lags + 1] = True
            start = stop
    return Batch(signals, labels, allowed)
