"""What a model remembers of its training data, so that it can learn more without forgetting.

A memory is the head's input, ``log(1 + gain·pooled)``, for some augmented instances, one byte a value. These
are statistics over a whole window: no sound or transmission can be rebuilt from them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigwatch.backend import Floats, to_host
from sigwatch.coding.unrolled import Coder
from sigwatch.detection.head import Head, pool, sigmoid
from sigwatch.learning.bags import Bags

ROWS_PER_CLASS = 128
MAX_BYTES = 16 * 2**20
QUANTUM = 1 / 32
ROWS_PER_RETRAINING, MAX_RECENT_ROWS = 192, 768


def remember(coder: Coder, head: Head, bags: Bags, rng: np.random.Generator) -> NDArray[np.uint8]:
    """A memory ``(n_rows, 3 * n_atoms)`` of `bags`."""
    n_rows = min(ROWS_PER_CLASS * (head.output_bias.shape[0] + 2), MAX_BYTES // head.gain.shape[0])
    rows: list[Floats] = []
    while len(rows) < n_rows:
        rows += list(to_host(head.gain * pool(coder.encode(bags.draw(rng, 48).features))))
    return _quantised(np.log1p(rows[:n_rows]))


def recalled(memory: NDArray[Any]) -> Floats:
    """The head's inputs that `memory` holds."""
    return memory.astype(np.float32) * QUANTUM


def extended(
    memory: NDArray[Any], inputs: Floats, logits: Floats, n_old_classes: int, rng: np.random.Generator
) -> NDArray[np.uint8]:
    """`memory` with some of the `inputs` of a retraining, to which the new head gives `logits`.

    The rows that came with a class stay for good. Those of other lessons give way to later ones by chance.
    """
    lasting, recent = np.split(memory, [ROWS_PER_CLASS * (n_old_classes + 2)])
    odds = sigmoid(logits[:, n_old_classes:].T.astype(np.float64)) + 1e-9
    of_classes = [_quantised(rng.choice(inputs, ROWS_PER_CLASS, p=own / own.sum())) for own in odds]
    kept = rng.permutation(recent)[: MAX_RECENT_ROWS - ROWS_PER_RETRAINING]
    return np.concatenate([lasting, *of_classes, kept, _quantised(rng.choice(inputs, ROWS_PER_RETRAINING))])


def _quantised(inputs: Floats) -> NDArray[np.uint8]:
    return np.asarray(np.minimum(inputs / QUANTUM, 255).round(), np.uint8)
