"""Whether a retrained model is no worse than its parent, on what it was not trained on."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from sigwatch.backend import Floats
from sigwatch.learning.metrics import Flags

MARGIN = 1.0
"""A logit this close to its threshold could fall either way, so the memory holds no opinion there."""
MIN_REMEMBERED, MIN_REMEMBERED_OF_A_CLASS = 0.95, 0.75
MAX_INVENTED = 0.03
MIN_ROWS = 8
"""A class that the memory is sure of less often than this is not judged by itself."""


class Figures(msgspec.Struct, frozen=True):
    """Pairs are for the parent and then the candidate.

    Attributes
    ----------
    recall, false_alarms
        On the `n_recordings` that were held out. Recall is None if none of them has a label.
    remembered, invented
        The share of the parent's sure detections in its memory that the candidate makes too, and the share
        of the memory in which it hears something that the parent surely did not.
    """

    n_recordings: int
    recall: tuple[float | None, float | None]
    false_alarms: tuple[int, int]
    remembered: float
    invented: float


class Verdict(msgspec.Struct, frozen=True):
    passed: bool
    reason: str
    figures: Figures


class Margins(NamedTuple):
    """How far each class's logit is above its threshold, ``(n, n_classes)``, by the two models."""

    before: Floats
    after: Floats


def judge(
    classes: Sequence[str], n_recordings: int, truth: Flags, trials: Margins, memory: Margins
) -> Verdict:
    """`truth` holds the labels of `trials`: the recordings, with those that have no label cut into pieces."""
    hits = [((margins >= 0) & truth).sum(axis=0) for margins in trials]
    alarms = [int(((margins >= 0) & ~truth).sum()) for margins in trials]
    sure = memory.before >= MARGIN
    n_sure, n_kept = sure.sum(axis=0), (sure & (memory.after >= 0)).sum(axis=0)
    remembered = float(n_kept.sum() / n_sure.sum()) if sure.any() else 1.0
    invented = float(((memory.before <= -MARGIN) & (memory.after >= 0)).any(axis=1).mean())
    n_labels = int(truth.sum())
    before, after = (round(int(each.sum()) / n_labels, 3) if n_labels else None for each in hits)
    figures = Figures(
        n_recordings, (before, after), (alarms[0], alarms[1]), round(remembered, 3), round(invented, 3)
    )

    faults = [
        f"it finds {classes[n]} in {hits[1][n]} of {truth[:, n].sum()} held-out recordings, "
        f"where the current model finds {hits[0][n]}"
        for n in np.flatnonzero(hits[1] < hits[0]).tolist()
    ]
    is_new = np.isneginf(memory.before).all(axis=0)
    faults += [
        f"it finds the new class {classes[n]} in none of {truth[:, n].sum()} held-out recordings; "
        "add clips, or train afresh"
        for n in np.flatnonzero(is_new & truth.any(axis=0) & (hits[1] == 0)).tolist()
    ]
    if alarms[1] > alarms[0]:
        faults.append(f"false alarms on held-out recordings rise from {alarms[0]} to {alarms[1]}")
    faded = np.flatnonzero((n_sure >= MIN_ROWS) & (n_kept < MIN_REMEMBERED_OF_A_CLASS * n_sure)).tolist()
    faults += [f"it forgets {1 - n_kept[n] / n_sure[n]:.0%} of {classes[n]}" for n in faded]
    if remembered < MIN_REMEMBERED and not len(faded):
        faults.append(f"it forgets {1 - remembered:.0%} of what the current model knows")
    if invented > MAX_INVENTED:
        faults.append(f"it raises new alarms on {invented:.0%} of the current model's memory")
    if not n_recordings:
        faults.append("no recording could be held out to judge it; add more")
    found = f"{hits[0].sum()} to {hits[1].sum()} of {n_labels} labels found, and " if n_labels else ""
    gains = (
        f"on {n_recordings} held-out recordings it goes from {found}{alarms[0]} to {alarms[1]} false alarms; "
        f"it keeps {remembered:.0%} of what the current model knows"
    )
    return Verdict(not faults, "; ".join(faults) or gains, figures)
