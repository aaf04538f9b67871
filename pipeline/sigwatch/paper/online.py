"""The paper's objective on a stream of mini-batches, in memory that does not grow with the data.

Each batch is coded and then forgotten. What the atoms need of it is kept as a running mean of `Statistics` in
which old batches, coded with worse atoms, fade (Mairal et al., "Online learning for matrix factorization and
sparse coding", 2010).
"""

from collections.abc import Iterable

import numpy as np

from sigwatch.backend import Array, beside, namespace, to_host, zeros
from sigwatch.errors import UsageError
from sigwatch.paper.codes import Batch
from sigwatch.paper.dictionary import Dictionary, Statistics
from sigwatch.paper.problem import Problem
from sigwatch.paper.projection import Projection
from sigwatch.paper.start import draw_atoms, fitted_codes, unit_norm

ATOM_STEPS = 6
PROJECTION_STEPS = 10
FADING = 3
"""Batch `t` of `T` ends with a weight of about ``(t / T) ** FADING``."""
PATIENCE = 3
"""An atom is drawn afresh once it has gone unused in this many batches in a row that had its class."""


def learn_dictionary(
    batches: Iterable[tuple[Array, Array]],
    *,
    n_classes: int,
    atoms_per_class: int,
    n_shared: int,
    n_lags: int,
    sparsity: float,
    seed: int,
    label_weight: float = 0.01,
    rank_weight: float = 0.01,
) -> Array:
    """Unit-norm atoms ``(n_shared + n_classes * atoms_per_class, n_lags, n_bands)`` for non-negative codes.

    The shared atoms come first, then each class's. They are on the device of the signals.

    Parameters
    ----------
    batches
        Signals ``(n_bags, n_frames, n_bands)`` with their labels ``(n_bags, n_classes)``, read once.
    sparsity, label_weight, rank_weight
        λ, η and μ of `sigwatch.paper`. λ is that of the label-free problem ``½‖x − D∗z‖² + λ‖z‖₁``.
    """
    problem = Problem(
        n_classes=n_classes,
        atoms_per_class=atoms_per_class,
        n_shared=n_shared,
        sparsity=sparsity,
        label_weight=label_weight,
        rank_weight=rank_weight,
    )
    learner = None
    for signals, labels in batches:
        xp = namespace(signals)
        labels = xp.astype(beside(signals, to_host(labels)), signals.dtype)
        batch = Batch(signals, labels, xp.ones_like(signals[:, n_lags - 1 :, 0], dtype=xp.bool))
        learner = learner or OnlineLearner(
            problem, zeros(signals, (problem.n_atoms, n_lags, signals.shape[2])), seed
        )
        learner.learn(batch)
    if learner is None:
        raise UsageError("there is nothing to learn from: give at least one batch of recordings")
    return learner.finished_atoms()


class OnlineLearner:
    """Takes the five blocks once for each batch. `blank` is zeros of the atoms' shape and device."""

    def __init__(self, problem: Problem, blank: Array, seed: int) -> None:
        self._problem, self._atoms = problem, blank
        self._rng = np.random.default_rng(seed)
        self._projection = Projection(problem, blank)
        self._statistics: Statistics | None = None
        self._idle = np.full(problem.n_atoms, PATIENCE)
        self._n_batches = 0

    def learn(self, batch: Batch) -> None:
        xp, problem = namespace(self._atoms), self._problem
        self._redraw_idle_atoms(batch)
        codes = fitted_codes(problem, self._atoms, batch)
        self._projection.update(codes.pooled, batch.labels, PROJECTION_STEPS)
        codes.update(self._atoms, self._projection, n_sweeps=1)
        fresh, share = codes.statistics(), (1 + FADING) / (1 + FADING + self._n_batches)
        self._statistics = fresh if self._statistics is None else self._statistics.blend(fresh, share)
        dictionary = Dictionary(problem, self._atoms)
        dictionary.update(self._statistics, ATOM_STEPS)
        self._atoms = dictionary.atoms
        self._n_batches += 1
        used = to_host(xp.any(codes.pooled > 0, axis=(0, 2)))
        had_chance = np.append(True, to_host(batch.labels).any(axis=0))[problem.owners]
        self._idle = np.where(used, 0, self._idle + had_chance)

    def finished_atoms(self) -> Array:
        """At unit norm. Those that have nothing to show, such as a class's that never came, are noise."""
        xp = namespace(self._atoms)
        noise = xp.astype(
            beside(self._atoms, self._rng.standard_normal(self._atoms.shape)), self._atoms.dtype
        )
        return unit_norm(xp.where(_is_blank(self._atoms), noise, self._atoms))

    def _redraw_idle_atoms(self, batch: Batch) -> None:
        idle = self._idle >= PATIENCE
        if not idle.any():
            return
        xp, drawn = namespace(self._atoms), draw_atoms(self._problem, batch, self._rng)
        idle &= ~to_host(_is_blank(drawn)).ravel()
        self._atoms = xp.where(beside(drawn, idle)[:, None, None], drawn, self._atoms)
        self._idle[idle] = 0


def _is_blank(atoms: Array) -> Array:
    xp = namespace(atoms)
    return xp.sum(atoms * atoms, axis=(1, 2), keepdims=True) < 1e-8
