"""Where the solver starts: atoms cut from the data, and codes that already fit them."""

from dataclasses import replace

import numpy as np

from sigwatch.backend import Array, Floats, namespace, on_host, to_host, zeros
from sigwatch.coding import kernels
from sigwatch.coding.operators import correlate, gram_table, pad_frames
from sigwatch.paper.bpgm import TINY
from sigwatch.paper.codes import Batch, Codes, kinship, presence
from sigwatch.paper.problem import Problem
from sigwatch.paper.projection import Projection

TOLERANCE = 3e-4
"""Coordinate descent leaves a bag when a sweep lowers its objective by less than this share."""
MAX_SWEEPS = 60


def unit_norm(atoms: Array) -> Array:
    xp = namespace(atoms)
    return atoms / (xp.sqrt(xp.sum(atoms * atoms, axis=(1, 2), keepdims=True)) + TINY)


def draw_atoms(problem: Problem, batch: Batch, rng: np.random.Generator) -> Array:
    """Unit-norm patches, each from a bag that has its class. An atom with no such bag comes back as zeros.

    Strong patches are preferred, and bags with few tags, in which a patch most likely is what the tag says.
    """
    xp, signals = namespace(batch.signals), batch.signals
    n_bags, n_frames, n_bands = signals.shape
    n_lags, height = n_frames - batch.allowed.shape[1] + 1, n_bands - problem.n_offsets + 1
    box = xp.ones_like(signals[:1, :n_lags, :height])
    boxes = replace(problem, n_shared=1, n_classes=0).place(box)
    energies = (
        to_host(correlate(boxes, signals * signals)).astype(np.float64) * to_host(batch.allowed)[:, :, None]
    )
    labels = to_host(batch.labels)
    eligible = np.column_stack([np.ones(n_bags), labels]) / (1 + labels.sum(axis=1, keepdims=True)) ** 4
    atoms = zeros(signals, (problem.n_atoms, n_lags, height))
    for group in problem.groups:
        odds = (energies * eligible[:, problem.owners[group.start], None, None]).ravel()
        if odds.any():
            for index, pick in enumerate(
                rng.choice(odds.size, group.stop - group.start, p=odds / odds.sum())
            ):
                bag, frame, band = map(int, np.unravel_index(pick, energies.shape))
                atoms[group.start + index, ...] = signals[bag, frame : frame + n_lags, band : band + height]
    return unit_norm(atoms)


def fitted_codes(problem: Problem, atoms: Array, batch: Batch) -> Codes:
    """Codes close to the minimum of the fidelity and the ℓ1 norm.

    A CPU gets there soonest one code at a time, paying nothing for those that stay zero, as nearly all of an
    absent class do. A GPU gets there by whole blocks.
    """
    if on_host(atoms):
        return Codes(problem, batch, _descend(problem, problem.place(atoms), batch))
    codes = Codes(problem, batch, zeros(atoms, (*batch.allowed.shape, problem.n_placed)))
    codes.update(atoms, Projection(problem, atoms), MAX_SWEEPS)
    return codes


def _descend(problem: Problem, placed: Floats, batch: Batch) -> Floats:
    """The label-free coder's sweeps, with those inner products halved that `F` halves."""
    table, correlations = gram_table(placed), correlate(placed, batch.signals)
    kin, sparsity = kinship(problem, placed), np.full(len(placed), problem.sparsity, placed.dtype)
    codes: Floats = np.zeros_like(correlations)
    for bag, present in enumerate(presence(problem, batch.labels).T):
        weighted = table * ((1 + np.maximum(kin, np.outer(present, present))) / 2)[:, None, :]
        slack = pad_frames(correlations[bag : bag + 1] * ((1 + present) / 2), placed.shape[1] - 1)[0]
        objective = 0.5 * float(np.vdot(batch.signals[bag], batch.signals[bag]))
        for _ in range(MAX_SWEEPS):
            fall = kernels.sweep(weighted, sparsity, problem.signed, 1.0, codes[bag], slack)
            objective -= fall
            if fall <= TOLERANCE * objective:
                break
    codes *= batch.allowed[:, :, None]
    return codes
