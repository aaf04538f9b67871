import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as reference

from sigwatch.learning import metrics


@given(st.integers(0, 2**32 - 1), st.integers(1, 3))
def test_figures_and_curves_match_scikit_learn_with_ties(seed, decimals):
    rng = np.random.default_rng(seed)
    truth = rng.permutation(np.arange(60) < rng.integers(1, 60)).reshape(20, 3)
    scores = (rng.random(truth.shape) + 0.3 * truth).round(decimals)
    said = scores >= metrics.dynamic_threshold(scores)
    y, p, s = truth.ravel(), said.ravel(), scores.ravel()
    precision, recall, f1, _ = reference.precision_recall_fscore_support(y, p, average="binary")
    wanted = (np.mean(y == p), recall, precision, f1, reference.roc_auc_score(y, s))
    assert metrics.measure(truth, scores, said) == pytest.approx(wanted)
    assert metrics.average_precision(truth, scores) == pytest.approx(reference.average_precision_score(y, s))
    np.testing.assert_allclose(
        metrics.roc_curve(truth, scores), reference.roc_curve(y, s, drop_intermediate=False)[:2]
    )


def test_the_dynamic_threshold_is_midway_between_the_extremes():
    assert metrics.dynamic_threshold(np.array([[0.2, 0.21], [0.22, 0.4]])) == pytest.approx(0.3)


@pytest.mark.filterwarnings("error")
def test_what_the_data_leave_undefined_is_nan():
    nothing, scores = np.zeros(3, bool), np.array([0.1, 0.2, 0.3])
    np.testing.assert_array_equal(
        metrics.measure(nothing, scores, nothing), [1, np.nan, np.nan, np.nan, np.nan]
    )
    np.testing.assert_array_equal(metrics.measure(~nothing, scores, nothing), [0, 0, np.nan, 0, np.nan])
    assert np.isnan(metrics.average_precision(nothing, scores))
