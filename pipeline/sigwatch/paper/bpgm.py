"""One block of the block proximal gradient method with a majoriser (BPG-M) of Chun and Fessler."""

from collections.abc import Callable

from sigwatch.backend import Array, namespace, zeros

TINY = 1e-12
"""Added to majorisers, so that a variable on which nothing depends stays where it is."""


class Block:
    """A variable and its momentum.

    Parameters
    ----------
    value
        Where it starts.
    extrapolation
        The paper's δ, from 0 up to but not including 1. With 0 no step can raise the objective.
    coupled_axes
        The axes that one problem spans; along the others lie problems that restart on their own.
    """

    def __init__(
        self, value: Array, extrapolation: float, coupled_axes: tuple[int, ...] | None = None
    ) -> None:
        self.value = value
        self._extrapolation = extrapolation
        self._coupled_axes = coupled_axes
        self._move = zeros(value, ())
        self._majoriser = zeros(value, ())
        self._run = zeros(value, ())  # steps since the last restart

    def step(self, majoriser: Array, descend: Callable[[Array], Array]) -> None:
        """Extrapolate, then move to ``descend(point)``, the minimum of the bound that touches at `point`.

        `majoriser` is that bound's diagonal, and broadcasts against the value. Momentum builds as in FISTA up
        to the paper's limit ``δ √(M_before / M)``, and restarts when it has carried the step uphill.
        """
        xp = namespace(self.value)
        limit = self._extrapolation * xp.sqrt(self._majoriser / majoriser)
        point = self.value + xp.minimum(self._run / (self._run + 3), limit) * self._move
        value = descend(point)
        self._move = value - self.value
        uphill = xp.sum(majoriser * (point - value) * self._move, axis=self._coupled_axes, keepdims=True)
        self._run = (self._run + 1) * xp.astype(uphill <= 0, value.dtype)
        self.value, self._majoriser = value, majoriser
