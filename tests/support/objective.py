"""The paper's objective written out as it is printed, slowly and in float64, and checks against it."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import convolve2d
from scipy.special import expit

from sigwatch.paper.codes import Batch, Codes
from sigwatch.paper.problem import Problem
from sigwatch.paper.projection import Projection


@dataclass
class Case:
    """A small random problem. Codes are ``(n_bags, n_positions, n_offsets, n_atoms)``."""

    problem: Problem
    batch: Batch
    atoms: np.ndarray
    codes: np.ndarray
    projection: Projection

    def solver_codes(self, codes=None):
        codes = self.codes if codes is None else codes
        placed = [codes[..., group].reshape(*codes.shape[:2], -1) for group in self.problem.groups]
        return Codes(self.problem, self.batch, np.concatenate(placed, axis=2))

    def unpacked(self, solver_codes):
        values, problem = solver_codes.values.transpose(2, 0, 1), self.problem
        shape = (*values.shape[:2], problem.n_offsets, -1)
        return np.concatenate([values[..., problem.placed(g)].reshape(shape) for g in problem.groups], axis=3)

    def fidelity(self, atoms, codes):
        """F / 4, summed over the bags."""
        total = 0.0
        for x, y, z in zip(self.batch.signals, self.batch.labels, codes, strict=True):
            parts = np.zeros((1 + len(y), *x.shape))
            for k, owner in enumerate(self.problem.owners):
                parts[owner] += convolve2d(z[:, :, k], atoms[k])
            shared, classes = parts[0], parts[1:]
            total += np.sum((x - shared - classes.sum(axis=0)) ** 2)
            total += np.sum((x - shared - classes[y == 1].sum(axis=0)) ** 2)
            total += sum(np.sum(part**2) for part in classes[y == 0])
        return total / 4

    def label_loss(self, codes):
        """Summed over the bags."""
        total, pooling = 0.0, self.problem.pooling
        for y, z, allowed in zip(self.batch.labels, codes, self.batch.allowed, strict=True):
            mean, peak = np.abs(z[allowed]).mean(axis=(0, 1)), np.abs(z[allowed]).max(axis=(0, 1))
            pooled = {"average": [mean], "max": [peak], "learnable": [mean, peak]}[pooling]
            p = expit(np.einsum("sk,skc->c", pooled, self.projection.weights) + self.projection.biases)
            if self.problem.loss == "hinge":
                total += np.maximum(0, 1 - (2 * p - 1) * (2 * y - 1)).sum()
            else:
                total -= np.sum(np.log(np.where(y == 1, p, 1 - p)))
        return total

    def objective(self, atoms, codes):
        problem, shared = self.problem, atoms[: self.problem.n_shared]
        total = self.fidelity(atoms, codes) + problem.sparsity * np.abs(codes).sum()
        total += problem.label_weight * self.label_loss(codes)
        nuclear = np.linalg.norm(shared.reshape(len(shared), -1), "nuc") if len(shared) else 0
        return total / len(codes) + problem.rank_weight * nuclear


def random_case(seed=0, **settings):
    """Four bags with every mix of two tags; the last holds two instances and padding."""
    rng = np.random.default_rng(seed)
    defaults = {"atoms_per_class": 2, "n_shared": 2, "sparsity": 0.2, "label_weight": 1.0, "rank_weight": 0.1}
    problem = Problem(n_classes=2, **(defaults | settings))
    n_frames, n_lags, height = 11, 3, 2
    allowed = np.ones((4, n_frames - n_lags + 1), bool)
    allowed[3, [2, 3, 8]] = False
    signals = rng.standard_normal((4, n_frames, height + problem.n_offsets - 1))
    batch = Batch(signals, np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), allowed)
    atoms = rng.standard_normal((problem.n_atoms, n_lags, height)) + 0.5
    atoms /= np.linalg.norm(atoms, axis=(1, 2), keepdims=True)
    codes = rng.standard_normal((*allowed.shape, problem.n_offsets, problem.n_atoms)) * 0.3
    codes = (codes if problem.signed else np.abs(codes)) * allowed[:, :, None, None]
    case = Case(problem, batch, atoms, codes, Projection(problem, signals))
    # This gives weights of both signs.
    case.projection.update(case.solver_codes().pooled, batch.labels[::-1], n_steps=10)
    return case


def is_adjoint(forward, backward, shape):
    rng = np.random.default_rng(1)
    x = rng.standard_normal(shape)
    y = rng.standard_normal(forward(x).shape)
    return np.isclose(np.vdot(forward(x), y), np.vdot(x, backward(y)), rtol=1e-9)


def is_gradient(function, gradient, at):
    """By central differences along a few random directions."""
    directions = np.random.default_rng(2).standard_normal((3, *at.shape))
    slopes = [(function(at + 1e-6 * way) - function(at - 1e-6 * way)) / 2e-6 for way in directions]
    return np.allclose(slopes, [np.vdot(gradient, way) for way in directions], rtol=1e-5, atol=1e-7)


def hessian(gradient, shape):
    """Of a function with the given gradient, at zero."""
    steps = 1e-5 * np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([(gradient(step) - gradient(-step)).ravel() / 2e-5 for step in steps])


def majorises(diagonal, matrix):
    return np.linalg.eigvalsh(np.diag(diagonal.ravel()) - matrix).min() > -1e-6
