import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize

from sigwatch.paper.proximal import into_unit_ball, price_peak, shrink_singular_values, towards_low_rank


@given(st.integers(0, 2**32 - 1), st.floats(-2, 3), st.floats(0, 6))
def test_newton_finds_the_nearest_point_of_the_ball(seed, log_size, log_spread):
    rng = np.random.default_rng(seed)
    atom = 10**log_size * rng.standard_normal((1, 5, 3))
    metric = 10 ** rng.uniform(-log_spread, 0, atom.shape)
    wanted = atom
    if np.linalg.norm(atom) > 1:
        multiplier = brentq(lambda m: np.linalg.norm(metric * atom / (metric + m)) - 1, 0, 1e6, xtol=1e-18)
        wanted = metric * atom / (metric + multiplier)
    found = into_unit_ball(atom.astype(np.float32), metric.astype(np.float32))
    np.testing.assert_allclose(found, wanted, atol=1e-4)


def test_a_blank_atom_stays_blank():
    assert not into_unit_ball(np.zeros((1, 4, 2), np.float32), np.full((1, 4, 2), 1e-12, np.float32)).any()


def test_singular_values_are_soft_thresholded():
    atoms = np.random.default_rng(0).standard_normal((4, 3, 2))
    before = np.linalg.svd(atoms.reshape(4, 6), compute_uv=False)
    after = np.linalg.svd(shrink_singular_values(atoms, before[2]).reshape(4, 6), compute_uv=False)
    np.testing.assert_allclose(after, np.maximum(before - before[2], 0), atol=1e-12)


@pytest.mark.parametrize("weight", [0.01, 0.3, 1.5])
def test_admm_matches_a_general_solver(weight):
    rng = np.random.default_rng(0)
    atoms, metric = rng.standard_normal((3, 4, 1)), rng.uniform(0.3, 3, (3, 4, 1))

    def cost(flat):
        distance = np.sum(metric.ravel() * (flat - atoms.ravel()) ** 2) / 2
        return distance + weight * np.linalg.norm(flat.reshape(3, 4), "nuc")

    inside = {"type": "ineq", "fun": lambda flat: 1 - np.sum(flat.reshape(3, 4) ** 2, axis=1)}
    lowest = minimize(
        cost, atoms.ravel() / 4, constraints=inside, options={"ftol": 1e-10, "maxiter": 500}
    ).fun
    found = towards_low_rank(atoms, metric, weight)
    assert np.linalg.norm(found, axis=(1, 2)).max() <= 1 + 1e-9
    assert cost(found.ravel()) <= lowest + 1e-4
    assert weight < 0.1 or cost(into_unit_ball(atoms, metric).ravel()) > lowest + 1e-3


def test_the_nuclear_norm_merges_near_copies():
    rng = np.random.default_rng(0)
    atoms = rng.standard_normal((1, 8, 1)) + 0.05 * rng.standard_normal((3, 8, 1))
    values = np.linalg.svd(towards_low_rank(atoms, np.ones_like(atoms), 0.5)[:, :, 0], compute_uv=False)
    assert values[0] > 1.5
    assert values[1] < 1e-3


@pytest.mark.parametrize(
    ("price", "wanted"), [(0.0, [1, 4, 3]), (0.5, [1, 3.5, 3]), (3.0, [1, 2, 2]), (-2.0, [1, 6, 3])]
)
def test_a_price_on_the_peak_levels_it_and_a_reward_raises_it(price, wanted):
    found = price_peak(np.array([1.0, 4, 3])[:, None, None], np.array([[price]]))
    np.testing.assert_allclose(found.ravel(), wanted)
