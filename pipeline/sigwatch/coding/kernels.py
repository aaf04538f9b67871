"""CPU kernels that do work only where a code is not zero.

With time before bands, an atom and the patch under it are both one contiguous run, so every inner loop
here is a vectorised ``a += w * b``. Importing this module loads Numba.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from sigwatch.backend import Floats

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(function: Kernel) -> Kernel:
    """Compile on first use, for one thread, and keep the result on disk if any cache folder is writable."""
    options = {"nogil": True, "fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
    try:
        return cast(Kernel, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Kernel, numba.njit(**options)(function))


@compiled
def _add_scaled(target: Floats, weight: float, source: Floats) -> None:
    for i in range(len(source)):
        target[i] += weight * source[i]


@compiled
def scatter_atoms(atoms: Floats, codes: Floats, signals: Floats) -> None:
    """Add each atom to `signals` wherever its code says, four at a time to save passes over the patch."""
    n_bags, n_positions, n_atoms = codes.shape
    n_bands = signals.shape[2]
    runs = atoms.reshape(n_atoms, -1)
    active = np.empty(n_atoms, np.intp)
    for bag in range(n_bags):
        signal = signals[bag].reshape(-1)
        for position in range(n_positions):
            z, n_active = codes[bag, position], 0
            for k in range(n_atoms):
                active[n_active] = k
                n_active += z[k] != 0
            patch = signal[position * n_bands : position * n_bands + runs.shape[1]]
            for j in range(0, n_active - 3, 4):
                a, b, c, d = active[j], active[j + 1], active[j + 2], active[j + 3]
                za, zb, zc, zd = z[a], z[b], z[c], z[d]
                ra, rb, rc, rd = runs[a], runs[b], runs[c], runs[d]
                for i in range(len(patch)):
                    patch[i] += za * ra[i] + zb * rb[i] + zc * rc[i] + zd * rd[i]
            for k in active[n_active - n_active % 4 : n_active]:
                _add_scaled(patch, z[k], runs[k])


@compiled
def gather_patches(codes: Floats, signals: Floats, sums: Floats) -> None:
    """Add to each atom's entry of `sums` the patches under its codes, weighted by them."""
    n_bags, n_positions, n_atoms = codes.shape
    n_bands = signals.shape[2]
    runs = sums.reshape(n_atoms, -1)
    active = np.empty(n_positions, np.intp)
    for bag in range(n_bags):
        signal = signals[bag].reshape(-1)
        for k in range(n_atoms):
            z, run, n_active = codes[bag, :, k], runs[k], 0
            for position in range(n_positions):
                active[n_active] = position
                n_active += z[position] != 0
            for j in range(0, n_active - 3, 4):
                a, b, c, d = active[j], active[j + 1], active[j + 2], active[j + 3]
                za, zb, zc, zd = z[a], z[b], z[c], z[d]
                pa, pb = signal[a * n_bands :], signal[b * n_bands :]
                pc, pd = signal[c * n_bands :], signal[d * n_bands :]
                for i in range(len(run)):
                    run[i] += za * pa[i] + zb * pb[i] + zc * pc[i] + zd * pd[i]
            for position in active[n_active - n_active % 4 : n_active]:
                _add_scaled(run, z[position], signal[position * n_bands : position * n_bands + len(run)])


@compiled
def sweep(
    table: Floats, sparsity: Floats, signed: bool, relaxation: float, codes: Floats, slack: Floats
) -> float:
    """One pass of coordinate descent over one bag. Returns how much the objective fell.

    `slack` holds the correlation of the atoms with the residual, padded by ``n_lags - 1`` positions at both
    ends, and is kept up to date.
    """
    n_positions, n_atoms = codes.shape
    centre = table.shape[1] // 2
    runs, flat = table.reshape(n_atoms, -1), slack.reshape(-1)
    energy = np.array([max(table[k, centre, k], 1e-12) for k in range(n_atoms)], codes.dtype)
    fall = 0.0
    for position in range(n_positions):
        z, r = codes[position], slack[position + centre]
        around = flat[position * n_atoms : position * n_atoms + runs.shape[1]]
        for k in range(n_atoms):
            old, pull = z[k], r[k]
            if old == 0 and (abs(pull) if signed else pull) <= sparsity[k]:
                continue
            step = relaxation / energy[k]
            moved, shrink = old + step * pull, step * sparsity[k]
            z[k] = max(moved - shrink, 0) + (min(moved + shrink, 0) if signed else 0)
            change = z[k] - old
            fall += change * (pull - 0.5 * change * energy[k]) - sparsity[k] * (abs(z[k]) - abs(old))
            _add_scaled(around, -change, runs[k])
    return fall
