"""What rooms, microphones and phones do to sound, applied to band powers ``(..., n_frames, n_columns)``."""

import numpy as np

from sigwatch.backend import Floats
from sigwatch.frontend.audio import AudioFrontEnd

N_RIPPLES = 6
STOCK_WINDOWS = 4
"""Windows' worth of each kind of noise floor that are synthesised to draw from."""
N_FLOORS = 16
MAINS_HZ = (50, 60)
TOPS_HZ = ((3400, 4000), (3400, 4000), (4000, 7000), (7000, 8000))
"""Where sound ends: on a phone, at odd rates, and at 16 kHz."""


class Effects:
    """Random effects for one front end."""

    def __init__(self, frontend: AudioFrontEnd) -> None:
        self.frontend = frontend
        self._hz = frontend.centres_hz
        self._is_spectrum = np.asarray(np.arange(len(self._hz)) < frontend.n_mels, np.float32)
        octaves = np.log2(self._hz / self._hz.min())
        orders = np.arange(1, N_RIPPLES + 1)[:, None]
        self._ripples = np.cos(np.pi * orders * octaves / octaves.max()) / orders**0.7
        rng = np.random.default_rng(0)
        self._floors = [self._synthesise_floor(rng) for _ in range(N_FLOORS)]

    def frame_levels(self, powers: Floats) -> Floats:
        """The mean square of each frame."""
        return powers @ self._is_spectrum

    def level(self, powers: Floats) -> float:
        """The mean square of the sound."""
        return float(self.frame_levels(powers).sum()) * int(powers.shape[-1]) / powers.size + 1e-20

    def colour(self, rng: np.random.Generator, spread_db: float) -> Floats:
        """Gains ``(n_columns,)`` of a smooth random equaliser."""
        return np.asarray(10 ** (rng.normal(0, spread_db, N_RIPPLES) @ self._ripples / 10), np.float32)

    def band_limit(self, rng: np.random.Generator) -> Floats:
        """Gains ``(n_columns,)`` of a low sample rate, and sometimes of a small microphone too."""
        top_hz = rng.uniform(*TOPS_HZ[rng.integers(len(TOPS_HZ))])
        bottom_hz = rng.uniform(100, 400) if rng.random() < 0.4 else 1.0
        order = 20 ** rng.uniform(1, 2)

        def response(hz: Floats) -> Floats:
            high, low = np.minimum(hz / top_hz, 2) ** order, (bottom_hz / hz) ** 4
            return np.asarray(1 / (1 + high) / (1 + low) + 1e-10)

        return self.frontend.column_gains(response, slope=rng.uniform(-1, 4))

    def shifted(self, powers: Floats, n_bands: int) -> Floats:
        """`powers` with the spectrum moved down by `n_bands`."""
        n_mels, columns = self.frontend.n_mels, np.arange(len(self._hz))
        columns[:n_mels] = np.clip(columns[:n_mels] + n_bands, 0, n_mels - 1)
        return powers.take(columns, axis=-1)

    def reverberant(self, rng: np.random.Generator, powers: Floats) -> Floats:
        """`powers` with an exponential tail that falls by 60 dB in 0.2 to 1 s."""
        frames = np.arange(powers.shape[-2], dtype=np.float32)
        decay = np.float32(10 ** (-6 * self.frontend.frame_s / rng.uniform(0.2, 1.0)))
        tail = np.tril(decay ** np.clip(frames[:, None] - frames, 0, -7 / np.log10(decay)), -1)
        return np.asarray(
            powers + float(10 ** rng.uniform(-1.5, 0) * (1 - decay)) * tail @ powers, np.float32
        )

    def floor(self, rng: np.random.Generator, n_windows: int) -> Floats:
        """Windows of an empty room, at a mean square of 1: hiss, rumble and perhaps mains hum."""
        stock, n_frames = self._floors[rng.integers(N_FLOORS)], self.frontend.n_frames
        starts = rng.integers(len(stock) - n_frames, size=n_windows)
        tilt = (self._hz / 1000) ** float(rng.uniform(-0.4, 0.4))
        powers = stock[starts[:, None] + np.arange(n_frames)] * (tilt * self.colour(rng, rng.uniform(0, 4)))
        return np.asarray(powers / self.level(powers), np.float32)

    def _synthesise_floor(self, rng: np.random.Generator) -> Floats:
        rate_hz = self.frontend.rate_hz
        n_samples = 1 << (STOCK_WINDOWS * self.frontend.geometry(rate_hz).window_samples).bit_length() - 1
        shape = np.maximum(np.fft.rfftfreq(n_samples, 1 / rate_hz), rng.uniform(20, 100)) ** -rng.uniform(
            0, 1.1
        )
        noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(n_samples)) * shape)
        noise /= noise.std()
        if rng.random() < 0.5:
            phase = 2 * np.pi * rng.choice(MAINS_HZ) * np.arange(n_samples) / rate_hz
            strength = 10 ** rng.uniform(-0.6, 0.6)
            for harmonic in range(1, rng.integers(3, 9)):
                noise += strength * rng.uniform(0.3, 1.2) / harmonic * np.sin(harmonic * phase)
        return np.asarray(self.frontend.powers(noise[None, :].astype(np.float32))[0])
