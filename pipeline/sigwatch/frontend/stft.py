"""The short-time spectrum of sound, and mel bands over it."""

import numpy as np

from sigwatch.backend import Array, Floats, constant, namespace, on_host

MEL_KNEE_HZ = 500.0
"""Bands are evenly spaced below about this frequency, and logarithmically above it."""


def amplitudes(samples: Array, size: int) -> Array:
    """STFT magnitudes ``(n_signals, n_frames, size // 2 + 1)`` of `samples` ``(n_signals, n_samples)``.

    Frames have a Hann window, overlap by half and are not padded. Their squared bins sum to the mean square.
    """
    xp, hop = namespace(samples), size // 2
    if on_host(samples):
        frames = np.lib.stride_tricks.sliding_window_view(samples, size, axis=1)[:, ::hop]
    else:
        n_halves = samples.shape[1] // hop
        halves = xp.reshape(samples[:, : n_halves * hop], (samples.shape[0], n_halves, hop))
        frames = xp.concat([halves[:, :-1, :], halves[:, 1:, :]], axis=2)
    tapered = frames * constant(samples, _taper, size)
    return xp.abs(xp.fft.rfft(tapered, norm="ortho"))  # With its default norm NumPy works in float64.


def mel_bank(n_bands: int, size: int, rate_hz: float, low_hz: float, high_hz: float) -> tuple[Floats, Floats]:
    """Triangular bands ``(size // 2 + 1, n_bands)`` over the bins of `amplitudes`, and their centres in Hz.

    The first two bins are left out. A constant reaches no others, so a DC offset changes nothing.
    """
    mels = np.linspace(np.log1p(low_hz / MEL_KNEE_HZ), np.log1p(high_hz / MEL_KNEE_HZ), n_bands + 2)
    edges_hz = MEL_KNEE_HZ * np.expm1(mels)
    bins_hz = np.fft.rfftfreq(size, 1 / rate_hz)
    bank = np.stack([np.interp(bins_hz, edges_hz[n : n + 3], [0, 1, 0]) for n in range(n_bands)], axis=1)
    bank[:2] = 0
    return bank.astype(np.float32), edges_hz[1:-1].astype(np.float32)


def _taper(size: int) -> Floats:
    hann = np.hanning(size + 1)[:-1]
    return np.asarray(hann / np.sqrt(np.sum(hann**2) / 2), np.float32)
