"""Proximal maps in a diagonal metric. Every loop has a fixed length, so none waits for a device."""

import numpy as np

from sigwatch.backend import Array, beside, namespace, zeros
from sigwatch.paper.bpgm import TINY

NEWTON_STEPS = 6
ADMM_STEPS = 20


def into_unit_ball(atoms: Array, metric: Array) -> Array:
    """For each atom `v`, the `d` with ``‖d‖ ≤ 1`` that minimises ``‖d − v‖²`` weighted by `metric`.

    The answer is ``d = M v / (M + φ)`` for a multiplier ``φ ≥ 0``. ``1 / ‖d‖`` is concave and nearly linear
    in φ, so Newton's method climbs from 0 to the root in a few steps and never overshoots.
    """
    xp = namespace(atoms)

    def total(array: Array) -> Array:
        return xp.sum(array, axis=(1, 2), keepdims=True)

    metric = metric / xp.max(metric, axis=(1, 2), keepdims=True)
    multiplier = zeros(atoms, (atoms.shape[0], 1, 1))
    nearest = atoms
    for _ in range(NEWTON_STEPS):
        squares = nearest * nearest
        energy = total(squares)
        slope = total(squares / (metric + multiplier)) + TINY
        multiplier = xp.maximum(multiplier + (xp.sqrt(energy) - 1) * energy / slope, 0.0)
        nearest = atoms * (metric / (metric + multiplier))
    return nearest / xp.maximum(xp.sqrt(total(nearest * nearest)), 1.0)


def shrink_singular_values(atoms: Array, threshold: Array) -> Array:
    """The proximal map of the nuclear norm of the matrix that has one atom a row."""
    xp = namespace(atoms)
    left, values, right = xp.linalg.svd(xp.reshape(atoms, (atoms.shape[0], -1)), full_matrices=False)
    return xp.reshape((left * xp.maximum(values - threshold, 0.0)) @ right, atoms.shape)


def towards_low_rank(atoms: Array, metric: Array, weight: float) -> Array:
    """`into_unit_ball` with ``weight ‖D‖_*`` added to half the weighted distance, by ADMM."""
    xp = namespace(atoms)
    penalty = xp.exp(xp.mean(xp.log(metric + weight)))  # ADMM's ρ is best amid the curvatures
    stiffness, pull = metric + penalty, metric * atoms
    feasible, dual = into_unit_ball(atoms, metric), xp.zeros_like(atoms)
    for _ in range(ADMM_STEPS):
        low_rank = shrink_singular_values(feasible + dual, weight / penalty)
        dual = dual + feasible - low_rank
        feasible = into_unit_ball((pull + penalty * (low_rank - dual)) / stiffness, stiffness)
    return feasible


def price_peak(values: Array, price: Array) -> Array:
    """The proximal map of ``price · max(values)`` along the first axis, for a price of either sign.

    A cost levels the highest values until `price` has been taken off them. A reward goes to the highest.
    """
    xp = namespace(values)
    ranks = beside(values, np.arange(values.shape[0]))[:, None, None]
    highest_first = xp.flip(xp.sort(values, axis=0), axis=0)
    levels = (xp.cumulative_sum(highest_first, axis=0) - xp.maximum(price, 0.0)) / xp.astype(
        ranks + 1, values.dtype
    )
    is_peak = xp.astype(ranks == xp.argmax(values, axis=0, keepdims=True), values.dtype)
    return xp.minimum(values, xp.max(levels, axis=0, keepdims=True)) + is_peak * xp.maximum(-price, 0.0)
