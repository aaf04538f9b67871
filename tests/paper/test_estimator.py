import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import convolve2d, correlate2d
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from sigwatch import MIMLCDL, InputError, UsageError

QUICK = {"n_lags": 6, "atoms_per_class": 1, "sparsity": 0.5, "max_epochs": 4, "n_candidates": 16}
QUICK |= {"rank_weight": 0.0, "random_state": 0}


@pytest.fixture(scope="module")
def data(plant, patterns):
    return plant(patterns, 40), plant(patterns, 30, seed=1)


@pytest.fixture(scope="module")
def fitted(data):
    return MIMLCDL(**QUICK | {"rank_weight": 0.01}).fit(*data[0])


def test_it_recovers_the_patterns_and_labels_new_bags(fitted, data, patterns):
    for atom, pattern in zip(fitted.atoms_, patterns, strict=True):
        assert correlate2d(atom, pattern).max() > 0.98 * np.linalg.norm(pattern)
    assert fitted.objective_[-1] < fitted.objective_[0]
    bags, labels = data[1]
    np.testing.assert_array_equal(fitted.predict(bags), labels)
    np.testing.assert_allclose(fitted.predict_proba(bags), labels, atol=0.2)
    assert fitted.score(bags, 1 - labels) == 0


def test_the_parts_are_those_of_the_classes_present_and_add_up_to_the_bag(fitted, data):
    bags, labels = data[1]
    parts, codes = fitted.reconstruct(bags), fitted.encode(bags)
    assert (parts.shape, codes.shape, codes.dtype) == ((30, 3, 60, 4), (30, 55, 3), np.float32)
    np.testing.assert_array_equal(np.sum(parts[:, 1:] ** 2, axis=(2, 3)) > 1, labels)
    assert np.sum((parts.sum(axis=1) - bags) ** 2) < 0.1 * np.sum(bags**2)
    np.testing.assert_allclose(fitted.transform(bags), codes.mean(axis=1), atol=1e-6)


@pytest.mark.parametrize(
    "variant",
    [
        {"loss": "hinge"},
        {"pooling": "max", "n_shared": 2, "rank_weight": 0.1},
        {"pooling": "learnable", "projection": "full"},
        {"extrapolation": 0.0},
    ],
    ids=str,
)
def test_every_variant_learns(variant, data):
    model = MIMLCDL(**QUICK | variant).fit(*data[0])
    assert model.score(*data[1]) == 1
    heard_by_first = model.weights_[:, 0].reshape(-1, len(model.atoms_))[:, -1].any()
    assert heard_by_first == (model.projection == "full")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [2.0**-20, 2.0**24])
def test_the_unit_of_the_data_does_not_matter(fitted, data, unit):
    (bags, labels), (new_bags, _) = data
    weights = {"sparsity": 0.5 * unit, "label_weight": 0.01 * unit**2, "rank_weight": 0.01 * unit**2}
    model = MIMLCDL(**QUICK | weights).fit(bags * unit, labels)
    np.testing.assert_allclose(model.objective_, fitted.objective_ * unit**2, rtol=1e-4)
    np.testing.assert_allclose(
        model.predict_proba(new_bags * unit), fitted.predict_proba(new_bags), atol=1e-4
    )


def test_learnable_pooling_learns_what_the_average_cannot_tell():
    """One tall pulse against four of a quarter its height over the threshold: the same mean code."""
    labels = np.arange(20)[:, None] % 2
    bags = np.zeros((20, 40))
    bags[1::2, 5], bags[::2, 5::10] = 4.5, 1.5
    settings = QUICK | {"n_lags": 1, "n_shared": 0}
    assert MIMLCDL(**settings, pooling="average").fit(bags, labels).score(bags, labels) == 0.5
    assert MIMLCDL(**settings, pooling="learnable").fit(bags, labels).score(bags, labels) == 1


def test_signed_codes_find_patterns_of_either_sign(plant, patterns):
    model = MIMLCDL(**QUICK, signed=True).fit(*plant(patterns, 40, signed=True))
    bags, labels = plant(patterns, 30, signed=True, seed=1)
    assert model.score(bags, labels) == 1
    assert model.encode(bags).min() < -1


def test_one_dimensional_signals(plant):
    waves = np.random.default_rng(0).standard_normal((3, 16, 1))
    (bags, labels), (new_bags, new_labels) = (plant(waves, 40, n_frames=90, seed=seed) for seed in (0, 1))
    model = MIMLCDL(**QUICK | {"n_lags": 16, "sparsity": 1.0}).fit(bags[:, :, 0], labels)
    assert (model.atoms_.shape, model.reconstruct(new_bags[:2, :, 0]).shape) == ((3, 16), (2, 3, 90))
    assert model.score(new_bags[:, :, 0].tolist(), new_labels) == 1


def test_small_atoms_shift_along_both_axes(plant, patterns):
    model = MIMLCDL(**QUICK | {"n_candidates": 48}, atom_height=4).fit(*plant(patterns, 40, n_bands=8))
    bags, labels = plant(patterns, 30, n_bands=8, seed=1)
    assert model.score(bags, labels) == 1
    codes, parts = model.encode(bags[:1])[0], model.reconstruct(bags[:1])[0]
    assert (model.atoms_.shape, codes.shape) == ((3, 6, 4), (55, 5, 3))
    for k, atom in enumerate(model.atoms_):
        np.testing.assert_allclose(parts[k], convolve2d(codes[:, :, k], atom), atol=1e-5)


