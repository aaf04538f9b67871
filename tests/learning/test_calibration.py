from pathlib import Path

import numpy as np
import pytest

from sigwatch.files.datasets import Example
from sigwatch.learning.calibration import Outcomes, deal, fit, thresholds


def examples(*rows):
    return [Example(Path(f"{n}.wav"), tuple(labels), group) for n, (labels, group) in enumerate(rows)]


def test_groups_stay_whole_and_every_fold_gets_every_class():
    listed = examples(*[(label, f"{label}{group}") for label in "ab" for group in range(6) for _ in range(2)])
    folds = deal(listed, 3)
    assert sorted(index for fold in folds for index in fold) == list(range(24))
    for fold in folds:
        assert sorted(listed[index].labels[0] for index in fold) == list("aaaabbbb")
        assert len({listed[index].group for index in fold}) == 4


def test_no_fold_takes_away_a_whole_class():
    listed = examples(("a", "g"), ("a", "g"), ("b", None), ("c", "h"), ("c", "i"), ("", "j"))
    for fold in deal(listed, 3):
        rest = [example for index, example in enumerate(listed) if index not in fold]
        assert {label for example in rest for label in example.labels} == set("abc")


def test_overconfident_logits_become_probabilities():
    rng = np.random.default_rng(0)
    true_logits = rng.normal(-1, 2, (5000, 2))
    labels = (rng.random(true_logits.shape) < 1 / (1 + np.exp(-true_logits))).astype(float)
    scaling = fit(Outcomes(2 * true_logits + [3, -1], labels, np.zeros(5000)))
    assert scaling.slope == pytest.approx(0.5, abs=0.03)
    assert scaling.offsets == pytest.approx([-1.5, 0.5], abs=0.15)


@pytest.mark.parametrize(
    ("per_hour", "expected"), [(0, [0.91, 0.81]), (2, [0.71, 0.81]), (4, [0.71, 0.5]), (99, [0.5, 0.5])]
)
def test_thresholds_keep_half_an_hour_of_background_to_the_rate(per_hour, expected):
    scores = np.array([[0.905, 0.1], [0.705, 0.2], [0.1, 0.805], [0.99, 0.99]])
    outcomes = Outcomes(scores, np.array([[0, 0], [0, 0], [0, 0], [1, 1]]), np.array([600, 600, 600, 0]))
    assert thresholds(scores, outcomes, per_hour) == pytest.approx(expected)
