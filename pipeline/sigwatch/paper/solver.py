"""The paper's training algorithm: all five blocks in turn, over bags that are all in memory."""

from collections.abc import Sequence

from sigwatch.backend import Array, namespace
from sigwatch.paper.codes import Batch
from sigwatch.paper.dictionary import Dictionary, Statistics
from sigwatch.paper.problem import Problem
from sigwatch.paper.projection import Projection, label_loss
from sigwatch.paper.start import fitted_codes

ATOM_STEPS = 5
CODE_SWEEPS = 3
PROJECTION_STEPS = 20


class Solver:
    """The state of BPG-M, from the given `atoms` on."""

    def __init__(self, problem: Problem, atoms: Array, batches: Sequence[Batch]) -> None:
        self.problem = problem
        self.dictionary = Dictionary(problem, atoms)
        self.codes = [fitted_codes(problem, atoms, batch) for batch in batches]
        self.projection = Projection(problem, atoms)
        self._xp = namespace(atoms)
        self._labels = self._xp.concat([batch.labels for batch in batches])
        self._statistics = self._measure()

    def run_epoch(self) -> None:
        """Shared atoms, class atoms, shared codes, class codes, projection."""
        self.dictionary.update(self._statistics, ATOM_STEPS)
        for codes in self.codes:
            codes.update(self.dictionary.atoms, self.projection, CODE_SWEEPS)
        self.projection.update(self._pooled(), self._labels, PROJECTION_STEPS)
        self._statistics = self._measure()

    def objective(self) -> float:
        problem = self.problem
        losses = label_loss(self.projection.logits(self._pooled()), self._labels, problem.loss)
        penalties = problem.sparsity * sum(codes.l1_norm() for codes in self.codes)
        penalties += problem.label_weight * self._xp.sum(losses)
        return float(
            self._statistics.fidelity(problem.place(self.dictionary.atoms))
            + penalties / self._labels.shape[0]
            + problem.rank_weight * self.dictionary.nuclear_norm()
        )

    def _pooled(self) -> Array:
        return self._xp.concat([codes.pooled for codes in self.codes], axis=2)

    def _measure(self) -> Statistics:
        first, *rest = self.codes
        mean, n_bags = first.statistics(), first.batch.labels.shape[0]
        for codes in rest:
            n_bags += codes.batch.labels.shape[0]
            mean = mean.blend(codes.statistics(), codes.batch.labels.shape[0] / n_bags)
        return mean
