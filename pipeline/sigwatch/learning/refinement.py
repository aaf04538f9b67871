"""The second stage: atoms and head learn together from the label loss, through the coder that is served.

This is task-driven dictionary learning (Mairal, Bach and Ponce, 2012) on an unrolled solver. The loss is

    cross-entropy(labels, log Σᵢ exp(logitsᵢ))  +  ownership_weight · cross-entropy(labels, code shares)

where the sum runs over the instances of a bag. The second term asks that a bag's codes fall on the atoms of
its own classes. Without it the atoms would soon belong to no class, and could not explain a detection.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sigwatch.backend import Array, Floats, beside, namespace, to_host, zeros
from sigwatch.coding.unrolled import Coder, safe_step
from sigwatch.detection.head import Head, pool, pool_gradient, sigmoid
from sigwatch.learning.adam import Adam
from sigwatch.learning.bags import Batch
from sigwatch.learning.recipe import RefinementSettings

KNEE = 0.15
"""Pooled statistics count linearly up to this share of their typical size, and logarithmically above."""
STEP_REFRESH = 25
"""The coder's step is fitted to the atoms after this many updates."""
SPREAD_FLOOR = 1e-3
MEMORY = 0.98
"""Of the running mean and variance that replace a batch's own once training is over."""


class Gradients(NamedTuple):
    """The loss on a batch and its gradient in each parameter, with the batch's moments."""

    loss: Array
    of: dict[str, Array]
    mean: Array
    variance: Array


class Refiner:
    """Holds the parameters during the second stage. All arrays stay on the device of `atoms`.

    Parameters
    ----------
    membership
        ``(n_atoms, n_classes)``: 1 where the atom is the class's own.
    sample
        Features that set the scale of the pooled statistics.
    prominence
        Gives, for features, how much each frame shows of its instance's sound: ``(n_instances, n_frames)``.
    """

    def __init__(
        self,
        atoms: Array,
        sparsity: float,
        membership: Floats,
        sample: Array,
        settings: RefinementSettings,
        rng: np.random.Generator,
        prominence: Callable[[Array], Array],
    ) -> None:
        xp, (n_atoms, n_classes), n_hidden = namespace(atoms), membership.shape, settings.hidden_units
        self._settings, self._rng, self._prominence, self._first_atoms = settings, rng, prominence, atoms
        self._membership = self._like(atoms, membership)
        self._step = safe_step(to_host(atoms))
        self.parameters = {"atoms": atoms, "log_sparsity": zeros(atoms, (n_atoms,)) + math.log(sparsity)}

        pooled = pool(self.coder().encode(sample)) / self._step
        typical = xp.mean(xp.reshape(pooled, (pooled.shape[0], -1, n_atoms)), axis=(0, 2))
        self._gain = self._like(atoms, np.repeat(1 / (KNEE * to_host(typical) + 1e-6), n_atoms))
        compressed = xp.log1p(self._gain * pooled)
        self._mean, self._variance = xp.mean(compressed, axis=0), xp.var(compressed, axis=0)

        n_inputs = pooled.shape[1]
        self.parameters |= {
            "hidden_weights": self._like(atoms, rng.normal(0, 0.6 / n_inputs**0.5, (n_inputs, n_hidden))),
            "hidden_bias": zeros(atoms, (n_hidden,)),
            "output_weights": self._like(atoms, rng.normal(0, 0.6 / n_hidden**0.5, (n_hidden, n_classes))),
            "output_bias": zeros(atoms, (n_classes,)) - 2.0,
        }
        decay = dict.fromkeys(("hidden_weights", "output_weights"), settings.weight_decay)
        self._adam = Adam(settings.learning_rate, settings.steps, decay)

    def coder(self) -> Coder:
        """The coder as it stands."""
        atoms = self.parameters["atoms"]
        return Coder(
            atoms, namespace(atoms).exp(self.parameters["log_sparsity"]), self._step, self._settings.depth
        )

    def head(self) -> Head:
        """The head as it stands, with the standardisation of its inputs folded into its weights."""
        p = self.parameters
        weights = p["hidden_weights"] / (self._variance[:, None] + SPREAD_FLOOR) ** 0.5
        bias = p["hidden_bias"] - self._mean @ weights
        return Head(self._gain / self._step, weights, bias, p["output_weights"], p["output_bias"])

    def learn(self, batch: Batch) -> None:
        """One update."""
        xp, dropout = namespace(batch.features), self._settings.dropout
        kept = self._rng.random((len(batch.bag_of), self._gain.shape[0])) >= dropout
        gradients = self.gradients(batch, self._like(self._gain, kept / (1 - dropout)))
        self._mean = MEMORY * self._mean + (1 - MEMORY) * gradients.mean
        self._variance = MEMORY * self._variance + (1 - MEMORY) * gradients.variance
        self.parameters = self._adam.updated(self.parameters, gradients.of)
        atoms = self.parameters["atoms"]
        atoms = atoms + self._adam.rate * self._settings.anchor * (self._first_atoms - atoms)
        self.parameters["atoms"] = atoms / (xp.sum(atoms * atoms, axis=(1, 2), keepdims=True) + 1e-12) ** 0.5
        if self._adam.n_updates % STEP_REFRESH == 0:
            self._step = safe_step(to_host(self.parameters["atoms"]))

    def gradients(self, batch: Batch, keep: Array) -> Gradients:
        """Forward and back. `keep` scales the head's inputs, ``(n_instances, 3 * n_atoms)``, for dropout."""
        xp, p, coder = namespace(batch.features), self.parameters, self.coder()
        labels = self._like(keep, batch.labels)
        in_bag = self._like(keep, np.arange(len(batch.labels))[:, None] == batch.bag_of)

        path = coder.iterates(batch.features)
        pooled = pool(path[-1])
        gain = self._gain / self._step  # codes grow with the step, and the head should not notice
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

        weight, owner = self._settings.ownership_weight, gain[0] * self._membership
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
        return Gradients(loss + weight * ownership_loss, of, mean, variance)

    def _attention(self, features: Array, n_positions: int) -> Array:
        """How much each position counts for ownership, ``(n_instances, 1, n_positions)``, summing to 1."""
        first = (features.shape[1] - n_positions) // 2
        weights = self._prominence(features)[:, None, first : first + n_positions] + 1e-9
        return weights / namespace(weights).sum(weights, axis=2, keepdims=True)

    @staticmethod
    def _like(like: Array, values: Array) -> Array:
        return namespace(like).astype(beside(like, values), like.dtype)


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
