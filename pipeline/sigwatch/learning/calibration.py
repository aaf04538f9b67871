"""Scores that mean what they say, and thresholds for a false-alarm rate, from groups that were held out."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sigwatch.backend import Floats, namespace, to_host
from sigwatch.coding.unrolled import Coder
from sigwatch.detection.head import Head, pool, sigmoid
from sigwatch.files.datasets import Example
from sigwatch.learning.bags import Trial

THRESHOLD_RANGE = (0.5, 0.98)
"""An event is at least as likely right as wrong, and no class is switched off by one odd recording."""
UNHEARD_LOGIT = -20.0


class Outcomes(NamedTuple):
    """Trials and each class's highest logit in them: ``(n_trials, n_classes)`` twice, and ``(n_trials,)``."""

    logits: Floats
    labels: Floats
    background_s: Floats


class Calibration(NamedTuple):
    """A score is ``sigmoid(slope * logit + offsets[class])``."""

    slope: float
    offsets: Floats

    def scores(self, logits: Floats) -> Floats:
        """Calibrated scores of `logits`, ``(..., n_classes)``."""
        return np.asarray(sigmoid(self.slope * logits + self.offsets))

    def folded_into(self, head: Head) -> Head:
        """A head on the host whose logits are calibrated."""
        bias = self.slope * head.output_bias + self.offsets
        return head._replace(
            output_weights=self.slope * head.output_weights, output_bias=bias.astype(np.float32)
        )


def deal(examples: Sequence[Example], n_folds: int) -> list[list[int]]:
    """Deal the examples' indices into folds, keeping each group whole and the classes evenly spread.

    A class that only one group has is dealt by example instead, and a class's only example is in no fold.
    """
    groups_of, counts = defaultdict(set), Counter[str]()
    for index, example in enumerate(examples):
        counts.update(example.labels)
        for label in example.labels:
            groups_of[label].add(example.group or index)
    units = defaultdict(list)
    for index, example in enumerate(examples):
        if all(counts[label] > 1 for label in example.labels):
            whole = example.group and all(len(groups_of[label]) > 1 for label in example.labels)
            units[example.group if whole else index].append(index)

    folds: list[list[int]] = [[] for _ in range(n_folds)]
    dealt = [Counter[str]() for _ in folds]
    for unit in sorted(units.values(), key=len, reverse=True):
        labels = [label for index in unit for label in examples[index].labels or ("",)]
        emptiest = min(
            range(n_folds), key=lambda n: (sum(dealt[n][label] for label in labels), len(folds[n]))
        )
        folds[emptiest] += unit
        dealt[emptiest].update(labels)
    return [fold for fold in folds if fold]


def try_out(coder: Coder, head: Head, trials: Iterable[Trial]) -> Outcomes:
    """What a model makes of `trials`."""
    xp, rows = namespace(coder.atoms), []
    for chunks, labels, background_s in trials:
        peaks = np.full(len(labels), UNHEARD_LOGIT)
        for features in chunks:
            if features.shape[0]:
                peaks = np.maximum(peaks, to_host(xp.max(head.logits(pool(coder.encode(features))), axis=0)))
        rows.append((peaks, labels, background_s))
    return Outcomes(*(np.array(column) for column in zip(*rows, strict=True)))


def fit(outcomes: Outcomes) -> Calibration:
    """Platt scaling by Newton's method, drawn towards no change so that a few trials cannot go wild."""
    n_classes = outcomes.logits.shape[1]
    logits, labels = outcomes.logits.astype(np.float64), outcomes.labels
    prior = np.array([1.0, *[0.0] * n_classes])
    stiffness = np.diag([4.0, *[2.0] * n_classes])
    stiffness[1:, 1:] -= 1.8 / n_classes  # an offset common to all classes is cheap
    point = prior.copy()
    for _ in range(100):
        scores = sigmoid(point[0] * logits + point[1:])
        error, curvature = scores - labels, scores * (1 - scores)
        gradient = np.array([np.sum(error * logits), *error.sum(axis=0)]) + stiffness @ (point - prior)
        hessian = np.diag([np.sum(curvature * logits**2), *curvature.sum(axis=0)])
        hessian[0, 1:] = hessian[1:, 0] = np.sum(curvature * logits, axis=0)
        step = np.linalg.solve(hessian + stiffness, gradient)
        point -= step / max(1.0, 5 * abs(step[0]), np.abs(step).max())
        point[0] = max(point[0], 0.25)  # a model that failed on a few trials must not be turned upside down
    return Calibration(float(point[0]), point[1:])


def thresholds(scores: Floats, outcomes: Outcomes, false_alarms_per_hour: float) -> Floats:
    """Each class's lowest threshold at which the background trials keep to the rate, all classes together."""
    background = scores[~outcomes.labels.any(axis=1)]
    n_allowed = math.floor(false_alarms_per_hour * outcomes.background_s.sum() / 3600)
    # The allowance goes to the highest scores, since silencing those would cost the most recall.
    background.flat[np.argsort(-background, axis=None)[:n_allowed]] = 0
    return np.asarray(np.clip(np.floor(background.max(axis=0, initial=0) * 100 + 1) / 100, *THRESHOLD_RANGE))


def figures(scores: Floats, outcomes: Outcomes, limits: Floats, classes: Sequence[str]) -> dict[str, object]:
    """What the held-out trials show at the thresholds `limits`, for a model's provenance."""
    said, truth = scores >= limits, outcomes.labels > 0
    hits = (said & truth).sum(axis=0)
    return {
        "trials": len(scores),
        "f1": round(2 * int(hits.sum()) / max(int(said.sum() + truth.sum()), 1), 3),
        "recall": {
            name: round(int(n_hits) / int(n_true), 3)
            for name, n_hits, n_true in zip(classes, hits, truth.sum(axis=0), strict=True)
            if n_true
        },
        "background_s": round(float(outcomes.background_s.sum())),
        "false_alarms": int(said[outcomes.background_s > 0].sum()),
    }
