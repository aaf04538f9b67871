"""The blocks of the shared and the class atoms. They see the data only through `Statistics`."""

from functools import partial
from typing import NamedTuple

from sigwatch.backend import Array, namespace
from sigwatch.coding.operators import correlate, pad_frames
from sigwatch.paper.bpgm import TINY, Block
from sigwatch.paper.problem import Problem
from sigwatch.paper.proximal import into_unit_ball, towards_low_rank


class Statistics(NamedTuple):
    """With the codes fixed, the bags' mean ``F / 4`` is ``½ dᵀ A d − bᵀ d + c`` in the placed atoms.

    Its size does not depend on how many bags there were.
    """

    table: Array
    """`A` as ``(n_placed, 2 * n_lags - 1, n_placed)``, laid out like `gram_table`."""
    target: Array
    """`b`, in the shape of the placed atoms."""
    energy: Array
    """`c`."""

    def blend(self, other: "Statistics", share: float) -> "Statistics":
        """The weighted mean in which `other` counts for `share`."""
        return Statistics(*(mine + share * (theirs - mine) for mine, theirs in zip(self, other, strict=True)))

    def fidelity(self, placed: Array) -> Array:
        xp = namespace(placed)
        return xp.sum(placed * (multiply(self.table, placed) / 2 - self.target)) + self.energy


def multiply(table: Array, placed: Array) -> Array:
    """``A d``, for the rows of `A` in `table`: a correlation along the lags, band by band."""
    xp = namespace(placed)
    by_band = pad_frames(xp.permute_dims(placed, (2, 1, 0)), placed.shape[1] - 1)
    return xp.permute_dims(correlate(table, by_band), (2, 1, 0))


class Dictionary:
    """Atoms ``(n_atoms, n_lags, height)`` that are being learned."""

    def __init__(self, problem: Problem, atoms: Array) -> None:
        self._problem = problem
        spans = [slice(0, problem.n_shared), slice(problem.n_shared, problem.n_atoms)]
        self._blocks = [
            (span, Block(atoms[span, ...], problem.extrapolation)) for span in spans if span.stop > span.start
        ]

    @property
    def atoms(self) -> Array:
        values = [block.value for _, block in self._blocks]
        return namespace(values[0]).concat(values)

    def gradient(self, statistics: Statistics, atoms: Array) -> Array:
        """Of the fidelity."""
        return self._problem.gather(
            multiply(statistics.table, self._problem.place(atoms)) - statistics.target
        )

    def majoriser(self, statistics: Statistics, span: slice) -> Array:
        """``|A| 1`` within the block `span`: valid by Gershgorin, and never above ``|T|ᵀ |T| 1``."""
        xp = namespace(statistics.table)
        ones = xp.zeros_like(self.atoms)
        ones[span, ...] = 1.0
        sums = self._problem.gather(multiply(xp.abs(statistics.table), self._problem.place(ones)))
        return sums[span, ...] + TINY

    def update(self, statistics: Statistics, n_steps: int) -> None:
        """Lower the fidelity and the nuclear norm, taking the two blocks in turn."""
        majorisers = [self.majoriser(statistics, span) for span, _ in self._blocks]
        for _ in range(n_steps):
            for (span, block), majoriser in zip(self._blocks, majorisers, strict=True):
                block.step(majoriser, partial(self._descend, statistics, span, majoriser))

    def _descend(self, statistics: Statistics, span: slice, majoriser: Array, point: Array) -> Array:
        atoms = self.atoms
        atoms[span, ...] = point
        wanted = point - self.gradient(statistics, atoms)[span, ...] / majoriser
        if span.stop == self._problem.n_shared and self._problem.rank_weight > 0:
            return towards_low_rank(wanted, majoriser, self._problem.rank_weight)
        return into_unit_ball(wanted, majoriser)

    def nuclear_norm(self) -> Array:
        """Of the shared atoms."""
        xp = namespace(self.atoms)
        shared = xp.reshape(self.atoms, (self._problem.n_atoms, -1))[: self._problem.n_shared, :]
        return xp.sum(xp.linalg.svd(shared, full_matrices=False)[1])
