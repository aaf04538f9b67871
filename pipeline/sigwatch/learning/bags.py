"""What training needs of a data set, whatever the kind of signal."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sigwatch.backend import Array, Floats


class Batch(NamedTuple):
    """Augmented bags. Each has at least one instance.

    Attributes
    ----------
    features
        ``(n_instances, n_frames, n_bands)``, on the training device.
    bag_of
        ``(n_instances,)``: the index of each instance's bag.
    labels
        ``(n_bags, n_classes)``, from 0 to 1. A value in between is a class that is only partly in the bag.
    """

    features: Array
    bag_of: NDArray[np.intp]
    labels: Floats


class Trial(NamedTuple):
    """A recording as a running model would meet it, for calibration.

    Attributes
    ----------
    chunks
        The features of all its instances, a few at a time.
    labels
        ``(n_classes,)``, 0 or 1.
    background_s
        How much recorded background it is. Zero if it has a label or is synthetic.
    """

    chunks: Iterable[Array]
    labels: Floats
    background_s: float


class Bags(Protocol):
    """Some examples of a corpus. One thread uses it."""

    def draw(self, rng: np.random.Generator, n_instances: int) -> Batch:
        """Fresh bags with about `n_instances` instances in all, the classes equally often."""

    def trials(self, rng: np.random.Generator) -> Iterator[Trial]:
        """Every example, with long background cut into pieces of a few seconds."""


class Corpus(Protocol):
    """A data set, read once and kept on disk in the form that augmentation starts from."""

    def bags(self, members: Sequence[int]) -> Bags:
        """The examples with these indices."""

    def close(self) -> None:
        """Give back the disk space."""
