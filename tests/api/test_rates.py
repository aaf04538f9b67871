"""The bundled sound model, on sound that was saved at other rates."""

import pytest
import soundfile
import soxr

import sigwatch
from sigwatch.files.datasets import read_dataset
from support.sounds import coloured_noise

MAY_BE_LOST = {16_000: ["sea_waves"], 8000: ["sea_waves", "helicopter"]}
"""Without their top, these are much like a noise floor, as the card says. No clip may gain a label."""


@pytest.fixture(scope="module")
def model():
    return sigwatch.load("esc10", device="cpu")


@pytest.fixture(scope="module")
def clips(recordings):
    """One of each class that the model has learnt from, so that this is no measure of accuracy."""
    examples = read_dataset(recordings / "esc10", split="train")
    return {example.labels[0]: soundfile.read(example.path) for example in reversed(examples)}


@pytest.mark.parametrize("rate_hz", [8000, 16_000, 22_050, 48_000, 96_000, 384_000])
def test_a_clip_gets_the_same_labels_at_any_rate(model, clips, tmp_path, rate_hz):
    wanted, given = {}, {}
    for name, (samples, own_hz) in clips.items():
        soundfile.write(tmp_path / "a.wav", soxr.resample(samples, own_hz, rate_hz), rate_hz, "FLOAT")
        wanted[name] = model.label(samples, rate_hz=own_hz).labels
        given[name] = model.label(tmp_path / "a.wav").labels
    assert all(name in labels for name, labels in wanted.items())
    lost = {name for name in MAY_BE_LOST.get(rate_hz, ()) if not given[name]}
    assert given == wanted | {name: [] for name in lost}


@pytest.mark.parametrize("rate_hz", [8000, 11_025, 16_000, 48_000])
@pytest.mark.parametrize("slope", [0, 1, 2])
def test_an_empty_room_gets_no_label_at_any_rate(model, rate_hz, slope):
    assert model.label(coloured_noise(slope, -50, 10, rate_hz), rate_hz=rate_hz).events == []
