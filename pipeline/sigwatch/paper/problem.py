"""What is to be learned: whose each atom is, where it may lie, and the weights of the objective."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sigwatch.backend import Array, namespace, zeros

Loss = Literal["cross-entropy", "hinge"]
Pooling = Literal["average", "max", "learnable"]
ProjectionShape = Literal["block-diagonal", "full"]


@dataclass(frozen=True, kw_only=True)
class Problem:
    """One instance of the objective. Atoms come in groups: the shared ones first, then class by class.

    An atom narrower than the bags may lie at any of `n_offsets` bands. `place` turns it into that many
    full-height atoms, after which the operators that shift along time alone serve both axes.
    """

    n_classes: int
    atoms_per_class: int
    n_shared: int
    sparsity: float
    label_weight: float
    rank_weight: float
    n_offsets: int = 1
    signed: bool = False
    loss: Loss = "cross-entropy"
    pooling: Pooling = "average"
    projection: ProjectionShape = "block-diagonal"
    extrapolation: float = 0.95

    @property
    def n_atoms(self) -> int:
        return self.n_shared + self.n_classes * self.atoms_per_class

    @property
    def n_placed(self) -> int:
        return self.n_atoms * self.n_offsets

    @property
    def owners(self) -> NDArray[np.intp]:
        """For each atom, 0 if it is shared and otherwise 1 more than its class."""
        return np.repeat(
            np.arange(1 + self.n_classes), [self.n_shared] + [self.atoms_per_class] * self.n_classes
        )

    @property
    def groups(self) -> list[slice]:
        """The atoms of each owner that has any."""
        edges = sorted({0, *range(self.n_shared, self.n_atoms + 1, self.atoms_per_class)})
        return [slice(*pair) for pair in pairwise(edges)]

    def divided(self, scale: float) -> "Problem":
        """The same problem for bags divided by `scale`. Its objective is ``scale²`` smaller."""
        label_weight, rank_weight = self.label_weight / scale**2, self.rank_weight / scale**2
        return replace(
            self, sparsity=self.sparsity / scale, label_weight=label_weight, rank_weight=rank_weight
        )

    def placed(self, group: slice) -> slice:
        """Where `place` puts the atoms of `group`: all of them at the first offset, then at the next."""
        return slice(group.start * self.n_offsets, group.stop * self.n_offsets)

    def place(self, atoms: Array) -> Array:
        """Every atom at every offset, ``(n_atoms * n_offsets, n_lags, n_bands)``."""
        if self.n_offsets == 1:
            return atoms
        xp = namespace(atoms)
        _, n_lags, height = atoms.shape
        n_bands = height + self.n_offsets - 1
        copies = zeros(atoms, (self.n_offsets, self.n_atoms, n_lags, n_bands))
        for offset in range(self.n_offsets):
            copies[offset, :, :, offset : offset + height] = atoms
        return xp.concat([xp.reshape(copies[:, group, :, :], (-1, n_lags, n_bands)) for group in self.groups])

    def gather(self, placed: Array) -> Array:
        """The adjoint of `place`."""
        if self.n_offsets == 1:
            return placed
        xp = namespace(placed)
        _, n_lags, n_bands = placed.shape
        height = n_bands - self.n_offsets + 1
        shape = (self.n_offsets, -1, n_lags, n_bands)
        copies = xp.concat(
            [xp.reshape(placed[self.placed(group), ...], shape) for group in self.groups], axis=1
        )
        return sum(copies[offset, :, :, offset : offset + height] for offset in range(self.n_offsets))
