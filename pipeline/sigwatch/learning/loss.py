"""The loss of the second stage, and its gradient through the head and the coder that is served. It is

    cross-entropy(labels, log Σᵢ exp(logitsᵢ))  +  ownership_weight · cross-entropy(labels, code shares)

where the sum runs over the instances of a bag. The second term asks that a bag's codes fall on the atoms of
its own classes. Without it the atoms would soon belong to no class, and could not explain a detection.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sigwatch.backend import Array, beside, namespace, zeros
from sigwatch.coding.unrolled import Coder
from sigwatch.detection.head import pool, pool_gradient, sigmoid
from sigwatch.learning.bags import Batch
from sigwatch.learning.recipe import RefinementSettings

SPREAD_FLOOR = 1e-3


class Gradients(NamedTuple):
    """The loss on a batch and its gradient in each parameter, with the batch's moments and size."""

    loss: Array
    of: dict[str, Array]
    mean: Array
    variance: Array
    n_bags: int
    n_instances: int


def joined(parts: Sequence[Gradients]) -> Gradients:
    """Those of several batches as one: the loss is a mean over bags, and the moments over instances."""
    n_bags, n_instances = sum(part.n_bags for part in parts), sum(part.n_instances for part in parts)
    loss = sum(part.loss * (part.n_bags / n_bags) for part in parts)
    of = {name: sum(part.of[name] * (part.n_bags / n_bags) for part in parts) for name in parts[0].of}
    mean = sum(part.mean * (part.n_instances / n_instances) for part in parts)
    variance = sum(
        (part.variance + (part.mean - mean) ** 2) * (part.n_instances / n_instances) for part in parts
    )
    return Gradients(loss, of, mean, variance, n_bags, n_instances)


class Loss(NamedTuple):
    """The loss at one point of training: all that it takes to turn a batch into gradients. See `Refiner`."""

    parameters: dict[str, Array]
    step: float
    gain: Array
    membership: Array
    settings: RefinementSettings
    prominence: Callable[[Array], Array]

    def with_dropout(self, batch: Batch, rng: np.random.Generator) -> Gradients:
        """`gradients`, with some of the head's inputs left out at random."""
        kept = rng.random((len(batch.bag_of), self.gain.shape[0])) >= self.settings.dropout
        return self.gradients(batch, like(self.gain, kept / (1 - self.settings.dropout)))

    def gradients(self, batch: Batch, keep: Array) -> Gradients:
        """Forward and back. `keep` scales the head's inputs, ``(n_instances, 3 * n_atoms)``, for dropout."""
        xp, p = namespace(batch.features), self.parameters
        coder = coder_of(p, self.step, self.settings.depth)
        labels = like(keep, batch.labels)
        in_bag = like(keep, np.arange(len(batch.labels))[:, None] == batch.bag_of)

        path = coder.iterates(batch.features)
        pooled = pool(path[-1])
        gain = self.gain / self.step  # codes grow with the step, and the head should not notice
        compressed = xp.log1p(gain * pooled)
        mean, variance = xp.mean(compressed, axis=0), xp.var(compressed, axis=0)
        spread = (variance + SPREAD_FLOOR) ** 0.5
        standard = (compressed - mean) / spread
        hidden = xp.maximum((keep * standard) @ p["hidden_weights"] + p["hidden_bias"], zeros(keep, ()))
        loss, d_logits = _label_loss(hidden @ p["output_weights"] + p["output_bias"], in_bag, labels)

        d_hidden = (d_logits @ p["output_weights"].T) * xp.astype(hidden > 0, hidden.dtype)
        d_standard = keep * (d_hidden @ p["hidden_weights"].T)
        d_standard -= xp.mean(d_standard, axis=0) + standard * xp.mean(d_standard * standard, axis=0)
        d_pooled = d_standard / spread * gain / (1 + gain * pooled)
        d_codes = pool_gradient(path[-1], pooled, d_pooled)

        weight, owner = self.settings.ownership_weight, gain[0] * self.membership
        attention = self._attention(batch.features, path[-1].shape[1])
        ownership_loss, d_owned = _ownership_loss(in_bag @ (attention @ path[-1])[:, 0, :] @ owner, labels)
        d_codes += attention.mT * (weight * in_bag.T @ d_owned @ owner.T)[:, None, :]

        d_atoms, d_sparsity = coder.gradients(batch.features, path, d_codes)
        of = {
            "atoms": d_atoms,
            "log_sparsity": d_sparsity * coder.sparsity,
            "hidden_weights": (keep * standard).T @ d_hidden,
            "hidden_bias": xp.sum(d_hidden, axis=0),
            "output_weights": hidden.T @ d_logits,
            "output_bias": xp.sum(d_logits, axis=0),
        }
        return Gradients(
            loss + weight * ownership_loss, of, mean, variance, len(batch.labels), len(batch.bag_of)
        )

    def _attention(self, features: Array, n_positions: int) -> Array:
        """How much each position counts for ownership, ``(n_instances, 1, n_positions)``, summing to 1."""
        first = (features.shape[1] - n_positions) // 2
        weights = self.prominence(features)[:, None, first : first + n_positions] + 1e-9
        return weights / namespace(weights).sum(weights, axis=2, keepdims=True)


def coder_of(parameters: dict[str, Array], step: float, depth: int) -> Coder:
    """The coder that has these parameters."""
    atoms = parameters["atoms"]
    return Coder(atoms, namespace(atoms).exp(parameters["log_sparsity"]), step, depth)


def like(array: Array, values: Array) -> Array:
    """Host `values` with the type of `array`, on its device."""
    return namespace(array).astype(beside(array, values), array.dtype)


def _label_loss(logits: Array, in_bag: Array, labels: Array) -> tuple[Array, Array]:
    """Mean cross-entropy of the bags' soft maxima, and its gradient in the instances' logits."""
    xp = namespace(logits)
    masked = logits[None, :, :] - 1e4 * (1 - in_bag[:, :, None])
    peak = xp.max(masked, axis=1)
    odds = xp.exp(xp.clip(masked - peak[:, None, :], -60.0, 0.0))
    total = xp.sum(odds, axis=1)
    bag_logits = peak + xp.log(total)
    loss = xp.mean(xp.logaddexp(bag_logits, xp.zeros_like(bag_logits)) - labels * bag_logits)
    d_bags = (sigmoid(bag_logits) - labels) / math.prod(labels.shape)
    return loss, xp.sum((d_bags / total)[:, None, :] * odds, axis=0)


def _ownership_loss(owned: Array, labels: Array) -> tuple[Array, Array]:
    """Cross-entropy of the labels against each class's share of a bag's codes, and its gradient."""
    xp, n_bags = namespace(owned), labels.shape[0]
    owned = owned + 1.0
    total = xp.sum(owned, axis=1, keepdims=True)
    loss = -xp.sum(labels * xp.log(owned / total)) / n_bags
    return loss, (xp.sum(labels, axis=1, keepdims=True) / total - labels / owned) / n_bags
