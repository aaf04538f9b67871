"""The radio front end, against transmitters whose timing, frequency and level are planted."""

import subprocess
import sys

import array_api_strict as strict
import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigwatch.backend import to_host
from sigwatch.frontend.radio import RadioFrontEnd
from sigwatch.frontend.radio_features import Scale, pictures
from sigwatch.frontend.radio_pulses import PulseTrain
from support.transmitters import band, burst, keying, noise, tone

FRONT_END = RadioFrontEnd()
RATE_HZ, WINDOW_S = 250e3, FRONT_END.window_s
N = FRONT_END.geometry(RATE_HZ).window_samples


def alone(device="doorbell", offset_hz=40e3, rate_hz=RATE_HZ, **options):
    return band([(device, 0.03, 0.2, offset_hz)], WINDOW_S, rate_hz, **options)


def only(samples, rate_hz=RATE_HZ):
    instances = FRONT_END.instances(samples[None], rate_hz)
    assert len(instances.found) == 1, instances.found
    return instances.found[0], instances.features[0]


def likeness(a, b):
    return float((a * b).sum() / np.linalg.norm(a) / np.linalg.norm(b))


@pytest.mark.parametrize("device", ["thermometer", "doorbell", "meter"])
def test_edges_are_timed_to_a_few_samples(device):
    (found,) = FRONT_END.transmitters(alone(device), RATE_HZ)
    planted_s = 0.03 + np.flatnonzero(np.diff(keying(device, 0.2, RATE_HZ), prepend=0, append=0)) / RATE_HZ
    np.testing.assert_allclose(found.train.edges_s.ravel(), planted_s, atol=25e-6)


def test_devices_differ_in_their_features():
    drawn = [only(alone(device))[1] for device in ("thermometer", "doorbell", "meter")]
    assert max(likeness(drawn[n - 1], drawn[n]) for n in range(3)) < 0.3


@settings(max_examples=25)
@given(
    device=st.sampled_from(["thermometer", "doorbell", "meter"]),
    offset_hz=st.floats(-95e3, 95e3),
    gain_db=st.floats(-80, 40),
)
def test_carrier_offset_and_gain_do_not_matter(device, offset_hz, gain_db):
    found, features = only(alone(device, offset_hz) * np.float32(10 ** (gain_db / 20)))
    assert likeness(features, only(alone(device))[1]) > 0.97
    assert found.band.offset_hz == pytest.approx(offset_hz, abs=300)


@pytest.mark.parametrize("offset_hz", [0, 1500, 40e3])
def test_a_dc_spike_does_not_matter_even_under_the_carrier(offset_hz):
    _, features = only(alone("thermometer", offset_hz) + np.complex64(0.4 - 0.3j))
    assert likeness(features, only(alone("thermometer"))[1]) > 0.97


@pytest.mark.parametrize("spur_hz", [-70e3, 21_234, 55e3])
def test_a_spur_as_strong_as_the_transmitter_does_not_matter(spur_hz):
    _, features = only(alone() + 0.2 * tone(N, RATE_HZ, spur_hz))
    assert likeness(features, only(alone())[1]) > 0.95


@pytest.mark.parametrize("rate_hz", [48e3, 225_001, 1.024e6, 2.4e6])
def test_the_source_rate_does_not_matter(rate_hz):
    found, features = only(alone("doorbell", 0.3 * rate_hz, rate_hz), rate_hz)
    assert likeness(features, only(alone())[1]) > 0.95
    assert found.band.offset_hz == pytest.approx(0.3 * rate_hz, abs=300)


def test_noise_as_strong_as_the_transmitter_leaves_its_timing():
    assert likeness(only(alone(noise_level=0.2))[1], only(alone())[1]) > 0.85


@pytest.mark.parametrize("device", ["thermometer", "doorbell", "meter"])
def test_an_overdriven_receiver_shows_one_transmitter(device):
    clipped = np.clip((30 * alone(device, 23e3, noise_level=0.004)).view(np.float32), -1, 1)
    found, features = only(clipped.view(np.complex64))
    assert found.band.offset_hz == pytest.approx(23e3, abs=500)
    assert likeness(features, only(alone(device))[1]) > 0.9


def test_a_signal_without_noise_shows_one_transmitter():
    assert likeness(only(alone(noise_level=0))[1], only(alone())[1]) > 0.97


@pytest.mark.parametrize(
    ("other", "other_hz", "gain"),
    [("thermometer", 55e3, 1), ("thermometer", -60e3, 0.1), ("doorbell", 10e3, 1), ("meter", -30e3, 1)],
)
def test_transmitters_on_air_together_are_told_apart(other, other_hz, gain):
    second = alone(other, other_hz, noise_level=0, seed=5)
    both = FRONT_END.instances((alone(noise_level=0.005) + gain * second)[None], RATE_HZ)
    assert len(both.found) == 2
    for offset_hz, single in (40e3, alone()), (other_hz, second):
        (n,) = (n for n, found in enumerate(both.found) if abs(found.band.offset_hz - offset_hz) < 1e3)
        assert likeness(both.features[n], only(single)[1]) > 0.9


def test_the_strongest_transmitters_are_kept():
    sent = [(1 - n / 10) * alone(offset_hz=n * 40e3 - 80e3, noise_level=0.002, seed=n) for n in range(5)]
    found = RadioFrontEnd(max_transmitters=2).transmitters(sum(sent), RATE_HZ)
    assert [round(one.band.offset_hz, -4) for one in found] == [-80e3, -40e3]


