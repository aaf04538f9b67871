"""Three toy sounds that a model learns in seconds, and scenes made of them."""

import numpy as np
import soundfile as sf

CLASSES = ("beep", "hiss", "sweep")
SOUND_S = 1.0


def sound(name, rate_hz, rng):
    """One second of a class, a little different each time, with a peak of about 0.3."""
    t = np.arange(round(SOUND_S * rate_hz)) / rate_hz
    pitch = rng.uniform(0.95, 1.05)
    if name == "beep":
        x = np.sin(2 * np.pi * 2500 * pitch * t) * np.clip(8 * np.sin(2 * np.pi * 3.5 * t), 0, 1)
    elif name == "sweep":
        x = np.sin(2 * np.pi * pitch * (400 * t + 500 * t**2))
    else:
        hz = np.fft.rfftfreq(len(t), 1 / rate_hz)
        x = np.fft.irfft(np.fft.rfft(rng.standard_normal(len(t))) * (abs(hz - 3000) < 900), len(t))
        x /= 3 * x.std()
    return 0.3 * x * np.clip(np.minimum(t, SOUND_S - t) / 0.02, 0, 1)


def scene(sounds, duration_s, rate_hz, seed=0):
    """Float32 samples of a quiet room in which each ``(start_s, name)`` of `sounds` is played."""
    rng = np.random.default_rng(seed)
    x = 1e-3 * rng.standard_normal(round(duration_s * rate_hz))
    for start_s, name in sounds:
        room = x[round(start_s * rate_hz) :]
        played = sound(name, rate_hz, rng)[: len(room)]
        room[: len(played)] += played
    return x.astype(np.float32)


def coloured_noise(slope, level_dbfs, duration_s, rate_hz, seed=0):
    """Noise whose power falls as ``hz ** -slope`` above 50 Hz."""
    white = np.random.default_rng(seed).standard_normal(round(duration_s * rate_hz))
    hz = np.maximum(np.fft.rfftfreq(len(white), 1 / rate_hz), 50)
    x = np.fft.irfft(np.fft.rfft(white) * hz ** (-slope / 2))
    return (x / x.std() * 10 ** (level_dbfs / 20)).astype(np.float32)


def write_class_folders(folder, classes=CLASSES, n_each=6, rate_hz=16_000):
    """A data set: one folder for each class."""
    for number, name in enumerate(classes):
        (folder / name).mkdir(parents=True)
        for n in range(n_each):
            samples = scene([(0.3 + 0.4 * (n % 6), name)], 4, rate_hz, seed=1000 * (number + 1) + n)
            sf.write(folder / name / f"{n}.wav", samples, rate_hz)
    return folder
