import tracemalloc

import array_api_strict
import numpy as np
import pytest
from scipy.signal import correlate2d

from sigwatch.backend import to_host
from sigwatch.errors import UsageError
from sigwatch.paper.online import learn_dictionary

SETTINGS = {"n_classes": 2, "atoms_per_class": 2, "n_shared": 1, "n_lags": 8, "sparsity": 0.4, "seed": 0}


def likeness(atoms, pattern):
    return max(correlate2d(atom, pattern).max() for atom in atoms) / np.linalg.norm(pattern)


def test_each_class_gets_its_own_pattern_even_if_it_first_comes_late(plant, patterns):
    batches = [plant(patterns, 16, seed=seed) for seed in range(12)]
    signals, labels = batches[0]
    batches[0] = signals[labels[:, 1] == 0], labels[labels[:, 1] == 0]
    tables = []
    for seed in range(3):  # one start in several ends in a poor minimum
        atoms = learn_dictionary(iter(batches), **SETTINGS | {"seed": seed})
        assert (atoms.shape, atoms.dtype) == ((5, 8, 4), np.float32)
        np.testing.assert_allclose(np.linalg.norm(atoms, axis=(1, 2)), 1, rtol=1e-5)
        tables.append([[likeness(own, each) for each in patterns] for own in np.split(atoms, [1, 3])])
    typical = np.median(tables, axis=0)
    assert typical.diagonal().min() > 0.95
    assert max(typical[0, 1], typical[0, 2], typical[1, 2], typical[2, 1]) < 0.5


def test_the_seed_decides_the_atoms(plant, patterns):
    first, again, other = (
        learn_dictionary([plant(patterns, 8)], **SETTINGS | {"seed": s}) for s in (0, 0, 1)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_silence_and_classes_that_never_come_still_give_unit_atoms():
    atoms = learn_dictionary([(np.zeros((2, 20, 3), np.float32), np.array([[1, 0], [0, 0]]))] * 2, **SETTINGS)
    np.testing.assert_allclose(np.linalg.norm(atoms, axis=(1, 2)), 1, rtol=1e-5)


def test_no_batches_is_a_usage_error():
    with pytest.raises(UsageError, match="nothing to learn from"):
        learn_dictionary([], **SETTINGS)


def test_memory_does_not_grow_with_the_data(plant, patterns):
    def peak_bytes(n_batches):
        tracemalloc.start()
        batches = (plant(patterns, 32, n_frames=300, seed=seed) for seed in range(n_batches))
        learn_dictionary(batches, **SETTINGS, rank_weight=0.0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(1)  # loads the kernels
    assert peak_bytes(10) < 1.1 * peak_bytes(2)


def test_a_device_learns_the_same_atoms_and_no_loop_waits_for_it(plant, patterns, monkeypatch):
    device, (signals, labels) = array_api_strict.Device("device1"), plant(patterns, 6)
    settings = SETTINGS | {"atoms_per_class": 1}  # two alike could share their codes in many ways
    on_device = array_api_strict.asarray(signals, device=device)
    with monkeypatch.context() as patch:
        for conversion in ("__bool__", "__float__", "__int__", "__index__"):
            patch.setattr(type(on_device), conversion, lambda _: pytest.fail("the host waited for a value"))
        atoms = learn_dictionary([(on_device, labels)], **settings)
    assert (atoms.device, atoms.dtype) == (device, array_api_strict.float32)
    np.testing.assert_allclose(to_host(atoms), learn_dictionary([(signals, labels)], **settings), atol=0.01)
