import msgspec
import numpy as np
import pytest

from sigwatch.detection.head import pool
from sigwatch.learning.bags import Batch
from sigwatch.learning.recipe import read_recipe
from sigwatch.learning.refinement import Refiner
from support.references import slope

SETTINGS = msgspec.structs.replace(
    read_recipe("quick", "audio").refinement, depth=3, hidden_units=16, ownership_weight=0.3, steps=150
)
MEMBERSHIP = np.array([[0, 0], [1, 0], [1, 0], [0, 1], [0, 1]], float)


def refiner_for(features, rng):
    atoms = rng.standard_normal((5, 3, 6))
    atoms /= np.linalg.norm(atoms, axis=(1, 2), keepdims=True)
    return Refiner(atoms, 0.5, MEMBERSHIP, features, SETTINGS, rng, lambda x: np.exp(x[:, :, 0]))


@pytest.mark.parametrize(
    "name", ["atoms", "log_sparsity", "hidden_weights", "hidden_bias", "output_weights", "output_bias"]
)
def test_every_gradient_matches_finite_differences(name):
    rng = np.random.default_rng(2)
    labels = np.array([[1, 0], [0, 0], [1, 1], [0.4, 1]])
    batch = Batch(rng.standard_normal((7, 20, 6)), np.array([0, 0, 0, 1, 2, 2, 3]), labels)
    refiner, keep = refiner_for(batch.features, rng), (rng.random((7, 15)) > 0.2) / 0.8
    point, gradient = refiner.parameters[name], refiner.loss().gradients(batch, keep).of[name]

    def loss(value):
        refiner.parameters[name] = value
        return refiner.loss().gradients(batch, keep).loss

    direction = rng.standard_normal(point.shape)
    assert np.vdot(gradient, direction) == pytest.approx(slope(loss, point, direction), rel=1e-4)


def test_bag_labels_teach_the_served_head_which_instance_has_the_class():
    rng = np.random.default_rng(3)
    patterns = 2 * rng.standard_normal((2, 3, 6))

    def instances(n):
        features, has = 0.3 * rng.standard_normal((n, 20, 6)), rng.random((n, 2)) < 0.2
        for instance, label in np.argwhere(has):
            features[instance, 4 + 8 * label : 7 + 8 * label] += patterns[label]
        return features, has

    refiner = refiner_for(instances(48)[0], rng)
    for _ in range(SETTINGS.steps):
        features, has = instances(48)
        batch = Batch(features, np.arange(48) // 3, has.reshape(16, 3, 2).any(axis=1).astype(float))
        refiner.update(refiner.loss().with_dropout(batch, rng))
    features, has = instances(200)
    assert np.mean((refiner.head().logits(pool(refiner.coder().encode(features))) > 0) == has) > 0.98
