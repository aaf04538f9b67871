"""The front end for sound: one instance for each window that is not silent.

It works in two steps. `powers` gives band powers, which add when sounds are mixed and scale with gain, so
training can augment them cheaply. `features` turns them into what the coder sees.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import msgspec
import numpy as np

from sigwatch.backend import Array, Floats, beside, constant, namespace, to_host, zeros
from sigwatch.frontend.instances import Instance, Instances
from sigwatch.frontend.stft import amplitudes, mel_bank
from sigwatch.frontend.windows import Geometry

SUBFRAMES = 8
"""Short frames within each frame, which resolve clicks and crackle."""
N_CLICK_BANDS = 6
N_TONE_BANDS = 8
TREND_FRAMES = 21
"""Length of the moving mean that separates a spectrum's slow shape from its contrast."""
HUSH = 1.0
"""Contrast is cut off this far below zero, or the hush beside a bark would be as strong a pattern as it."""
SILENT_DBFS = -80.0
"""A window that never gets louder than this is not coded."""
FAINT_DBFS = (-70.0, -40.0)
"""The only range in which absolute level counts: faint steady sound needs more evidence than loud."""
SALIENT_DB = 15.0
"""How far sound must rise over a window's floor to be worth reporting as unknown."""


class _Banks(NamedTuple):
    mel: Floats
    click: Floats
    tone: Floats
    centres_hz: Floats


