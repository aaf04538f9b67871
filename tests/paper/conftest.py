import numpy as np
import pytest


@pytest.fixture(scope="session")
def plant():
    """Make bags of known patterns: the first is in every bag, and each other is a class."""

    def plant(patterns, n_bags, *, n_frames=60, n_bands=None, signed=False, seed=0):
        rng = np.random.default_rng(seed)
        n_patterns, n_lags, height = patterns.shape
        n_bands, slot = n_bands or height, n_frames // n_patterns
        labels = rng.integers(2, size=(n_bags, n_patterns - 1))
        bags = 0.03 * rng.standard_normal((n_bags, n_frames, n_bands))
        for bag, tags in zip(bags, labels, strict=True):
            for pattern, present, place in zip(
                patterns, [1, *tags], rng.permutation(n_patterns), strict=True
            ):
                frame, band = (
                    place * slot + rng.integers(slot - n_lags + 1),
                    rng.integers(n_bands - height + 1),
                )
                gain = present * rng.uniform(2, 3) * (rng.choice([-1, 1]) if signed else 1)
                bag[frame : frame + n_lags, band : band + height] += gain * pattern / np.linalg.norm(pattern)
        return bags.astype(np.float32), labels

    return plant


@pytest.fixture(scope="session")
def patterns():
    return np.random.default_rng(7).standard_normal((3, 6, 4))
