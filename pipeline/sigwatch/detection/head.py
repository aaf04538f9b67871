"""Pooling the codes of an instance, and the small network that turns them into class logits."""

from typing import NamedTuple

from sigwatch.backend import Array, namespace, zeros

N_STATISTICS = 3
FLUX_LAG = 2


def pool(codes: Array) -> Array:
    """Each atom's mean, peak and flux over time, ``(n_instances, 3 * n_atoms)``.

    Flux is the mean absolute change over `FLUX_LAG` frames. It tells a steady sound from one that flutters.
    """
    xp = namespace(codes)
    change = codes[:, FLUX_LAG:, :] - codes[:, :-FLUX_LAG, :]
    return xp.concat([xp.mean(codes, axis=1), xp.max(codes, axis=1), xp.mean(xp.abs(change), axis=1)], axis=1)


def pool_gradient(codes: Array, pooled: Array, d_pooled: Array) -> Array:
    """The gradient in `codes` of a loss whose gradient in ``pooled = pool(codes)`` is `d_pooled`."""
    xp = namespace(codes)
    _, n_positions, n_atoms = codes.shape
    d_mean, d_peak, d_flux = (d_pooled[:, None, n * n_atoms : (n + 1) * n_atoms] for n in range(N_STATISTICS))
    at_peak = xp.astype(codes == pooled[:, None, n_atoms : 2 * n_atoms], codes.dtype)
    d_codes = at_peak * (d_peak / xp.sum(at_peak, axis=1, keepdims=True)) + d_mean / n_positions
    change = codes[:, FLUX_LAG:, :] - codes[:, :-FLUX_LAG, :]
    d_change = change / (xp.abs(change) + 1e-20) * (d_flux / change.shape[1])  # faster than sign()
    d_codes[:, FLUX_LAG:, :] += d_change
    d_codes[:, :-FLUX_LAG, :] -= d_change
    return d_codes


class Head(NamedTuple):
    """``logits = relu(log(1 + gain·pooled) W₁ + b₁) W₂ + b₂``, with any calibration folded in.

    Attributes
    ----------
    gain
        ``(3 * n_atoms,)``
    hidden_weights, hidden_bias
        ``(3 * n_atoms, n_hidden)`` and ``(n_hidden,)``
    output_weights, output_bias
        ``(n_hidden, n_classes)`` and ``(n_classes,)``
    """

    gain: Array
    hidden_weights: Array
    hidden_bias: Array
    output_weights: Array
    output_bias: Array

    def logits(self, pooled: Array) -> Array:
        """``(n_instances, n_classes)``."""
        xp = namespace(pooled)
        hidden = xp.log1p(self.gain * pooled) @ self.hidden_weights + self.hidden_bias
        return xp.maximum(hidden, zeros(hidden, ())) @ self.output_weights + self.output_bias


def sigmoid(logits: Array) -> Array:
    """The logistic function, without overflow."""
    return 0.5 + 0.5 * namespace(logits).tanh(0.5 * logits)
