"""Adam with decoupled weight decay, on a schedule that warms up and then falls to zero."""

import math

from sigwatch.backend import Array

WARM_UP_SHARE = 0.08
MEMORIES = (0.9, 0.99)


class Adam:
    """Updates named arrays over a run of `n_steps`. `decay` names those that have weight decay."""

    def __init__(self, learning_rate: float, n_steps: int, decay: dict[str, float]) -> None:
        self._learning_rate, self._n_steps, self._decay = learning_rate, n_steps, decay
        self._moments: dict[str, tuple[Array, Array]] = {}
        self.n_updates = 0

    @property
    def rate(self) -> float:
        """The learning rate of the latest update."""
        done = self.n_updates / (self._n_steps + 1)
        return self._learning_rate * min(done / WARM_UP_SHARE, 1.0) * (1 + math.cos(math.pi * done)) / 2

    def updated(self, parameters: dict[str, Array], gradients: dict[str, Array]) -> dict[str, Array]:
        """`parameters` after one step. Those without a gradient stay as they are."""
        self.n_updates += 1
        (fast, slow), rate, updated = MEMORIES, self.rate, dict(parameters)
        for name, gradient in gradients.items():
            mean, square = self._moments.get(name, (0.0, 0.0))
            mean, square = fast * mean + (1 - fast) * gradient, slow * square + (1 - slow) * gradient**2
            self._moments[name] = mean, square
            size = (square / (1 - slow**self.n_updates)) ** 0.5 + 1e-8
            direction = mean / (1 - fast**self.n_updates) / size
            updated[name] = (1 - rate * self._decay.get(name, 0.0)) * parameters[name] - rate * direction
        return updated
