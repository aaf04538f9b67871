"""A simulated room with a microphone in it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from sigwatch.signals import Samples, Signal
from sigwatch_nodes.demo.world import Cue, Rng, World

RATE_HZ = 22_050
_REVERBERATION_S = 0.25


def _smoke_alarm(rng: Rng) -> Samples:
    """Three beeps of a piezo disc."""
    period_s, pitch_hz = rng.uniform(0.6, 0.7), rng.uniform(3000, 3300)
    time_s = _times(3 * period_s - 0.2)
    beeping = np.clip(20 * (np.sin(2 * np.pi * time_s / period_s) + 0.3), 0, 1)
    return beeping * _harmonics(np.full_like(time_s, pitch_hz), [1, 0.1, 0.2])


def _siren(rng: Rng) -> Samples:
    """A horn that yelps up and down."""
    time_s = _times(rng.uniform(1.8, 2.2))
    pitch_hz = rng.uniform(950, 1100) + 380 * np.sin(2 * np.pi * rng.uniform(1.8, 2.4) * time_s)
    return np.asarray(
        _harmonics(pitch_hz, [1, 0.3, 0.4, 0.1]) * np.clip(8 * np.minimum(time_s, time_s[::-1]), 0, 1)
    )


def _doorbell(rng: Rng) -> Samples:
    """Two chime bars, a major third apart."""
    time_s, pitch_hz = _times(1.8), rng.uniform(620, 720)
    modes = [(1.0, 1.0, 0.45), (2.76, 0.4, 0.2), (5.4, 0.15, 0.08)]
    return _struck(time_s, pitch_hz, modes) + _struck(time_s - rng.uniform(0.45, 0.6), 0.8 * pitch_hz, modes)


def _knocking(rng: Rng) -> Samples:
    """Knuckles on a wooden door."""
    time_s, pitch_hz = _times(1.2), rng.uniform(110, 160)
    modes = [(1.0, 1.0, 0.03), (2.3, 0.8, 0.02), (4.1, 0.6, 0.012), (7.9, 0.4, 0.006)]
    blows_s = rng.uniform(0.2, 0.25) * np.arange(5) + rng.uniform(0, 0.02, 5)
    return np.asarray(
        sum(rng.uniform(1.4, 2) * _struck(time_s - blow_s, pitch_hz, modes) for blow_s in blows_s)
    )


def _bird(rng: Rng) -> Samples:
    """Falling chirps. The other voices' atoms answer them a little, so they can be taught."""
    cycle = (_times(1.4) * rng.uniform(4.5, 5.5)) % 1
    chirping = np.sin(np.pi * np.clip(cycle / 0.7, 0, 1)) ** 2
    return np.asarray(chirping * _harmonics(rng.uniform(5500, 6000) - 3500 * cycle, [1]))


def _times(duration_s: float) -> Samples:
    return np.arange(round(duration_s * RATE_HZ)) / RATE_HZ


def _harmonics(pitch_hz: Samples, levels: list[float]) -> Samples:
    phase = 2 * np.pi * np.cumsum(pitch_hz) / RATE_HZ
    return np.asarray(sum(level * np.sin(number * phase) for number, level in enumerate(levels, start=1)))


def _struck(time_s: Samples, pitch_hz: float, modes: list[tuple[float, float, float]]) -> Samples:
    """A body that is hit at time zero. Each mode is a ratio to the pitch, a level and a decay time."""
    since_s = np.maximum(time_s, 0)
    rings = (
        level * np.sin(2 * np.pi * ratio * pitch_hz * since_s) * np.exp(-since_s / decay_s)
        for ratio, level, decay_s in modes
    )
    return np.asarray(sum(rings) * np.clip(5 * (time_s[-1] - time_s), 0, 1))


def _in_the_room(voice: Callable[[Rng], Samples], rng: Rng) -> Samples:
    """A take as the microphone gets it: from some distance, with echoes."""
    dry, time_s = voice(rng), _times(_REVERBERATION_S)
    response = 0.015 * rng.standard_normal(len(time_s)) * 1e-3 ** (time_s / _REVERBERATION_S)
    response[0] = 1
    size = 2 ** (len(dry) + len(response)).bit_length()
    wet = np.fft.irfft(np.fft.rfft(dry, size) * np.fft.rfft(response, size))[: len(dry)]
    return rng.uniform(0.06, 0.18) * wet


def _background(n_samples: int, rng: Rng) -> Samples:
    """Pink noise and mains hum."""
    frequencies_hz = np.fft.rfftfreq(n_samples, 1 / RATE_HZ)
    pink = np.fft.irfft(np.fft.rfft(rng.standard_normal(n_samples)) / np.sqrt(frequencies_hz + 50), n_samples)
    hum = _harmonics(np.full(n_samples, 50.0), [0.3, 0.2, 0.1])
    return np.asarray(rng.uniform(0.001, 0.003) * (pink / pink.std() + hum))


def _save(stem: Path, samples: Samples) -> Path:
    path = stem.with_suffix(".wav")
    with path.open("wb") as file:
        soundfile.write(file, samples, RATE_HZ, format="WAV")
    return path


_VOICES = {
    "smoke alarm": _smoke_alarm,
    "siren": _siren,
    "doorbell": _doorbell,
    "knocking": _knocking,
    "bird": _bird,
}

ROOM = World(
    name="room",
    signal=Signal("audio", RATE_HZ),
    voices={name: partial(_in_the_room, voice) for name, voice in _VOICES.items()},
    stranger="bird",
    background=_background,
    save=_save,
    clip_s=4.0,
    programme=[
        Cue(2.0, "doorbell"),
        Cue(6.0, "knocking"),
        Cue(9.5, "smoke alarm"),
        Cue(10.0, "siren"),
        Cue(17.0, "bird"),
    ],
)