class AudioFrontEnd(msgspec.Struct, frozen=True, tag="audio", tag_field="kind", forbid_unknown_fields=True):
    """The settings of the sound front end.

    Attributes
    ----------
    rate_hz
        Sources are resampled to this.
    frame_samples
        The length of an STFT frame. Frames overlap by half.
    n_frames, hop_frames
        The length of a window, and the distance from one to the next.
    n_mels, low_hz, high_hz
        The bands of the spectrum.
    range_db
        Whatever is this far below the loudest frame of its window reads as silence. Digital silence and a
        quiet room then look alike.
    """

    rate_hz: float = 22_050.0
    frame_samples: int = 1024
    n_frames: int = 128
    hop_frames: int = 43
    n_mels: int = 48
    low_hz: float = 50.0
    high_hz: float = 10_500.0
    range_db: float = 45.0

    def __post_init__(self) -> None:
        if not 0 <= self.low_hz < self.high_hz <= self.rate_hz / 2 <= 500e3:
            raise ValueError("the sound front end needs 0 <= low_hz < high_hz <= rate_hz / 2 <= 500 kHz")
        if self.rate_hz < 1e3:
            raise ValueError("the sound front end needs a rate_hz of 1,000 or more")
        if self.frame_samples not in {2**n for n in range(8, 15)}:
            raise ValueError("frame_samples must be a power of two from 256 to 16384")
        if not (0 < self.hop_frames <= self.n_frames and 32 <= self.n_frames <= 2048):
            raise ValueError("the sound front end needs n_frames from 32 to 2048, and hop_frames within it")
        if not (8 <= self.n_mels <= 256 and 10 <= self.range_db <= 120):
            raise ValueError("the sound front end needs n_mels from 8 to 256, and range_db from 10 to 120")

    @property
    def frame_s(self) -> float:
        """The time from one frame to the next."""
        return self.frame_samples / 2 / self.rate_hz

    @property
    def n_bands(self) -> int:
        """Bands of an instance's features."""
        return 2 * self.n_mels + N_CLICK_BANDS + N_TONE_BANDS + 2

    @property
    def centres_hz(self) -> Floats:
        """The frequency of each column of `powers`. The first `n_mels` are the spectrum."""
        return _banks(self).centres_hz

    def geometry(self, rate_hz: float) -> Geometry:
        """The windows wanted of a source, which are the same at any rate."""
        hop = self.frame_samples // 2
        return Geometry(self.rate_hz, (self.n_frames + 1) * hop, self.hop_frames * hop)

    def instances(self, windows: Array, rate_hz: float) -> Instances:
        """The sound in `windows`, ``(n_windows, n_samples)`` float32."""
        xp = namespace(windows)
        duration_s = windows.shape[1] / rate_hz
        if missing := self.geometry(rate_hz).window_samples - windows.shape[1]:
            centred = windows - xp.mean(windows, axis=1, keepdims=True)  # or an offset would end in a step
            windows = xp.concat([centred, zeros(windows, (windows.shape[0], missing))], axis=1)
        powers = self.powers(windows)
        levels_db = 10 * np.log10(to_host(xp.sum(powers[:, :, : self.n_mels], axis=2)) + 1e-12)
        audible = np.flatnonzero(levels_db.max(axis=1) > SILENT_DBFS)
        found = [self._instance(int(index), levels_db[index], duration_s) for index in audible]
        if len(audible) < len(levels_db):
            powers = xp.take(powers, beside(powers, audible), axis=0)
        return Instances(found, self.features(powers))

    def powers(self, samples: Array) -> Array:
        """Band powers ``(n_signals, n_frames, n_columns)`` of `samples` ``(n_signals, n_samples)``.

        After the mel spectrum come two pairs of coarse ones. Each pair is the mean power and the square of
        the mean amplitude: over short frames in the first pair, over bins in the second. Their ratio is
        fixed for noise, and grows for clicks and for tones.
        """
        xp, hop = namespace(samples), self.frame_samples // 2
        mel, click, tone = (constant(samples, _bank, self, name) for name in ("mel", "click", "tone"))
        long = amplitudes(samples, self.frame_samples)
        n_signals, n_frames, _ = long.shape
        short_hop = hop // SUBFRAMES
        start = (hop - short_hop) // 2  # centres the short frames on their long one
        short = amplitudes(samples[:, start : start + n_frames * hop + short_hop], 2 * short_hop)
        short = xp.reshape((short * short) @ click, (n_signals, n_frames, SUBFRAMES, N_CLICK_BANDS))
        power = long * long
        columns = [power @ mel, xp.mean(short, axis=2), xp.mean(xp.sqrt(short), axis=2) ** 2]
        columns += [power @ tone, (long @ tone) ** 2 / (xp.sum(tone, axis=0) * (math.pi / 4) + 1e-9)]
        return xp.concat(columns, axis=2)

    def column_gains(self, response: Callable[[Floats], Floats], slope: float) -> Floats:
        """What a filter does to each column of `powers`, for a sound whose power falls as ``hz ** -slope``.

        `response` gives its power gain at frequencies in Hz. An edge within a band leaves that band's bins
        uneven, and so reads as a tone.
        """

        def gains(bank: Floats, exponent: float = 1.0) -> Floats:
            hz = np.maximum(np.linspace(0, self.rate_hz / 2, len(bank)), 1.0)
            weights = hz ** (-slope * exponent)
            kept: Floats = (weights * response(hz) ** exponent) @ bank / (weights @ bank + 1e-300)
            return kept ** (1 / exponent)

        mel, click, tone, _ = _banks(self)
        columns = [gains(mel), gains(click), gains(click), gains(tone), gains(tone, exponent=0.5)]
        return np.concatenate(columns, dtype=np.float32)

    def features(self, powers: Array) -> Array:
        """What the coder sees of windows of `powers`: ``(n_windows, n_frames, n_bands)``, each about ±1.

        The bands are the spectrum's slow shape, its contrast against that shape, clickiness, tonality,
        loudness within the window, and faintness. All but the last are free of level.
        """
        xp, n_mels = namespace(powers), self.n_mels
        loudest = xp.max(xp.sum(powers[:, :, :n_mels], axis=2, keepdims=True), axis=1, keepdims=True)
        floor = (loudest * 10 ** (-self.range_db / 10) + 10 ** (SILENT_DBFS / 10 - 1)) / n_mels
        logs = xp.log(powers / floor + constant(powers, _floor_widths, n_mels))
        spectrum = logs[:, :, :n_mels]
        trend = constant(powers, _moving_mean, powers.shape[1]) @ spectrum
        clicks = logs[:, :, n_mels : n_mels + 2 * N_CLICK_BANDS]
        tones = logs[:, :, n_mels + 2 * N_CLICK_BANDS :]
        loudness = xp.mean(spectrum, axis=2, keepdims=True)
        low_db, high_db = FAINT_DBFS
        faintness = xp.clip((high_db - 10 * xp.log10(loudest + 1e-12)) / (high_db - low_db), 0.0, 1.0)
        bands = [
            0.3 * (trend - xp.mean(trend, axis=2, keepdims=True)),
            xp.clip(spectrum - trend, -HUSH, None),
            5.0 * (clicks[:, :, :N_CLICK_BANDS] - clicks[:, :, N_CLICK_BANDS:]),
            2.0 * (tones[:, :, :N_TONE_BANDS] - tones[:, :, N_TONE_BANDS:]),
            0.5 * (loudness - xp.max(loudness, axis=1, keepdims=True)),
            xp.broadcast_to(faintness, loudness.shape),
        ]
        return xp.concat(bands, axis=2)

    def prominence(self, features: Array) -> Array:
        """How much each frame shows of its sound, ``(n_instances, n_frames)``: its relative power."""
        return namespace(features).exp(2 * features[:, :, -2])

    def _instance(self, index: int, levels_db: Floats, duration_s: float) -> Instance:
        """Measure how far, and when, the frames' levels rise over the window's floor."""
        heard_db = levels_db[: max(1, int(duration_s / self.frame_s) - 1)]
        floor_db = max(float(np.sort(heard_db)[len(heard_db) // 10]), FAINT_DBFS[0])
        rise_db = max(float(heard_db.max()) - floor_db, 0.0)
        active = np.flatnonzero(heard_db >= heard_db.max() - max(min(rise_db / 2, 20.0), 6.0))
        active_s = int(active[0]) * self.frame_s, min(int(active[-1] + 2) * self.frame_s, duration_s)
        return Instance(index, active_s, rise_db / (rise_db + SALIENT_DB))


@functools.cache
def _banks(frontend: AudioFrontEnd) -> _Banks:
    rate_hz, size = frontend.rate_hz, frontend.frame_samples
    low_hz, high_hz = frontend.low_hz, frontend.high_hz
    mel, mel_hz = mel_bank(frontend.n_mels, size, rate_hz, low_hz, high_hz)
    click, click_hz = mel_bank(N_CLICK_BANDS, size // SUBFRAMES, rate_hz, low_hz, high_hz)
    tone, tone_hz = mel_bank(N_TONE_BANDS, size, rate_hz, low_hz, high_hz)
    return _Banks(mel, click, tone, np.concatenate([mel_hz, click_hz, click_hz, tone_hz, tone_hz]))


def _bank(frontend: AudioFrontEnd, name: str) -> Floats:
    return np.asarray(getattr(_banks(frontend), name))


def _floor_widths(n_mels: int) -> Floats:
    """How many mel bands' worth of the floor each column of the powers spans."""
    counts = (n_mels, N_CLICK_BANDS, N_CLICK_BANDS, N_TONE_BANDS, N_TONE_BANDS)
    return np.concatenate([np.full(count, n_mels / count, np.float32) for count in counts])


def _moving_mean(n_frames: int) -> Floats:
    """The moving mean as a matrix, over fewer frames near the edges."""
    frames = np.arange(n_frames)
    near = np.abs(frames[:, None] - frames) <= TREND_FRAMES // 2
    return np.asarray(near / near.sum(axis=1, keepdims=True), np.float32)
