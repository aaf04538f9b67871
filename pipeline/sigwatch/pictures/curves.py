"""The picture of a model's ROC and precision-recall curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigwatch.backend import Floats
from sigwatch.learning.metrics import Flags, auc, average_precision, precision_recall_curve, roc_curve
from sigwatch.pictures.canvas import FAINT, INK, caption, colour

MAX_CLASSES = 18
"""Of more classes than there are colours, only those with the lowest AUC are drawn."""


def draw_curves(
    figure: Figure, title: str, classes: Sequence[str], truth: Flags, scores: Floats, said: Flags
) -> None:
    """Both curves for all classes together and for each. The arrays are ``(n_bags, n_classes)``."""
    figure.set_size_inches(12.5, 5.2)
    figure.suptitle(title)
    roc, recall = figure.subplots(1, 2)
    roc.set(title="ROC", xlabel="false positive rate", ylabel="true positive rate")
    recall.set(title="Precision and recall", xlabel="recall", ylabel="precision")
    _draw_pair(roc, recall, "all classes", truth, scores, said, color=INK, linewidth=2.2, zorder=3)
    mixed = [index for index, column in enumerate(truth.T) if column.any() and not column.all()]
    worst = sorted(mixed, key=lambda index: auc(truth[:, index], scores[:, index]))[:MAX_CLASSES]
    for order, index in enumerate(sorted(worst)):
        columns = truth[:, index], scores[:, index], said[:, index]
        _draw_pair(roc, recall, caption(classes[index]), *columns, color=colour(order), linewidth=1.1)
    roc.plot([], [], "o", color=INK, markeredgecolor="white", label="at the model's thresholds")
    roc.plot([0, 1], [0, 1], ":", color=FAINT, label="chance")
    recall.axhline(truth.mean(), linestyle=":", color=FAINT)
    for axes in (roc, recall):
        axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
        axes.grid(color="#eeeeee")
    figure.legend(loc="outside right center", title="AUC, average precision", alignment="left")


def _draw_pair(
    roc: Axes, recall: Axes, name: str, truth: Flags, scores: Floats, said: Flags, **style: Any
) -> None:
    figures = f"{auc(truth, scores):.3f}  {average_precision(truth, scores):.3f}"
    roc.plot(*roc_curve(truth, scores), label=f"{figures}  {name}", **style)
    recalls, precisions = precision_recall_curve(truth, scores)
    recall.step(np.append(0, recalls), np.append(precisions[0], precisions), where="pre", **style)
    dot: dict[str, Any] = style | {
        "marker": "o",
        "markersize": 3.5 + 2 * style["linewidth"],
        "markeredgecolor": "white",
        "zorder": 4,
    }
    if truth.any() and not truth.all():
        roc.plot(said[~truth].mean(), said[truth].mean(), **dot)
    if truth.any() and said.any():
        recall.plot(said[truth].mean(), truth[said].mean(), **dot)
