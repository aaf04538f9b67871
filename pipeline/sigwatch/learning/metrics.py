"""How well scores match tags.

`truth` and `said` are boolean and `scores` real, all of one shape. Every entry counts once, so a whole
``(n_bags, n_classes)`` table gives the paper's micro averages, and one column a class's own figures. A figure
that the data leave undefined, such as the recall of a class that never occurs, is NaN.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sigwatch.backend import Floats

Flags: TypeAlias = NDArray[np.bool_]


class Metrics(NamedTuple):
    """The paper's five, each from 0 to 1. AUC is that of the ROC curve, and needs no threshold."""

    accuracy: float
    recall: float
    precision: float
    f1: float
    auc: float


def measure(truth: Flags, scores: Floats, said: Flags) -> Metrics:
    n_hits, n_true, n_said = (np.count_nonzero(flags) for flags in (truth & said, truth, said))
    return Metrics(
        accuracy=_ratio(np.count_nonzero(truth == said), truth.size),
        recall=_ratio(n_hits, n_true),
        precision=_ratio(n_hits, n_said),
        f1=_ratio(2 * n_hits, n_true + n_said),
        auc=auc(truth, scores),
    )


def dynamic_threshold(scores: Floats) -> float:
    """The paper's threshold: midway between the lowest and the highest of all the scores being judged."""
    return float(scores.min() + scores.max()) / 2


def roc_curve(truth: Flags, scores: Floats) -> tuple[Floats, Floats]:
    """False and true positive rates from (0, 0) on, as the threshold falls past each distinct score."""
    hits, false_alarms = (np.append(0, counts) for counts in _counts(truth, scores))
    return false_alarms / (false_alarms[-1] or math.nan), hits / (hits[-1] or math.nan)


def precision_recall_curve(truth: Flags, scores: Floats) -> tuple[Floats, Floats]:
    """Recall and precision, as the threshold falls past each distinct score."""
    hits, false_alarms = _counts(truth, scores)
    return hits / (hits[-1] or math.nan), hits / (hits + false_alarms)


def auc(truth: Flags, scores: Floats) -> float:
    """The chance that a true entry outscores a false one, with ties counting half."""
    false_rate, true_rate = roc_curve(truth, scores)
    return float(np.trapezoid(true_rate, false_rate))


def average_precision(truth: Flags, scores: Floats) -> float:
    """The area under the precision-recall curve, taken in steps, as straight lines would flatter it."""
    recall, precision = precision_recall_curve(truth, scores)
    return float(np.diff(recall, prepend=0) @ precision)


def _counts(truth: Flags, scores: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """How many true and how many false entries reach each distinct score, from the highest down."""
    _, rank = np.unique(-scores.ravel(), return_inverse=True)
    hits = np.bincount(rank[truth.ravel()], minlength=rank.max() + 1).cumsum()
    return hits, np.bincount(rank).cumsum() - hits


def _ratio(count: int | np.intp, total: int | np.intp) -> float:
    return float(count / total) if total else math.nan
