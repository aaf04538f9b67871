"""Where the gradients of a refinement step come from: this thread, or workers that each take some bags."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sigwatch.learning.bags import Bags
from sigwatch.learning.loss import Gradients, Loss, joined
from sigwatch.workers import Workers

PART_INSTANCES = 24
"""A part is standardised by its own moments, which get noisy if it is much smaller than this."""

Step: TypeAlias = Callable[[Loss], Gradients]


def step_here(bags: Bags, n_instances: int, rng: np.random.Generator) -> Step:
    """Each call draws one batch."""
    return lambda loss: loss.with_dropout(bags.draw(rng, n_instances), rng)


def step_on(workers: Workers, bags: Bags, n_instances: int, rng: np.random.Generator) -> Step:
    """Each call has the parts of one batch drawn and differentiated side by side. No bag travels.

    A part follows from its seed alone, so neither the number of workers nor the death of one changes it.
    """
    shared, n_parts = workers.share(bags), max(2, n_instances // PART_INSTANCES)

    def step(loss: Loss) -> Gradients:
        seeds, size = rng.integers(2**63, size=n_parts).tolist(), -(-n_instances // n_parts)
        tasks = [workers.submit(_part, shared, loss, size, seed) for seed in seeds]
        return joined([task.result() for task in tasks])

    return step


def _part(bags: Bags, loss: Loss, n_instances: int, seed: int) -> Gradients:
    return step_here(bags, n_instances, np.random.default_rng(seed))(loss)
