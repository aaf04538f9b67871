"""The convolution of atoms with codes, and its two adjoints.

One axis order serves the whole library, with time before bands so that a patch is contiguous:

========  ===================================
signals   ``(n_bags, n_frames, n_bands)``
atoms     ``(n_atoms, n_lags, n_bands)``
codes     ``(n_bags, n_positions, n_atoms)``
========  ===================================

Every atom lies wholly inside the signal, so ``n_positions = n_frames - n_lags + 1``. No edge is then
special, and the inner product of two placed atoms depends only on their lag: see `gram_table`.
"""

import numpy as np

from sigwatch.backend import Array, namespace, on_host, zeros
from sigwatch.coding.kernels import gather_patches, scatter_atoms

SPARSE_SHARE = 0.35
"""Below this share of non-zero codes, the CPU kernels that skip zeros beat a dense product."""


def _is_sparse(codes: Array) -> bool:
    return on_host(codes) and np.count_nonzero(codes != 0) < SPARSE_SHARE * codes.size


def patches(signals: Array, n_lags: int) -> Array:
    """Every run of `n_lags` frames as a row, ``(n_bags * n_positions, n_lags * n_bands)``."""
    xp = namespace(signals)
    _, n_frames, n_bands = signals.shape
    if on_host(signals):
        runs = np.lib.stride_tricks.sliding_window_view(signals, n_lags, axis=1).swapaxes(2, 3)
        return np.ascontiguousarray(runs).reshape(-1, n_lags * n_bands)
    n_positions = n_frames - n_lags + 1
    runs = xp.concat([signals[:, lag : lag + n_positions, :] for lag in range(n_lags)], axis=2)
    return xp.reshape(runs, (-1, n_lags * n_bands))


def synthesise(atoms: Array, codes: Array) -> Array:
    """The signals that `codes` describe: ``x[t] = Σₖ Σₗ z[t − l, k] d[k, l]``."""
    xp = namespace(codes)
    n_atoms, n_lags, n_bands = atoms.shape
    n_bags, n_positions, _ = codes.shape
    signals = zeros(codes, (n_bags, n_positions + n_lags - 1, n_bands))
    if _is_sparse(codes):
        scatter_atoms(np.ascontiguousarray(atoms, codes.dtype), np.ascontiguousarray(codes), signals)
        return signals
    pieces = xp.reshape(codes, (-1, n_atoms)) @ xp.reshape(atoms, (n_atoms, -1))
    pieces = xp.reshape(pieces, (n_bags, n_positions, n_lags, n_bands))
    for lag in range(n_lags):
        signals[:, lag : lag + n_positions, :] += pieces[:, :, lag, :]
    return signals


def correlate(atoms: Array, signals: Array) -> Array:
    """The adjoint of `synthesise` in the codes: each atom's inner product with each patch."""
    xp = namespace(signals)
    n_atoms, n_lags, _ = atoms.shape
    products = patches(signals, n_lags) @ xp.reshape(atoms, (n_atoms, -1)).T
    return xp.reshape(products, (signals.shape[0], signals.shape[1] - n_lags + 1, n_atoms))


def correlate_codes(codes: Array, signals: Array) -> Array:
    """The adjoint of `synthesise` in the atoms: the patches summed with the codes as weights."""
    xp = namespace(signals)
    _, n_positions, n_atoms = codes.shape
    n_lags = signals.shape[1] - n_positions + 1
    if _is_sparse(codes):
        sums = zeros(signals, (n_atoms, n_lags, signals.shape[2]))
        gather_patches(np.ascontiguousarray(codes, sums.dtype), np.ascontiguousarray(signals), sums)
        return sums
    sums = xp.reshape(codes, (-1, n_atoms)).T @ patches(signals, n_lags)
    return xp.reshape(sums, (n_atoms, n_lags, -1))


def pad_frames(array: Array, n_frames: int) -> Array:
    """`array` with `n_frames` zeros at both ends of its second axis."""
    margin = zeros(array, (array.shape[0], n_frames, array.shape[2]))
    return namespace(array).concat([margin, array, margin], axis=1)


def gram_table(atoms: Array) -> Array:
    """Inner products of all pairs of atoms at all lags, ``(n_atoms, 2 * n_lags - 1, n_atoms)``.

    Entry ``[k, n_lags - 1 + s, j]`` pairs atom `k` with atom `j` placed `s` frames later. So ``table[k]`` is
    what a unit code of atom `k` adds to the correlations around it, as one contiguous run.
    """
    return correlate(atoms, pad_frames(atoms, atoms.shape[1] - 1))
