import numpy as np
import pytest

from sigwatch.coding.descent import solve
from sigwatch.coding.operators import synthesise
from sigwatch.coding.unrolled import Coder, safe_step
from support.references import dense_operator, fista, slope


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def atoms(rng):
    atoms = rng.standard_normal((6, 4, 12))
    return atoms / np.linalg.norm(atoms, axis=(1, 2), keepdims=True)


@pytest.fixture
def signals(rng):
    return rng.standard_normal((2, 30, 12))


@pytest.mark.parametrize("signed", [False, True])
def test_descent_reaches_the_optimum_of_the_float64_reference(atoms, signals, signed):
    codes = solve(atoms, signals.astype(np.float32), 0.6, signed=signed, tolerance=1e-10)
    assert codes.dtype == np.float32
    for signal, found in zip(signals, codes, strict=True):
        np.testing.assert_allclose(found, fista(atoms, signal, 0.6, 1500, signed=signed), atol=1e-3)


def test_descent_recovers_planted_codes(atoms, rng):
    planted = (rng.random((1, 200, 6)) < 0.03) * rng.uniform(1, 2, (1, 200, 6))
    codes = solve(atoms, synthesise(atoms, planted), 0.02, tolerance=1e-9)
    np.testing.assert_array_equal(codes > 0.1, planted > 0)


def test_silence_and_an_empty_atom_give_no_codes(atoms, signals):
    assert not solve(atoms, np.zeros_like(signals), 0.1).any()
    atoms[2] = 0
    codes = solve(atoms, signals, 0.1)
    assert np.isfinite(codes).all()
    assert not codes[:, :, 2].any()


@pytest.mark.parametrize("depth", [1, 2, 3, 8])
def test_the_served_coder_matches_the_float64_reference(atoms, signals, rng, depth):
    sparsity, step = rng.uniform(0.4, 1.0, 6), safe_step(atoms)
    codes = Coder(atoms.astype(np.float32), sparsity.astype(np.float32), step, depth).encode(
        signals.astype(np.float32)
    )
    assert codes.dtype == np.float32
    for signal, found in zip(signals, codes, strict=True):
        np.testing.assert_allclose(found, fista(atoms, signal, sparsity, depth, step), atol=1e-5)


def test_the_served_coder_tends_to_the_optimum(atoms, signals):
    deep = Coder(atoms, np.full(6, 0.6), safe_step(atoms), 300).encode(signals)
    np.testing.assert_allclose(deep, solve(atoms, signals, 0.6, tolerance=1e-12), atol=1e-4)


def test_the_step_is_the_largest_safe_one(atoms):
    assert safe_step(atoms) * np.linalg.norm(dense_operator(atoms, 120), 2) ** 2 == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("depth", [1, 2, 5])
def test_gradients_through_the_coder_match_finite_differences(atoms, signals, rng, depth):
    sparsity, step, weights = rng.uniform(0.4, 1.0, 6), safe_step(atoms), rng.standard_normal((2, 27, 6))

    def loss(atoms, sparsity):
        return np.vdot(weights, Coder(atoms, sparsity, step, depth).encode(signals))

    coder = Coder(atoms, sparsity, step, depth)
    d_atoms, d_sparsity = coder.gradients(signals, coder.iterates(signals), weights)
    along_atoms, along_sparsity = rng.standard_normal(atoms.shape), rng.standard_normal(6)
    expected = slope(lambda d: loss(d, sparsity), atoms, along_atoms)
    assert np.vdot(d_atoms, along_atoms) == pytest.approx(expected, rel=1e-5)
    expected = slope(lambda s: loss(atoms, s), sparsity, along_sparsity)
    assert np.vdot(d_sparsity, along_sparsity) == pytest.approx(expected, rel=1e-5)
