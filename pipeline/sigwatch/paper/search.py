"""A search for starting atoms that keeps BPG-M out of the two kinds of poor minimum that the objective has.

One hands a pattern to the wrong class. The other holds a pattern off centre, with one end cut away. No small
step leaves either, so both are settled first, on a sample of the bags.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from sigwatch.backend import Floats
from sigwatch.coding.operators import correlate, correlate_codes, pad_frames
from sigwatch.paper.bpgm import TINY
from sigwatch.paper.codes import Batch, Codes, by_group, presence
from sigwatch.paper.problem import Problem
from sigwatch.paper.solver import Solver
from sigwatch.paper.start import draw_atoms, unit_norm

N_SAMPLED = 64
N_EPOCHS = 5
N_ROUNDS = 3


def sample_bags(labels: Floats, rng: np.random.Generator) -> list[int]:
    """Indices of about `N_SAMPLED` bags, among which every class that has any bags has several."""
    order = rng.permutation(len(labels))
    tagged = [order[column > 0][:4] for column in labels[order].T]
    return sorted(set(np.concatenate([order[:N_SAMPLED], *tagged]).tolist()))


def search_atoms(problem: Problem, sample: Batch, rng: np.random.Generator, n_candidates: int) -> Floats:
    """The best of `n_candidates` patches for each atom, trained briefly and cut afresh where they fit best.

    A class's patch should explain more of the bags with its tag than of the others, and a shared one much of
    the bags with any tag and of those without it.
    """
    tagged = presence(replace(problem, n_offsets=1), sample.labels).T
    inside, outside = (side / (side.sum(axis=0) + TINY) for side in (tagged, 1 - tagged))
    patches = np.stack([draw_atoms(problem, sample, rng) for _ in range(n_candidates)])
    explained = np.stack([_explained(problem, atoms, sample) for atoms in patches])
    subsets = [side for side in np.vstack([sample.labels.T == 0, sample.labels.T == 1]) if side.any()]
    least = np.min([explained[:, subset].mean(axis=1) for subset in subsets], axis=0)
    contrast = np.sum(explained * (inside - outside), axis=1)
    atoms = _best(patches, np.where(problem.owners == 0, least, contrast))
    for _ in range(N_ROUNDS):
        solver = Solver(problem, atoms, [sample])
        for _ in range(N_EPOCHS):
            solver.run_epoch()
        crops = np.stack([solver.dictionary.atoms, *_crops(problem, solver.codes[0])])
        explained = np.stack([_explained(problem, crop, sample) for crop in crops])
        atoms = _best(crops, np.sum(explained * inside, axis=1))
    return atoms


def _crops(problem: Problem, codes: Codes) -> list[Floats]:
    """The mean patch under each atom's codes, taken up to half an atom's length earlier and later."""
    signals, values = codes.batch.signals, codes.values.transpose(2, 0, 1)
    n_lags = signals.shape[1] - values.shape[1] + 1
    weights = np.ascontiguousarray(values * np.abs(values))  # stray small codes would blur the mean
    context = problem.gather(correlate_codes(weights, pad_frames(signals, n_lags // 2)))
    return [unit_norm(context[:, lag : lag + n_lags]) for lag in range(context.shape[1] - n_lags + 1)]


def _best(candidates: Floats, merits: Floats) -> Floats:
    """For each atom, its candidate of most merit. Both arrays begin ``(n_candidates, n_atoms)``."""
    return np.asarray(candidates[merits.argmax(axis=0), np.arange(merits.shape[1])])


def _explained(problem: Problem, atoms: Floats, sample: Batch) -> Floats:
    """Roughly the energy ``(n_bags, n_atoms)`` that each atom rebuilds alone, counting close matches most."""
    n_lags, signals = atoms.shape[1], sample.signals
    matches = correlate(problem.place(atoms), signals) * sample.allowed[:, :, None]
    gains = (matches if problem.signed else np.maximum(matches, 0)) ** 2
    energies = correlate(np.ones((1, n_lags, signals.shape[2]), signals.dtype), signals * signals)
    gains *= (gains / (energies + TINY)) ** 3
    gains *= gains == maximum_filter1d(gains, n_lags, axis=1)
    return np.concatenate([group.sum(axis=0) for group in by_group(problem, gains)]).T