def test_tensors_are_folded_and_unfolded(data):
    (bags, labels), (new_bags, new_labels) = data
    model = MIMLCDL(**QUICK).fit(bags.reshape(40, 60, 2, 2), labels)
    assert model.atoms_.shape == (3, 6, 2, 2)
    assert model.reconstruct(new_bags.reshape(30, 60, 2, 2)).shape == (30, 3, 60, 2, 2)
    assert model.score(new_bags.reshape(30, 60, 2, 2), new_labels) == 1


def test_bags_of_separate_instances_of_different_lengths(data):
    def cut(bags):
        return [[bag[:20], bag[20:], np.zeros((6 + n, 4))][: 2 + n % 2] for n, bag in enumerate(bags)]

    (bags, labels), (new_bags, new_labels) = data
    model = MIMLCDL(**QUICK).fit(cut(bags), labels)
    assert model.score(cut(new_bags), new_labels) == 1
    assert [[len(codes) for codes in bag] for bag in model.encode(cut(new_bags[:2]))] == [
        [15, 35],
        [15, 35, 2],
    ]
    shuffled = [bag[::-1] for bag in cut(new_bags)]
    np.testing.assert_allclose(model.transform(shuffled), model.transform(cut(new_bags)), atol=1e-6)


def test_it_works_with_scikit_learn(fitted, data):
    copy = clone(fitted)
    assert copy.get_params() == fitted.get_params()
    assert not hasattr(copy, "atoms_")
    grid = {"sparsity": [100.0, 0.5]}
    search = GridSearchCV(MIMLCDL(**QUICK), grid, cv=2, scoring="roc_auc", error_score="raise").fit(*data[0])
    assert search.best_params_ == {"sparsity": 0.5}
    assert make_pipeline(MIMLCDL(**QUICK), DecisionTreeClassifier()).fit(*data[0]).score(*data[1]) > 0.9
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict(data[1][0]), data[1][1])


def test_it_works_without_scikit_learn():
    script = "import sys, sigwatch; sigwatch.MIMLCDL().get_params(); sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.filterwarnings("error")
def test_silent_bags_and_unused_classes_give_the_base_rates():
    model = MIMLCDL(**QUICK | {"rank_weight": 0.1}).fit(np.zeros((4, 10)), [[1, 0], [0, 0], [0, 0], [0, 0]])
    np.testing.assert_allclose(model.predict_proba(np.ones((1, 10))), [[0.25, 0]], atol=0.01)


@pytest.mark.parametrize(
    ("bags", "labels", "complaint"),
    [
        ([], [], "no bags"),
        (None, [], "no bags"),
        (np.zeros(9), [[1]], "too small"),
        (np.zeros((1, 5)), [[1]], "lower n_lags"),
        (np.zeros((1, 9, 0)), [[1]], "too small"),
        (np.full((1, 9), np.nan), [[1]], "finite"),
        (np.full((1, 9), 1e30), [[1]], "no larger"),
        (np.zeros((1, 9), complex), [[1]], "real"),
        (["some text"], [[1]], "real"),
        ([[]], [[1]], "bag 0 is empty"),
        ([[[1, 2], [3]]], [[1]], "ragged"),
        ([np.zeros((9, 2)), np.zeros((9, 3))], [[1], [0]], "only the first axis"),
        (np.zeros((2, 9)), [0, 1], "one column a class"),
        (np.zeros((2, 9)), [[1]], r"\(2, n_classes\)"),
        (np.zeros((1, 9)), [[2]], "0 or 1"),
        (np.zeros((1, 9)), [["dog"]], "0 or 1"),
    ],
)
def test_bad_data_is_named(bags, labels, complaint):
    with pytest.raises(InputError, match=complaint):
        MIMLCDL(**QUICK).fit(bags, labels)


@pytest.mark.parametrize(
    "wrong",
    [
        {"n_lags": 0},
        {"n_lags": 2.5},
        {"n_shared": None},
        {"sparsity": float("nan")},
        {"extrapolation": 1},
        {"pooling": "mean"},
        {"atom_height": 5},
        {"random_state": "now"},
        {"window": 3},
    ],
    ids=str,
)
def test_bad_parameters_are_named(wrong, data):
    with pytest.raises(UsageError, match=next(iter(wrong))):
        MIMLCDL(**QUICK).set_params(**wrong).fit(*data[0])


def test_misuse_is_named(fitted, data):
    with pytest.raises(UsageError, match="call fit"):
        MIMLCDL().predict(data[0][0])
    with pytest.raises(InputError, match="as in fit"):
        fitted.predict(np.zeros((1, 20, 3)))
    with pytest.raises(InputError, match="1 classes"):
        fitted.score(data[1][0], data[1][1][:, :1])
    with pytest.raises(UsageError, match="too much memory"):
        MIMLCDL(atom_height=2, atoms_per_class=50).fit(np.zeros((1, 100, 200)), [[1]])
