"""The second stage: atoms and head learn together from the label loss, through the coder that is served.

This is task-driven dictionary learning (Mairal, Bach and Ponce, 2012) on an unrolled solver.
"""

import math
from collections.abc import Callable

import numpy as np

from sigwatch.backend import Array, Floats, namespace, to_host, zeros
from sigwatch.coding.unrolled import Coder, safe_step
from sigwatch.detection.head import Head, pool
from sigwatch.learning.adam import Adam
from sigwatch.learning.loss import SPREAD_FLOOR, Gradients, Loss, coder_of, like
from sigwatch.learning.recipe import RefinementSettings

KNEE = 0.15
"""Pooled statistics count linearly up to this share of their typical size, and logarithmically above."""
STEP_REFRESH = 25
"""The coder's step is fitted to the atoms after this many updates."""
MEMORY = 0.98
"""Of the running mean and variance that replace a batch's own once training is over."""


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
        self._settings, self._prominence, self._first_atoms = settings, prominence, atoms
        self._membership = like(atoms, membership)
        self._step = safe_step(to_host(atoms))
        self.parameters = {"atoms": atoms, "log_sparsity": zeros(atoms, (n_atoms,)) + math.log(sparsity)}

        pooled = pool(self.coder().encode(sample)) / self._step
        typical = xp.mean(xp.reshape(pooled, (pooled.shape[0], -1, n_atoms)), axis=(0, 2))
        self._gain = like(atoms, np.repeat(1 / (KNEE * to_host(typical) + 1e-6), n_atoms))
        compressed = xp.log1p(self._gain * pooled)
        self._mean, self._variance = xp.mean(compressed, axis=0), xp.var(compressed, axis=0)

        n_inputs = pooled.shape[1]
        self.parameters |= {
            "hidden_weights": like(atoms, rng.normal(0, 0.6 / n_inputs**0.5, (n_inputs, n_hidden))),
            "hidden_bias": zeros(atoms, (n_hidden,)),
            "output_weights": like(atoms, rng.normal(0, 0.6 / n_hidden**0.5, (n_hidden, n_classes))),
            "output_bias": zeros(atoms, (n_classes,)) - 2.0,
        }
        decay = dict.fromkeys(("hidden_weights", "output_weights"), settings.weight_decay)
        self._adam = Adam(settings.learning_rate, settings.steps, decay)

    def coder(self) -> Coder:
        """The coder as it stands."""
        return coder_of(self.parameters, self._step, self._settings.depth)

    def head(self) -> Head:
        """The head as it stands, with the standardisation of its inputs folded into its weights."""
        p = self.parameters
        weights = p["hidden_weights"] / (self._variance[:, None] + SPREAD_FLOOR) ** 0.5
        bias = p["hidden_bias"] - self._mean @ weights
        return Head(self._gain / self._step, weights, bias, p["output_weights"], p["output_bias"])

    def loss(self) -> Loss:
        """The loss as it stands."""
        return Loss(
            self.parameters, self._step, self._gain, self._membership, self._settings, self._prominence
        )

    def update(self, gradients: Gradients) -> None:
        """Take one step along the gradients of `loss`."""
        xp = namespace(self._gain)
        self._mean = MEMORY * self._mean + (1 - MEMORY) * gradients.mean
        self._variance = MEMORY * self._variance + (1 - MEMORY) * gradients.variance
        self.parameters = self._adam.updated(self.parameters, gradients.of)
        atoms = self.parameters["atoms"]
        atoms = atoms + self._adam.rate * self._settings.anchor * (self._first_atoms - atoms)
        self.parameters["atoms"] = atoms / (xp.sum(atoms * atoms, axis=(1, 2), keepdims=True) + 1e-12) ** 0.5
        if self._adam.n_updates % STEP_REFRESH == 0:
            self._step = safe_step(to_host(self.parameters["atoms"]))
