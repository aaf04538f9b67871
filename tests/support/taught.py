"""Sounds that the toy model does not know, and versions of a model as the trainer would leave them."""

import numpy as np

from sigwatch.learning.comparison import Figures, Verdict
from sigwatch.manifest import fingerprint
from sigwatch_nodes.train.versions import Lineage

RATE_HZ = 16_000
KNOCKS_S = (1.5, 2.5)


def knocks(rng, duration_s=4):
    """A quiet room, with four dull knocks during `KNOCKS_S`."""
    samples, t = 1e-3 * rng.standard_normal(duration_s * RATE_HZ), np.arange(RATE_HZ // 5) / RATE_HZ
    for start_s in KNOCKS_S[0] + 0.25 * np.arange(4) + rng.uniform(0, 0.04, 4):
        knock = 0.4 * np.sin(2 * np.pi * rng.uniform(170, 200) * t) * np.exp(-t / 0.025)
        samples[round(start_s * RATE_HZ) :][: len(t)] += knock
    return samples.astype(np.float32)


def reversing_lorry(rng):
    """Much like the class ``beep``, but lower and slower."""
    t = np.arange(4 * RATE_HZ) / RATE_HZ - rng.uniform(0.5, 1.5)
    tone = np.sin(2 * np.pi * rng.uniform(2280, 2320) * t) * np.clip(8 * np.sin(2 * np.pi * 1.2 * t), 0, 1)
    return (0.3 * tone * (abs(t - 1.1) < 1.1) + 1e-3 * rng.standard_normal(len(t))).astype(np.float32)


def lineage_of(state, model_path):
    return Lineage.of(state, str(model_path), fingerprint(model_path.read_bytes()))


def add_version(lineage, data, *, passed=True, parent=None):
    verdict = Verdict(passed, "fine" if passed else "it is worse", Figures(5, (0.0, 1.0), (1, 0), 1.0, 0.0))
    parent = lineage.read().current if parent is None else parent
    return lineage.add(data, verdict, parent=parent, learned=frozenset())
