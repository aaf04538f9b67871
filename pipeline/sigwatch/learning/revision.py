"""Teaching a head something new while it keeps what it knows.

Where a lesson states a class, the loss is the cross-entropy of the bag's soft maximum, as in the first
training. Everywhere else, and on the model's memory, the head is held to what it said before (Li and Hoiem,
"Learning without forgetting", 2016), which of a class that it did not have is "no".
"""

from collections.abc import Sequence

import numpy as np

from sigwatch.backend import Floats
from sigwatch.detection.head import Head, sigmoid
from sigwatch.learning.adam import Adam
from sigwatch.learning.lessons import OPEN, Rows

UNITS_PER_CLASS = 16
"""Hidden units that each new class brings."""
BASE_STEPS, STEPS_PER_TOPIC, MAX_STEPS = 300, 50, 2000
MEMORY_BAGS = 160
"""In each step."""
UNCODED_BAGS = 48
"""Likewise, of signal that no atom answers. A class that the atoms barely see would otherwise claim it."""
LEARNING_RATE = 0.002
PULL = 1.0
"""Weight decay, towards the old weights."""
DROPOUT = 0.2
TEMPERATURE = 2.0
"""Softens the old scores, so that their order is kept far below the thresholds too."""
NEW_CLASS_BIAS = -3.0
SPREAD_FLOOR = 0.1


def logits_of(head: Head, inputs: Floats) -> Floats:
    """`Head.logits` for inputs that are compressed already, on the host."""
    hidden = np.maximum(inputs @ head.hidden_weights + head.hidden_bias, 0)
    return np.asarray(hidden @ head.output_weights + head.output_bias)


def revised(
    old: Head,
    memory: Rows,
    topics: Sequence[tuple[Rows, float]],
    n_lesson_bags: int,
    rng: np.random.Generator,
) -> Head:
    """A head on the host with a class for each column of the targets, the old classes first.

    Each topic is some lessons' rows, with a weight for how often they are drawn.
    """
    mean, spread = memory.inputs.mean(axis=0), memory.inputs.std(axis=0) + SPREAD_FLOOR
    teacher = old._replace(
        hidden_weights=old.hidden_weights * spread[:, None],
        hidden_bias=old.hidden_bias + mean @ old.hidden_weights,
    )
    start = _widened(teacher, memory.targets.shape[1], rng)._asdict()
    changes = {name: np.zeros_like(array) for name, array in start.items() if name != "gain"}

    def student() -> Head:
        return Head(old.gain, **{name: start[name] + change for name, change in changes.items()})

    n_steps = min(BASE_STEPS + STEPS_PER_TOPIC * len(topics), MAX_STEPS)
    adam = Adam(LEARNING_RATE, n_steps, dict.fromkeys(("hidden_weights", "output_weights"), PULL))
    weights = np.array([weight for _, weight in topics])
    uncoded = Rows.untagged(np.tile(-mean / spread, (UNCODED_BAGS, 1)), memory.targets.shape[1])
    for _ in range(n_steps):
        counts = rng.multinomial(n_lesson_bags, weights / weights.sum()) if topics else np.zeros(0, int)
        drawn = [rows.sample(n_bags, rng) for (rows, _), n_bags in zip(topics, counts, strict=True)]
        batch = Rows.joined([memory.sample(MEMORY_BAGS, rng), *drawn])
        kept = rng.random(batch.inputs.shape, np.float32) >= DROPOUT
        batch = batch._replace(inputs=(batch.inputs - mean) / (spread * (1 - DROPOUT)) * kept)
        batch = Rows.joined([batch, uncoded])
        changes = adam.updated(changes, gradients(student(), teacher, batch))
    head = student()
    hidden_weights = head.hidden_weights / spread[:, None]
    return head._replace(hidden_weights=hidden_weights, hidden_bias=head.hidden_bias - mean @ hidden_weights)


def gradients(head: Head, teacher: Head, batch: Rows) -> dict[str, Floats]:
    """Those of the mean loss over the bags of `batch`."""
    hidden = np.maximum(batch.inputs @ head.hidden_weights + head.hidden_bias, 0)
    logits, before = hidden @ head.output_weights + head.output_bias, logits_of(teacher, batch.inputs)
    starts, n_old = np.cumsum(batch.sizes) - batch.sizes, before.shape[1]
    bag_of = np.repeat(np.arange(len(starts)), batch.sizes)

    peaks = np.maximum.reduceat(logits, starts)
    odds = np.exp(logits - peaks[bag_of])
    totals = np.add.reduceat(odds, starts)
    d_bags = sigmoid(peaks + np.log(totals)) - np.nan_to_num(batch.targets)
    d_logits = (d_bags / totals)[bag_of] * odds

    drift = TEMPERATURE * (sigmoid(logits[:, :n_old] / TEMPERATURE) - sigmoid(before / TEMPERATURE))
    np.copyto(d_logits[:, :n_old], drift, where=np.isnan(batch.targets[bag_of, :n_old]))
    d_logits *= (batch.targets[bag_of] != OPEN) / np.float32(len(starts))
    d_hidden = (d_logits @ head.output_weights.T) * (hidden > 0)
    return {
        "hidden_weights": batch.inputs.T @ d_hidden,
        "hidden_bias": d_hidden.sum(axis=0),
        "output_weights": hidden.T @ d_logits,
        "output_bias": d_logits.sum(axis=0),
    }


def _widened(head: Head, n_classes: int, rng: np.random.Generator) -> Head:
    """`head` with room for more classes. It says of the old ones what it did."""
    n_inputs, n_new = len(head.gain), n_classes - len(head.output_bias)
    n_units = UNITS_PER_CLASS * n_new
    fresh = rng.standard_normal((n_inputs, n_units), np.float32) / n_inputs**0.5
    return Head(
        head.gain,
        np.hstack([head.hidden_weights, fresh]),
        np.pad(head.hidden_bias, (0, n_units)),
        np.pad(head.output_weights, ((0, n_units), (0, n_new))),
        np.pad(head.output_bias, (0, n_new), constant_values=NEW_CLASS_BIAS),
    )