@pytest.mark.parametrize(("device", "bandwidth_hz"), [("doorbell", 2 / 300e-6), ("meter", 50e3 + 2 / 400e-6)])
@pytest.mark.parametrize("noise_level", [0.01, 0.1])
@pytest.mark.parametrize("rate_hz", [250e3, 1.024e6])
def test_time_frequency_bandwidth_and_snr_are_those_planted(device, bandwidth_hz, noise_level, rate_hz):
    found, _ = only(alone(device, -61_700, rate_hz, noise_level=noise_level), rate_hz)
    snr_db = 10 * np.log10(0.2**2 / (noise_level**2 * bandwidth_hz / rate_hz))
    assert found.active_s == pytest.approx((0.03, 0.23), abs=0.01)
    assert found.band.offset_hz == pytest.approx(-61_700, abs=300)
    assert found.band.bandwidth_hz == pytest.approx(bandwidth_hz, rel=0.1)
    assert found.band.snr_db == pytest.approx(snr_db, abs=2)
    assert found.salience > 0.9


@pytest.mark.parametrize("rate_hz", [12e3, 250e3, 2.4e6])
def test_an_idle_band_gives_nothing(rate_hz):
    n = FRONT_END.geometry(rate_hz).window_samples
    hiss = noise(n, 0.03)
    clicks, gain_step = hiss.copy(), hiss * np.where(np.arange(n) > n / 3, 8, 1).astype(np.float32)
    clicks[:: n // 25] = 1
    spurs = hiss + 0.1 + 0.3 * tone(n, rate_hz, 0.123 * rate_hz)
    idle = FRONT_END.instances(np.stack([hiss, spurs, clicks, gain_step, 0 * hiss, 0 * hiss + 1]), rate_hz)
    assert idle.found == []
    assert idle.features.shape == (0, FRONT_END.n_frames, FRONT_END.n_bands)


@pytest.mark.parametrize("n_samples", [0, 1, 63, 1000])
def test_a_window_too_short_to_judge_gives_nothing(n_samples):
    assert FRONT_END.instances(burst("doorbell", 0.1, RATE_HZ)[None, :n_samples], RATE_HZ).found == []


@pytest.mark.parametrize("device", ["doorbell", "meter"])
def test_a_short_window_is_drawn_like_the_start_of_a_full_one(device):
    _, short = only(alone(device)[:32_001])
    _, full = only(alone(device))
    timing = sum(scale.n_bands for scale in FRONT_END.scales[:3])  # a message that is cut has no length
    assert likeness(short[:30, :timing], full[:30, :timing]) > 0.97
    assert not short[33:].any()


def test_another_device_gives_the_same_instances():
    windows = np.stack([noise(N, 0.02), alone() + alone("meter", -50e3, seed=3)])
    device = strict.Device("device1")
    here = FRONT_END.instances(windows, RATE_HZ)
    there = FRONT_END.instances(strict.asarray(windows, device=device), RATE_HZ)
    assert there.features.device == device
    assert [found.window for found in there.found] == [1, 1]
    np.testing.assert_allclose(to_host(there.features), here.features, atol=1e-3)


def test_a_cycle_marks_its_measures_for_as_long_as_it_lasts():
    scales = (Scale("pulse", 1e-3, 4e-3, 3), Scale("period", 2e-3, 8e-3, 2), Scale("shift", 1e4, 1e5, 2))
    train = PulseTrain(np.array([[2e-3, 4e-3], [10e-3, 11e-3]]), shift_hz=1e5)
    shares = [
        [0, 0.5, 0, 0, 0.5, 0, 0.5],
        [0, 1, 0, 0, 1, 0, 1],
        [0.25, 0.5, 0, 0, 0.5, 0, 0.75],  # the last pulse has no period
        [0, 0, 0, 0, 0, 0, 0],
    ]
    np.testing.assert_allclose(pictures([train, train], scales, 4e-3, 4) ** 2, [shares, shares], atol=1e-6)


@pytest.mark.parametrize(
    "settings",
    [{"hop_s": 1}, {"frame_s": 0}, {"bin_hz": -1}, {"scales": []}, {"colour": 1}],
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(msgspec.ValidationError):
        msgspec.convert(settings, RadioFrontEnd)


def test_reading_the_settings_needs_neither_numba_nor_scipy():
    script = "import sys, sigwatch.frontend.radio; sys.exit('numba' in sys.modules or 'scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("rate_hz", [250e3, 1.024e6])
def test_a_chirp_is_one_wide_transmitter(rate_hz):
    time_s = np.arange(FRONT_END.geometry(rate_hz).window_samples) / rate_hz
    sweep_hz = 20e3 + 100e3 * (time_s / 8e-3 % 1 - 0.5)
    chirp = np.exp(2j * np.pi * np.cumsum(sweep_hz) / rate_hz) * (np.abs(time_s - 0.1) < 0.08)
    found, _ = only(chirp.astype(np.complex64) + noise(len(chirp), 0.05), rate_hz)
    assert found.band.offset_hz == pytest.approx(20e3, abs=3e3)
    assert found.band.bandwidth_hz == pytest.approx(100e3, rel=0.15)


def test_only_whole_messages_have_a_length():
    scale = Scale("length", 10, 40, 3)
    rises_s = np.concatenate([start_s + np.arange(20) * 1e-3 for start_s in (0, 0.03, 0.06)])
    train = PulseTrain(np.stack([rises_s, rises_s + 0.4e-3], axis=1))
    (drawn,) = pictures([train], [scale], 0.01, 8)
    np.testing.assert_allclose(drawn[3:5] ** 2, [[0, 1, 0]] * 2, atol=1e-6)
    assert not drawn[:3].any()
    assert not drawn[6:].any()
