"""Simulated transmitters with known timing, frequency and level."""

import numpy as np

# The (pulse, gap) in microseconds of a zero, a one and the end of a message, and the shift if it is FSK.
DEVICES = {
    "thermometer": ((500, 1500), (500, 3000), (500, 6000), 0),
    "doorbell": ((300, 900), (900, 300), (300, 9000), 0),
    "meter": ((400, 400), (800, 800), (400, 400), 50e3),
    "stranger": ((1400, 700), (700, 700), (2800, 2800), 0),
}


def keying(device, duration_s, rate_hz, seed=0):
    """Whether the device is keyed at each sample. It repeats one random message of 32 bits."""
    zero, one, end, _ = DEVICES[device]
    message = [one if bit else zero for bit in np.random.default_rng(seed).permutation(32) % 2] + [end]
    edges_s = np.cumsum(np.tile(np.ravel(message), int(duration_s / 0.02) + 1)) * 1e-6
    return np.searchsorted(edges_s, np.arange(round(duration_s * rate_hz)) / rate_hz, "right") % 2 == 0


def burst(device, duration_s, rate_hz, offset_hz=0.0, seed=0):
    """One transmission of unit amplitude."""
    on, shift_hz = keying(device, duration_s, rate_hz, seed), DEVICES[device][3]
    phase = 2 * np.pi * np.cumsum(offset_hz + shift_hz * (on - 0.5)) / rate_hz
    return (np.exp(1j * phase) * (1 if shift_hz else on)).astype(np.complex64)


def noise(n_samples, level, seed=0):
    """Complex white noise whose RMS is `level`."""
    parts = np.random.default_rng(seed).standard_normal(2 * n_samples, np.float32)
    return parts.view(np.complex64) * np.float32(level / np.sqrt(2))


def tone(n_samples, rate_hz, offset_hz):
    return np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(n_samples)).astype(np.complex64)


def band(sent, duration_s, rate_hz=250e3, *, noise_level=0.02, seed=0):
    """A band that holds each ``(device, start_s, duration_s, offset_hz)`` of `sent`, at amplitude 0.2."""
    samples = noise(round(duration_s * rate_hz), noise_level, seed)
    for n, (device, start_s, length_s, offset_hz) in enumerate(sent):
        piece = 0.2 * burst(device, length_s, rate_hz, offset_hz, seed + n)
        start = round(start_s * rate_hz)
        samples[start : start + len(piece)] += piece
    return samples
