"""What a trained model is taught: recordings that are tagged only in part, as rows of the head's input."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigwatch.analysis import Analyser
from sigwatch.backend import Array, Floats, namespace, to_host
from sigwatch.detection.head import pool
from sigwatch.files.datasets import Example
from sigwatch.learning.bags import Bags

BATCH_INSTANCES = 48
OPEN = -1.0
"""As a target: neither stated, nor to be held to the old model's opinion, which other lessons correct."""


class Lesson(NamedTuple):
    """A recording that has its example's labels and lacks the classes `absent`.

    It says nothing of the model's other classes, on which the model keeps its opinion.

    Attributes
    ----------
    is_fresh
        The model has not been trained on it, so it can be held out to judge the model's successor.
    """

    example: Example
    absent: frozenset[str] = frozenset()
    is_fresh: bool = True


class Rows(NamedTuple):
    """Bags of the head's inputs.

    Attributes
    ----------
    inputs
        ``(n_instances, n_inputs)``: ``log(1 + gain·pooled)``, bag after bag.
    sizes
        ``(n_bags,)``: the instances in each.
    targets
        ``(n_bags, n_classes)``, from 0 to 1, or `OPEN`, or NaN where the old model's opinion stands.
    """

    inputs: Floats
    sizes: NDArray[np.intp]
    targets: Floats

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def untagged(cls, inputs: Floats, n_classes: int) -> "Rows":
        """Each instance as a bag of which nothing is known."""
        return cls(
            inputs, np.ones(len(inputs), np.intp), np.full((len(inputs), n_classes), np.nan, np.float32)
        )

    def sample(self, n_bags: int, rng: np.random.Generator) -> "Rows":
        bags = rng.integers(len(self.sizes), size=n_bags)
        sizes = self.sizes[bags]
        shifts = np.cumsum(self.sizes)[bags] - np.cumsum(sizes)
        return Rows(self.inputs[np.repeat(shifts, sizes) + np.arange(sizes.sum())], sizes, self.targets[bags])


def lessons_in(examples: Sequence[Example], classes: Sequence[str]) -> list[Lesson]:
    """A data set is complete in the labels that it uses, and its background has none of `classes` either."""
    used = frozenset(label for example in examples for label in example.labels)
    return [
        Lesson(example, used.difference(example.labels) if example.labels else frozenset(classes))
        for example in examples
    ]


def augmented(
    analyser: Analyser, bags: Bags, otherwise: Floats, n_instances: int, rng: np.random.Generator
) -> Iterator[Rows]:
    """About `n_instances` instances. A class that a bag is not tagged with has its target in `otherwise`."""
    for _ in range(0, n_instances, BATCH_INSTANCES):
        features, bag_of, labels = bags.draw(rng, BATCH_INSTANCES)
        targets = np.where(labels > 0, labels, otherwise).astype(np.float32)
        yield Rows(_inputs(analyser, features), np.bincount(bag_of), targets)


def as_recorded(analyser: Analyser, one_example: Bags, rng: np.random.Generator) -> list[Floats]:
    """The head's inputs for each trial of an example: all of it if it has a label, or else piece by piece."""
    trials = one_example.trials(rng)
    recorded = itertools.takewhile(lambda trial: trial.labels.any() or trial.background_s, trials)
    nothing = np.zeros((0, analyser.head.gain.shape[0]), np.float32)
    return [
        np.concatenate([nothing, *(_inputs(analyser, chunk) for chunk in trial.chunks if chunk.shape[0])])
        for trial in recorded
    ]


def _inputs(analyser: Analyser, features: Array) -> Floats:
    pooled = pool(analyser.coder.encode(features))
    return to_host(namespace(pooled).log1p(analyser.head.gain * pooled))
