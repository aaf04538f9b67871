"""The bundled radio model."""

import numpy as np
import pytest

import sigwatch
from sigwatch.files.datasets import read_dataset
from support.transmitters import band, noise, tone


@pytest.fixture(scope="module")
def model():
    return sigwatch.load("ism433", device="cpu")


def keyed(pulses_us, gaps_us):
    """Half a second of a 250 kS/s band in which a carrier is keyed so."""
    runs = np.stack([pulses_us, gaps_us], axis=1).ravel() // 4
    on = np.repeat(np.arange(len(runs)) % 2 == 0, runs)
    return np.pad(0.3 * on * tone(len(on), 250e3, -35e3), (20_000, 105_000))[:125_000] + noise(125_000, 0.03)


def test_a_protocol_is_known_by_its_timing_alone(model):
    """The WH1080 sends 88 bits, as pulses of 0.5 or 1.5 ms with gaps of 1 ms."""
    bits = np.append(np.ones(8), np.random.default_rng(0).integers(2, size=80))
    samples = keyed(np.where(bits, 500, 1500), np.full(88, 1000))
    assert [event.label for event in model.label(samples, rate_hz=250e3).events] == ["fineoffset_wh1080"]


@pytest.mark.parametrize(("pulse_us", "gap_us"), [(500, 2000), (500, 500), (1000, 1000), (120, 120)])
def test_a_buzz_is_unknown(model, pulse_us, gap_us):
    n_pulses = 400_000 // (pulse_us + gap_us)
    samples = keyed(np.full(n_pulses, pulse_us), np.full(n_pulses, gap_us))
    assert [event.label for event in model.label(samples, rate_hz=250e3).events] == ["unknown"]


def test_a_stranger_is_unknown(model):
    samples = band([("stranger", 0.1, 0.5, 20e3)], 0.8)
    assert [event.label for event in model.label(samples, rate_hz=250e3).events] == ["unknown"]


def test_it_still_names_the_captures_that_it_learnt_from(model, recordings):
    """Not a measure of accuracy: this fails if the front end and the model drift apart."""
    examples = read_dataset(recordings / "ism" / "labels.csv", split="train")
    one_of_each = {example.labels[0]: example.path for example in examples if example.labels}
    assert {label: model.label(path).labels[:1] for label, path in one_of_each.items()} == {
        label: [label] for label in model.classes
    }
