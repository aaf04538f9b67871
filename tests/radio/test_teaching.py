"""From captures of simulated devices to events."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sigwatch
from sigwatch.errors import UsageError
from sigwatch.frontend.radio import RadioFrontEnd
from sigwatch.learning.radio_variants import cut, invented, laid_out, lookalike, sibling
from support.transmitters import band, noise

CLASSES = ("doorbell", "meter", "thermometer")


def write(folder, name, samples, rate_hz=250e3):
    folder.mkdir(parents=True, exist_ok=True)
    samples.tofile(folder / f"{name}_433.92M_{rate_hz / 1e3:g}k.cf32")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """Two captures of each device and no background. One is at another rate, and one has a passer-by."""
    folder = tmp_path_factory.mktemp("captures")
    for device in CLASSES:
        write(folder / device, "a", band([(device, 0.1, 0.35, 30e3)], 0.6, seed=1))
        write(folder / device, "b", band([(device, 0.05, 0.3, -200e3)], 0.4, 1.024e6, seed=2), 1.024e6)
    sent = [("doorbell", 0.1, 0.3, 30e3), ("stranger", 0.2, 0.3, -50e3)]
    write(folder / "doorbell", "c", band(sent, 0.6, seed=3))
    return sigwatch.train(folder, recipe="quick", device="cpu")


@pytest.mark.parametrize("device", CLASSES)
@pytest.mark.parametrize(
    ("rate_hz", "offset_hz"),
    [(250e3, 0), (250e3, -88e3), (1.024e6, 125e3), (1.024e6, -256e3), (2.4e6, 1.1e6)],
)
def test_one_transmission_is_one_event_anywhere_in_the_band(model, device, rate_hz, offset_hz):
    samples = band([(device, 0.17, 0.6, offset_hz)], 1, rate_hz, noise_level=0.05, seed=9)
    (event,) = model.label(samples, rate_hz=rate_hz, centre_hz=433.92e6).events
    assert event.label == device
    assert (event.start_s, event.end_s) == pytest.approx((0.17, 0.77), abs=0.01)
    assert event.centre_hz == pytest.approx(433.92e6 + offset_hz, abs=500)


def test_transmitters_on_air_together_each_get_their_event(model):
    sent = [("doorbell", 0.1, 0.5, 90e3), ("meter", 0.15, 0.3, -70e3), ("stranger", 0.2, 0.5, 20e3)]
    events = model.label(band(sent, 1, seed=7), rate_hz=250e3).events
    heard = [(event.label, round(event.offset_hz, -3)) for event in events]
    assert heard == [("doorbell", 90e3), ("meter", -70e3), ("unknown", 20e3)]


def test_two_units_of_one_class_are_two_events(model):
    sent = [("doorbell", 0.1, 0.4, 60e3), ("doorbell", 0.1503, 0.4, -60e3)]
    events = model.label(band(sent, 0.7), rate_hz=250e3).events
    assert [(event.label, round(event.offset_hz, -3)) for event in events] == [
        ("doorbell", 60e3),
        ("doorbell", -60e3),
    ]


@pytest.mark.parametrize(("speed", "label"), [(0.5, "unknown"), (0.96, "doorbell"), (1.04, "doorbell")])
def test_a_clock_error_is_forgiven_but_another_speed_is_not(model, speed, label):
    samples = band([("doorbell", 0.1, 0.4, 30e3)], 0.6, seed=4)
    assert [event.label for event in model.label(samples, rate_hz=250e3 * speed).events] == [label]


def test_an_idle_band_has_no_event(model):
    result = model.label(noise(500_000, 0.05) + 0.05, rate_hz=250e3)
    assert result.events == []
    assert max(result.scores.values()) == 0


def test_a_class_that_is_never_on_air_is_named(tmp_path):
    write(tmp_path / "doorbell", "a", band([("doorbell", 0.1, 0.1, 30e3)], 0.3))
    write(tmp_path / "gate", "a", band([], 0.3))
    with pytest.raises(UsageError, match="no transmitter stands out in the recordings of 'gate'; record"):
        sigwatch.train(tmp_path, recipe="quick", device="cpu")


@given(seed=st.integers(0, 2**32 - 1), n_pulses=st.sampled_from([1, 2, 17, 18, 300]))
def test_every_variant_is_a_train_that_can_be_drawn(seed, n_pulses):
    rng = np.random.default_rng(seed)
    ragged = laid_out(*np.exp(rng.uniform(-11, -4, (2, n_pulses))), 0.0)
    for train in ragged, invented(0.256, rng):
        for variant in sibling(train, 0.2, rng), sibling(lookalike(train, rng), 0.04, rng):
            assert len(variant.edges_s) > 0
            assert (np.diff(variant.edges_s.ravel()) > 0).all()
            features = RadioFrontEnd().features([cut(variant, rng.uniform(-0.2, 0.2), 0.256)])
            assert ((features >= 0) & (features < 1.001)).all()
