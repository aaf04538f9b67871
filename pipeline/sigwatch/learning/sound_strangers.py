"""Synthetic sounds of no class, which teach a model what to ignore: people talking, and music and beeps.

Each is a simple source shaped band by band, and comes as band powers ``(n_frames, n_columns)``.
"""

import numpy as np
import scipy.ndimage

from sigwatch.backend import Floats
from sigwatch.frontend.audio import AudioFrontEnd

FORMANT_RANGES_HZ = np.array([[270, 800], [800, 2300], [2200, 3100], [3300, 3900], [4200, 4900]])
FORMANT_WIDTHS_HZ = np.array([110, 140, 200, 280, 350])


def voice(frontend: AudioFrontEnd, rng: np.random.Generator) -> Floats:
    """Syllables of an adult: a buzz through gliding formants, with breath and fricatives."""
    frame_times_s, sample_times_s = _times_s(frontend)
    hz, duration_s = frontend.centres_hz, sample_times_s[-1]

    def wandering(times_s: Floats, every_s: float, low: float, high: float) -> Floats:
        knots_s = np.cumsum(rng.uniform(0.5, 1.5, int(2 * duration_s / every_s) + 2) * every_s) - every_s
        return np.asarray(np.interp(times_s, knots_s, rng.uniform(low, high, len(knots_s))))

    usual_hz = 85 * 2 ** rng.uniform(0, 1.5)
    octaves = wandering(sample_times_s, 0.25, -0.25, 0.25) + wandering(sample_times_s, 0.01, -0.02, 0.02)
    sources = np.stack([_buzz(usual_hz * 2**octaves, frontend.rate_hz), rng.standard_normal(len(octaves))])
    buzz, breath = frontend.powers((sources / sources.std(axis=1, keepdims=True)).astype(np.float32))

    tract = (usual_hz / 110) ** 0.2 * rng.uniform(0.93, 1.07)  # higher voices come from shorter throats
    vowels = np.ones_like(buzz, float) / (1 + (hz / rng.uniform(100, 600)) ** rng.uniform(1.5, 3))
    for (low_hz, high_hz), width_hz in zip(FORMANT_RANGES_HZ, FORMANT_WIDTHS_HZ, strict=True):
        formant_hz = tract * wandering(frame_times_s, 0.16, low_hz, high_hz)[:, None]
        vowels *= formant_hz**4 / ((formant_hz**2 - hz**2) ** 2 + (width_hz * hz) ** 2)

    voicing, frication = np.zeros((len(buzz), 1)), np.zeros_like(vowels)
    at_s, pausing = rng.uniform(-0.2, 0.6), rng.uniform(0.1, 1)
    while at_s < duration_s:
        if rng.random() < 0.4:
            length_s, peak_hz = rng.uniform(0.04, 0.16), rng.uniform(2500, 7000)
            hiss = 10 ** rng.uniform(-2.8, -1.0) / (1 + (peak_hz / hz) ** 4)
            frication += _swell(frame_times_s, at_s, length_s, 0.5) * hiss
            at_s += 0.7 * length_s
        length_s = rng.uniform(0.12, 0.7)
        voicing += 10 ** rng.uniform(-0.7, 0) * _swell(frame_times_s, at_s, length_s, rng.uniform(0.04, 0.5))
        at_s += 0.85 * length_s + (rng.random() < pausing) * rng.uniform(0.1, 0.8)
    vowels *= _texture(rng, vowels.shape) * (1 + hz / 1000) ** rng.uniform(0, 2.5)
    vowels /= vowels[:, : frontend.n_mels].mean(axis=1, keepdims=True)
    voiced = voicing * vowels * (buzz + 10 ** rng.uniform(-2.2, -0.2) * breath)
    return np.asarray(voiced + frication * breath, np.float32)


def tune(frontend: AudioFrontEnd, rng: np.random.Generator) -> Floats:
    """Notes of steady pitch, struck or held: instruments, chimes, ring tones and beeping appliances."""
    _, times_s = _times_s(frontend)
    samples = np.zeros(len(times_s), np.float32)
    lowest_hz, beat_s = 110 * 2 ** rng.uniform(0, 4.5), rng.uniform(0.12, 0.9)
    n_harmonics, roll_off, n_semitones = rng.integers(1, 9), rng.uniform(0.7, 2.5), rng.choice([1, 8, 20])
    is_struck, length_s = rng.random() < 0.5, max(beat_s * rng.uniform(0.4, 2), 0.1)
    for start_s in np.arange(rng.uniform(0, 1), times_s[-1], beat_s):
        note = samples[round(start_s * frontend.rate_hz) :][: round(length_s * frontend.rate_hz)]
        t = times_s[: len(note)].astype(np.float32)
        envelope = np.clip(np.minimum(t, length_s - t) / 0.008, 0, 1) * np.exp(-3 * is_struck * t / length_s)
        pitch_hz = float(lowest_hz * 2 ** (rng.integers(n_semitones) / 12))
        for harmonic in range(1, min(int(n_harmonics), int(frontend.high_hz / pitch_hz)) + 1):
            note += envelope * np.sin(2 * np.pi * harmonic * pitch_hz * t) / harmonic**roll_off
    return np.asarray(frontend.powers(samples[None, :])[0])


def _times_s(frontend: AudioFrontEnd) -> tuple[Floats, Floats]:
    n_samples = frontend.geometry(frontend.rate_hz).window_samples
    return (np.arange(frontend.n_frames) + 1.0) * frontend.frame_s, np.arange(n_samples) / frontend.rate_hz


def _buzz(pitch_hz: Floats, rate_hz: float) -> Floats:
    """Equal harmonics up to the Nyquist frequency: the Dirichlet kernel."""
    half_phase = np.pi * (np.cumsum(pitch_hz / rate_hz) % 1) + 1e-9
    n_harmonics = int(rate_hz / 2 / pitch_hz.max())
    return np.asarray(np.sin((2 * n_harmonics + 1) * half_phase) / np.sin(half_phase) - 1)


def _texture(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Gains that vary over time and bands, since no real throat or room is as smooth as a formula."""
    patches = scipy.ndimage.gaussian_filter(rng.standard_normal(shape), 1.2)
    return np.asarray(np.exp(rng.uniform(0, 1) * patches / patches.std() + rng.normal(0, 0.6, shape[1])))


def _swell(times_s: Floats, start_s: float, length_s: float, peak_share: float) -> Floats:
    """A power that rises and falls, ``(n_frames, 1)``."""
    corners_s = start_s + length_s * np.array([0, peak_share, 1])
    return np.asarray(np.sin(np.pi / 2 * np.interp(times_s, corners_s, [0, 1, 0]))[:, None] ** 2)
