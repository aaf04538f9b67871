"""The coder that models serve: a fixed number of FISTA steps, and the gradient through them.

A fixed depth costs the same on every window, needs no test for convergence that would stall a GPU, and can
be differentiated exactly, so the head is trained on the very codes that it will see.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sigwatch.backend import Array, Floats, namespace, on_cuda, zeros
from sigwatch.coding import cuda
from sigwatch.coding.operators import correlate, correlate_codes, gram_table, pad_frames, synthesise


def safe_step(atoms: Floats) -> float:
    """The reciprocal of the largest eigenvalue of ``DᵀD``, which the DFT over time makes block-diagonal."""
    spectra = np.fft.rfft(atoms, 8 * atoms.shape[1], axis=1).transpose(1, 0, 2)
    return 1 / float(np.linalg.svd(spectra, compute_uv=False).max()) ** 2


def momenta(depth: int) -> list[float]:
    """FISTA's extrapolation weights, one before each step but the first."""
    t, weights = 1.0, []
    for _ in range(depth - 1):
        t_next = (1 + math.sqrt(1 + 4 * t * t)) / 2
        weights.append((t - 1) / t_next)
        t = t_next
    return weights


@dataclass(frozen=True)
class Coder:
    """Takes `depth` steps towards the minimum of ``½‖x − D∗z‖² + Σₖ λₖ‖zₖ‖₁`` over ``z ≥ 0``.

    Attributes
    ----------
    atoms
        D, ``(n_atoms, n_lags, n_bands)``.
    sparsity
        λ, ``(n_atoms,)``.
    step
        See `safe_step`.
    """

    atoms: Array
    sparsity: Array
    step: float
    depth: int

    @cached_property
    def _table(self) -> Array:
        return gram_table(self.atoms)

    def encode(self, signals: Array) -> Array:
        """The codes ``(n_bags, n_positions, n_atoms)`` of signals ``(n_bags, n_frames, n_bands)``."""
        return self.iterates(signals)[-1]

    def iterates(self, signals: Array) -> list[Array]:
        """The codes after each step."""
        drive = correlate(self.step * self.atoms, signals)
        drive -= self.step * self.sparsity
        point = namespace(drive).maximum(drive, zeros(drive, ()))
        path = [point]
        for momentum in [*momenta(self.depth), 0.0][1:]:
            # Rows of the Gram table act as atoms, so sparse codes are cheap.
            overlap = synthesise(self._table, point)
            codes, point = proximal_step(path[-1], point, drive, overlap, self.step, momentum)
            path.append(codes)
        return path

    def gradients(self, signals: Array, path: list[Array], d_codes: Array) -> tuple[Array, Array]:
        """The gradients in `atoms` and `sparsity` of a loss whose gradient in the codes is `d_codes`.

        `path` is what `iterates` gave for `signals`.
        """
        xp, reach = namespace(signals), self.atoms.shape[1] - 1
        d_table, d_drive = xp.zeros_like(self._table), xp.zeros_like(d_codes)
        d_earlier = 0.0  # what a later extrapolation owes to the iterate before the current one
        for n, momentum in reversed(list(enumerate(momenta(self.depth), start=1))):
            d_active = d_codes * xp.astype(path[n] > 0, d_codes.dtype)
            d_drive += d_active
            d_table -= correlate_codes(_extrapolate(path[:n], momentum), pad_frames(d_active, reach))
            d_point = d_active - self.step * _trimmed(synthesise(self._table, d_active), d_active)
            d_codes, d_earlier = (1 + momentum) * d_point + d_earlier, -momentum * d_point
        d_drive += d_codes * xp.astype(path[0] > 0, d_codes.dtype)

        # The table is bilinear in the atoms: one term for each side of the inner product.
        d_atoms = correlate_codes(d_drive, signals) + correlate_codes(d_table, pad_frames(self.atoms, reach))
        d_atoms += synthesise(self.atoms, d_table)[:, reach : 2 * reach + 1, :]
        return self.step * d_atoms, -self.step * xp.sum(d_drive, axis=(0, 1))


def proximal_step(
    codes: Array, point: Array, drive: Array, overlap: Array, step: float, momentum: float
) -> tuple[Array, Array]:
    """One FISTA step from `point`: the next codes, and the next point, which lies `momentum` beyond them.

    `drive` is ``step·(Dᵀx − λ)``, and `overlap` is ``DᵀD·point`` with a margin at both ends of each bag.
    """
    xp = namespace(codes)
    if on_cuda(codes) and codes.dtype == xp.float32:
        return cuda.proximal_step(xp, codes, point, drive, overlap, step, momentum)
    moved = _trimmed(overlap, codes) * -step
    moved += point
    moved += drive
    next_codes = xp.maximum(moved, zeros(codes, ()))
    return next_codes, _extrapolate([codes, next_codes], momentum)


def _trimmed(padded: Array, like: Array) -> Array:
    margin = (padded.shape[1] - like.shape[1]) // 2
    return padded[:, margin : margin + like.shape[1], :]


def _extrapolate(path: list[Array], momentum: float) -> Array:
    return path[-1] + momentum * (path[-1] - path[-2]) if momentum else path[-1]
