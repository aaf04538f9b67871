"""Spectrograms for people to look at, a byte to a cell. Models have front ends of their own."""

import math
from datetime import UTC, datetime

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sigwatch.backend import Floats
from sigwatch.frontend.stft import mel_bank
from sigwatch.frontend.windows import Window
from sigwatch.signals import Samples, Signal

N_BANDS = 128
LOWEST_HZ = 60.0
SOUND_FRAME_S = 0.04
CHUNK_SAMPLES = 2**18


class Spectrogram(msgspec.Struct, frozen=True, kw_only=True):
    """Columns of `column_s` each, from `start_utc`.

    Attributes
    ----------
    bands_hz
        The centres, rising. A radio's count from the frequency that it is tuned to.
    levels
        ``(n_columns, n_bands)``: how many half decibels each cell is below full scale.
    """

    start_utc: datetime
    column_s: float
    bands_hz: list[int]
    levels: bytes


def spectrogram(signal: Signal, window: Window, zero_utc_s: float, column_s: float) -> Spectrogram:
    """The whole columns in `window`. They lie on a grid from sample 0, so successive pieces fit together."""
    step = max(round(column_s * signal.rate_hz), 1)
    skipped = -window.start_sample % step
    if signal.kind == "iq":
        centres_hz = np.fft.fftshift(np.fft.fftfreq(N_BANDS, 1 / signal.rate_hz))
        power = np.fft.fftshift(_mean_power(window.samples[skipped:], N_BANDS, step), axes=1)
    else:
        size = 2 ** math.ceil(math.log2(max(SOUND_FRAME_S * signal.rate_hz, 4 * N_BANDS)))
        bank, centres_hz = mel_bank(N_BANDS, size, signal.rate_hz, LOWEST_HZ, signal.rate_hz / 2)
        bins = _mean_power(window.samples[skipped:], size, step)[:, : len(bank)]
        power = 2 * bins @ (bank / np.maximum(bank.sum(axis=0), 1e-6))
    levels = np.clip(-20 * np.log10(power + 1e-20), 0, 255).round().astype(np.uint8)
    return Spectrogram(
        start_utc=datetime.fromtimestamp(zero_utc_s + (window.start_sample + skipped) / signal.rate_hz, UTC),
        column_s=step / signal.rate_hz,
        bands_hz=[round(hz) for hz in centres_hz.tolist()],
        levels=levels.tobytes(),
    )


def _mean_power(samples: Samples, size: int, step: int) -> Floats:
    """``(n_columns, size)``: the mean over frames that cover each column, so that no burst falls between."""
    n_frames = math.ceil(2 * step / size)
    offsets = np.arange(n_frames) * step // n_frames
    starts = np.arange(0, len(samples) - size - offsets[-1] + 1, step)[:, None] + offsets
    taper = np.hanning(size + 1)[:-1].astype(np.float32)
    power = np.empty((len(starts), size), np.float32)
    n_at_once = max(CHUNK_SAMPLES // (n_frames * size), 1)
    for at in range(0, len(starts), n_at_once):
        frames = sliding_window_view(samples, size)[starts[at : at + n_at_once]]
        spectra = np.fft.fft(frames * (taper / taper.mean()), norm="forward")
        power[at : at + n_at_once] = np.mean(np.abs(spectra) ** 2, axis=1)
    return power
