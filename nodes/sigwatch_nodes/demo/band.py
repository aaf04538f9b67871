"""A simulated 433 MHz band with an RTL-SDR listening to it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sigwatch.signals import Samples, Signal
from sigwatch_nodes.demo.world import Cue, Rng, World

RATE_HZ = 250_000
CENTRE_HZ = 433_920_000


@dataclass(frozen=True)
class _Device:
    """A transmitter that repeats a message of random bits.

    Attributes
    ----------
    zero_us, one_us, end_us
        The pulse and the gap of each symbol.
    shift_hz
        Zero if it keys its carrier on and off. Otherwise it keys between two frequencies this far apart.
    """

    zero_us: tuple[int, int]
    one_us: tuple[int, int]
    end_us: tuple[int, int]
    n_bits: int
    n_repeats: int
    shift_hz: float = 0.0

    def __call__(self, rng: Rng) -> Samples:
        message = [self.one_us if bit else self.zero_us for bit in rng.integers(2, size=self.n_bits)]
        lengths_s = np.ravel([*message, self.end_us] * self.n_repeats) * 1e-6 * rng.uniform(0.97, 1.03)
        keyed = np.repeat(np.arange(len(lengths_s)) % 2 == 0, np.round(lengths_s * RATE_HZ).astype(int))
        carrier = np.exp(2j * np.pi * np.cumsum(self.shift_hz * (keyed - 0.5)) / RATE_HZ)
        return np.asarray(rng.uniform(0.12, 0.3) * (carrier if self.shift_hz else keyed + 0j))


def _background(n_samples: int, rng: Rng) -> Samples:
    """Noise, the receiver's spike at zero, and a steady spur."""
    noise = 0.02 * rng.standard_normal(2 * n_samples, np.float32).view(np.complex64)
    spur = 0.01 * np.exp(2j * np.pi * rng.uniform(-0.45, 0.45) * np.arange(n_samples))
    return np.asarray(noise + spur + 0.01, np.complex64)


def _save(stem: Path, samples: Samples) -> Path:
    path = stem.with_name(f"{stem.name}_{CENTRE_HZ / 1e6:g}M_{RATE_HZ / 1e3:g}k.cu8")
    codes = np.clip(np.round(127.5 * samples.view(np.float32) + 127.5), 0, 255)
    path.write_bytes(codes.astype(np.uint8).tobytes())
    return path


BAND = World(
    name="radio",
    signal=Signal("iq", RATE_HZ, CENTRE_HZ),
    voices={
        "thermometer": _Device((500, 2000), (500, 4000), (500, 9000), n_bits=36, n_repeats=3),
        "garage remote": _Device((350, 1050), (1050, 350), (350, 10_850), n_bits=24, n_repeats=6),
        "tyre sensor": _Device((100, 100), (200, 200), (400, 400), n_bits=80, n_repeats=2, shift_hz=50e3),
        "power meter": _Device((1500, 750), (750, 750), (3000, 3000), n_bits=40, n_repeats=3),
    },
    stranger="power meter",
    background=_background,
    save=_save,
    clip_s=0.8,
    programme=[
        Cue(3.0, "thermometer", -62e3),
        Cue(8.0, "tyre sensor", 20e3),
        Cue(13.0, "garage remote", 71e3),
        Cue(13.1, "thermometer", -35e3),
        Cue(19.0, "power meter", 44e3),
    ],
)
