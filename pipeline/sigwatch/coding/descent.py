"""Sparse coding to convergence, by coordinate descent on the Gram table."""

import numpy as np

from sigwatch.backend import Floats
from sigwatch.coding import kernels
from sigwatch.coding.operators import correlate, gram_table, pad_frames


def solve(
    atoms: Floats,
    signals: Floats,
    sparsity: float | Floats,
    *,
    signed: bool = False,
    tolerance: float = 1e-4,
    max_sweeps: int = 500,
) -> Floats:
    """The codes ``(n_bags, n_positions, n_atoms)`` that minimise ``½‖x − D∗z‖² + Σₖ λₖ‖zₖ‖₁``.

    Signal and atoms are correlated once. From then on only codes that change cost anything.

    Parameters
    ----------
    sparsity
        λ, for all atoms or for each.
    signed
        Whether codes may be negative.
    tolerance
        A bag is done when a sweep lowers its objective by less than this share.
    """
    atoms = np.asarray(atoms, signals.dtype)
    table, correlations = gram_table(atoms), correlate(atoms, signals)
    weights = np.full(len(atoms), sparsity, signals.dtype)
    codes: Floats = np.zeros_like(correlations)
    slack = pad_frames(correlations, atoms.shape[1] - 1)
    for signal, bag_codes, bag_slack in zip(signals, codes, slack, strict=True):
        objective = 0.5 * float(np.vdot(signal, signal))
        for _ in range(max_sweeps):
            fall = kernels.sweep(table, weights, signed, 1.0, bag_codes, bag_slack)
            objective -= fall
            if fall <= tolerance * objective:
                break
    return codes
