"""From codes to labels: pooling, the label loss, and the block of the projection and its bias."""

import math

import numpy as np

from sigwatch.backend import Array, beside, namespace, zeros
from sigwatch.paper.bpgm import TINY, Block
from sigwatch.paper.problem import Loss, Pooling, Problem

POOLED = {"average": ("mean",), "max": ("peak",), "learnable": ("mean", "peak")}
"""What each pooling keeps of an atom's codes. Given both, the projection learns their mix for each atom."""

CURVATURE = {"cross-entropy": 1 / 4, "hinge": 1 / (3 * math.sqrt(3))}
"""The largest second derivative of each loss in its logit."""


def pool(codes: Array, n_places: Array, pooling: Pooling) -> Array:
    """The magnitudes of `codes` ``(n_places, n_atoms, n_bags)`` pooled to ``(n_pooled, n_atoms, n_bags)``.

    `n_places` ``(n_bags,)`` counts the places of each bag that are not padding.
    """
    xp = namespace(codes)
    sizes = xp.abs(codes)
    return xp.stack(
        [
            xp.sum(sizes, axis=0) / n_places if kind == "mean" else xp.max(sizes, axis=0)
            for kind in POOLED[pooling]
        ]
    )


def sigmoid(logits: Array) -> Array:
    return 0.5 + 0.5 * namespace(logits).tanh(logits / 2)


def label_loss(logits: Array, labels: Array, loss: Loss) -> Array:
    """The loss of each logit. The hinge ``max(0, 1 − (2ŷ − 1)(2y − 1))`` never bends, as ``0 < ŷ < 1``."""
    xp = namespace(logits)
    wrongness = (1 - 2 * labels) * logits
    return 2 * sigmoid(wrongness) if loss == "hinge" else xp.logaddexp(xp.zeros_like(logits), wrongness)


def label_slope(logits: Array, labels: Array, loss: Loss) -> Array:
    """The derivative of `label_loss`."""
    predicted = sigmoid(logits)
    return 2 * (1 - 2 * labels) * predicted * (1 - predicted) if loss == "hinge" else predicted - labels


class Projection:
    """Weights and biases that turn pooled codes into logits. They start at zero, on the device of `like`."""

    def __init__(self, problem: Problem, like: Array) -> None:
        self._problem = problem
        owners = np.tile(problem.owners, len(POOLED[problem.pooling]))[:, None]
        classes = np.arange(1, 1 + problem.n_classes)
        free = owners == classes if problem.projection == "block-diagonal" else (owners > 0) & (classes > 0)
        free = np.concatenate([free, np.ones((1, problem.n_classes), bool)])  # the last row holds the biases
        self._free = namespace(like).astype(beside(like, free), like.dtype)
        self._block = Block(zeros(like, free.shape), problem.extrapolation, coupled_axes=(0,))

    @property
    def weights(self) -> Array:
        """``(n_pooled, n_atoms, n_classes)``; zero for shared atoms."""
        value = self._block.value
        return namespace(value).reshape(value[:-1, :], (-1, self._problem.n_atoms, self._problem.n_classes))

    @property
    def biases(self) -> Array:
        return self._block.value[-1, :]

    def logits(self, pooled: Array) -> Array:
        """``(n_bags, n_classes)``, from `pooled` ``(n_pooled, n_atoms, n_bags)``."""
        return _features(pooled) @ self._block.value

    def gradient(self, features: Array, labels: Array, at: Array) -> Array:
        """Of the summed label loss, in the entries that are free."""
        return self._free * (features.T @ label_slope(features @ at, labels, self._problem.loss))

    def majoriser(self, features: Array) -> Array:
        """``κ |S|ᵀ |S| 1`` for each class, over its free entries. Pooled magnitudes are their own ``|S|``."""
        return CURVATURE[self._problem.loss] * (features.T @ (features @ self._free)) + TINY

    def update(self, pooled: Array, labels: Array, n_steps: int) -> None:
        """Lower the label loss of these bags."""
        features = _features(pooled)
        majoriser = self.majoriser(features)
        for _ in range(n_steps):
            self._block.step(majoriser, lambda at: at - self.gradient(features, labels, at) / majoriser)


def _features(pooled: Array) -> Array:
    """One row a bag, ending in the 1 that the bias multiplies."""
    xp = namespace(pooled)
    rows = xp.reshape(pooled, (-1, pooled.shape[2]))
    return xp.concat([rows, xp.ones_like(rows[:1, :])]).T
