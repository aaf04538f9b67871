"""Slow float64 versions of the numerics, written from the definitions."""

import numpy as np


def dense_operator(atoms, n_frames):
    """The matrix that takes flattened codes to a flattened signal."""
    n_atoms, n_lags, n_bands = atoms.shape
    matrix = np.zeros((n_frames, n_bands, n_frames - n_lags + 1, n_atoms))
    for position in range(n_frames - n_lags + 1):
        for k in range(n_atoms):
            matrix[position : position + n_lags, :, position, k] = atoms[k]
    return matrix.reshape(n_frames * n_bands, -1)


def fista(atoms, signal, sparsity, n_steps, step=None, signed=False):
    """Beck and Teboulle's iteration on the explicit matrix, for one signal."""
    matrix = dense_operator(atoms, len(signal))
    step = step or 1 / np.linalg.norm(matrix, 2) ** 2
    shrink = step * np.resize(sparsity, matrix.shape[1])
    z = y = np.zeros(matrix.shape[1])
    t = 1.0
    for _ in range(n_steps):
        moved = y - step * matrix.T @ (matrix @ y - signal.ravel())
        z_next = np.maximum(moved - shrink, 0) + signed * np.minimum(moved + shrink, 0)
        t_next = (1 + np.sqrt(1 + 4 * t * t)) / 2
        z, y, t = z_next, z_next + (t - 1) / t_next * (z_next - z), t_next
    return z.reshape(-1, len(atoms))


def slope(loss, point, direction, step=1e-6):
    """The derivative of `loss` along `direction`, by central differences."""
    return (loss(point + step * direction) - loss(point - step * direction)) / (2 * step)
