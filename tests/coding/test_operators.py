import array_api_strict as strict
import numpy as np
import pytest

from sigwatch.backend import to_host
from sigwatch.coding.operators import correlate, correlate_codes, gram_table, synthesise
from support.references import dense_operator


def problem(density, dtype=np.float64, n_lags=4):
    rng = np.random.default_rng(0)
    atoms, signals = rng.standard_normal((23, n_lags, 5)), rng.standard_normal((2, 40, 5))
    codes = rng.standard_normal((2, 41 - n_lags, 23))
    codes *= rng.random(codes.shape) < density
    return atoms.astype(dtype), codes.astype(dtype), signals.astype(dtype)


def are_adjoint(forward, adjoint, x, y):
    return np.isclose(np.vdot(forward(x), y), np.vdot(x, adjoint(y)), rtol=1e-10)


@pytest.mark.parametrize("density", [0.25, 1.0], ids=["sparse kernels", "dense products"])
@pytest.mark.parametrize("n_lags", [1, 4])
class TestBothPaths:
    def test_synthesis_matches_the_explicit_matrix(self, density, n_lags):
        atoms, codes, _ = problem(density, np.float32, n_lags)
        expected = codes.reshape(2, -1) @ dense_operator(atoms, 40).T
        assert synthesise(atoms, codes).dtype == np.float32
        np.testing.assert_allclose(synthesise(atoms, codes).reshape(2, -1), expected, atol=1e-4)

    def test_correlate_is_the_adjoint_in_the_codes(self, density, n_lags):
        atoms, codes, signals = problem(density, n_lags=n_lags)
        assert are_adjoint(lambda z: synthesise(atoms, z), lambda x: correlate(atoms, x), codes, signals)

    def test_correlate_codes_is_the_adjoint_in_the_atoms(self, density, n_lags):
        atoms, codes, signals = problem(density, n_lags=n_lags)
        assert are_adjoint(
            lambda d: synthesise(d, codes), lambda x: correlate_codes(codes, x), atoms, signals
        )


def test_the_adjoint_check_rejects_an_operator_that_is_flipped_in_time():
    atoms, codes, signals = problem(1.0)
    assert not are_adjoint(
        lambda z: synthesise(atoms, z), lambda x: correlate(atoms[:, ::-1], x), codes, signals
    )


def test_the_gram_table_applies_the_normal_operator():
    atoms, codes, _ = problem(0.25)
    through_table = synthesise(gram_table(atoms), codes)[:, 3:-3]
    np.testing.assert_allclose(through_table, correlate(atoms, synthesise(atoms, codes)), atol=1e-10)


def test_another_device_gives_the_same():
    atoms, codes, signals = problem(0.25)
    for operator, a, b in [
        (synthesise, atoms, codes),
        (correlate, atoms, signals),
        (correlate_codes, codes, signals),
    ]:
        placed = (strict.asarray(array, device=strict.Device("device1")) for array in (a, b))
        np.testing.assert_allclose(to_host(operator(*placed)), operator(a, b), atol=1e-10)
