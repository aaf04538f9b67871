"""What a model remembers of its training data, so that it can learn more without forgetting.

A memory is the head's input, ``log(1 + gain·pooled)``, for some augmented instances, one byte a value. These
are statistics over a whole window: no sound or transmission can be rebuilt from them.
"""

import numpy as np
from numpy.typing import NDArray

from sigwatch.backend import Floats, to_host
from sigwatch.coding.unrolled import Coder
from sigwatch.detection.head import Head, pool
from sigwatch.learning.bags import Bags

ROWS_PER_CLASS = 128
MAX_BYTES = 16 * 2**20
QUANTUM = 1 / 32


def remember(coder: Coder, head: Head, bags: Bags, rng: np.random.Generator) -> NDArray[np.uint8]:
    """A memory ``(n_rows, 3 * n_atoms)`` of `bags`."""
    n_rows = min(ROWS_PER_CLASS * (head.output_bias.shape[0] + 2), MAX_BYTES // head.gain.shape[0])
    rows: list[Floats] = []
    while len(rows) < n_rows:
        rows += list(to_host(head.gain * pool(coder.encode(bags.draw(rng, 48).features))))
    return np.asarray(np.minimum(np.log1p(rows[:n_rows]) / QUANTUM, 255).round(), np.uint8)
