import numpy as np
import pytest

from sigwatch.frontend.windows import Window
from sigwatch.signals import Signal
from sigwatch_nodes.web.spectrogram import N_BANDS, spectrogram


def decibels(picture):
    return np.frombuffer(picture.levels, np.uint8).reshape(-1, N_BANDS) / -2


@pytest.mark.parametrize(
    ("kind", "rate_hz", "tone_hz"), [("audio", 8000, 300), ("audio", 48_000, 5000), ("iq", 256e3, -40e3)]
)
def test_a_tone_shows_at_its_frequency_and_time(kind, rate_hz, tone_hz):
    t = np.arange(2 * rate_hz) / rate_hz
    tone = 0.1 * np.exp(2j * np.pi * tone_hz * t) * (t >= 1)
    samples = tone.astype(np.complex64) if kind == "iq" else tone.real.astype(np.float32)
    picture = spectrogram(Signal(kind, rate_hz), Window(0, samples), 0, 0.025)
    levels = decibels(picture)
    assert picture.bands_hz[levels[-1].argmax()] == pytest.approx(tone_hz, rel=0.03)
    assert levels[-1].max() == pytest.approx(-20, abs=0.5 if kind == "iq" else 12)
    assert np.argmax(levels.max(axis=1) > -60) * picture.column_s == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("at", range(6000, 6500, 50))
def test_no_burst_falls_between_frames(at):
    samples = np.zeros(25_000, np.complex64)
    samples[at : at + 10] = 1
    assert decibels(spectrogram(Signal("iq", 250e3), Window(0, samples), 0, 0.025)).max() > -45


def test_pieces_fit_together_wherever_they_begin():
    signal, noise = (
        Signal("audio", 22_050),
        np.random.default_rng(0).normal(0, 0.1, 44_100).astype(np.float32),
    )
    whole = spectrogram(signal, Window(0, noise), 100, 0.025)
    piece = spectrogram(signal, Window(10_000, noise[10_000:]), 100, 0.025)
    n_before = (piece.start_utc - whole.start_utc).total_seconds() / whole.column_s
    assert n_before == pytest.approx(19, abs=1e-3)
    assert decibels(piece) == pytest.approx(decibels(whole)[19:], abs=0.5)


@pytest.mark.parametrize("n_samples", [0, 1, 511])
def test_less_than_a_frame_gives_no_columns(n_samples):
    assert not spectrogram(Signal("audio", 1000), Window(7, np.ones(n_samples, np.float32)), 0, 1e-9).levels
