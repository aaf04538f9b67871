"""Reading a capture for training: its transmissions, each as it was heard and as a worse receiver would.

The front end runs here, once. Only pulse trains are kept, so memory does not grow with the sample rate.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from sigwatch.files.recordings import Recording
from sigwatch.frontend.instances import Band
from sigwatch.frontend.radio import RadioFrontEnd
from sigwatch.frontend.radio_pulses import PulseTrain
from sigwatch.frontend.windows import Window, Windower
from sigwatch.learning.radio_variants import invented
from sigwatch.signals import Samples

MAX_PAUSE_S = 1.0
MAX_WINDOWS = 12
"""Of one transmission. Later windows only repeat it."""
MAX_MISTUNING_HZ = 30e3
SNR_RANGE_DB = (-3.0, 12.0)
"""Of the added noise, over `SNR_BAND_HZ`. The low end is where the front end starts to lose pulses."""
SNR_BAND_HZ = 250e3


@dataclass
class Transmission:
    """One transmitter for as long as it keeps sending.

    Attributes
    ----------
    clean, degraded
        What single windows held of it, as recorded and with noise and neighbours added.
    """

    band: Band
    last_heard_s: float
    clean: list[PulseTrain] = field(default_factory=list)
    degraded: list[PulseTrain] = field(default_factory=list)

    @property
    def level_db(self) -> float:
        """Its power over the noise in one hertz."""
        return self.band.snr_db + 10 * math.log10(self.band.bandwidth_hz)


def transmissions(
    recording: Recording, frontend: RadioFrontEnd, n_degraded: int, rng: Generator
) -> tuple[list[Transmission], float]:
    """The transmissions in `recording`, the strongest first, and its length.

    Each busy window is also heard under `n_degraded` worse conditions.
    """
    rate_hz, duration_s = recording.signal.rate_hz, 0.0
    found: list[Transmission] = []
    for start_sample, samples in _windows(recording, frontend):
        now_s, duration_s = start_sample / rate_hz, (start_sample + len(samples)) / rate_hz
        recent = [sent for sent in found[-64:] if now_s - sent.last_heard_s < MAX_PAUSE_S]
        wanted = []
        for train, band, _ in frontend.transmitters(samples, rate_hz):
            sent = next((sent for sent in recent if sent.band.meets(band)), None)
            if sent is None:
                found.append(sent := Transmission(band, now_s))
            sent.last_heard_s = now_s
            if len(sent.clean) < MAX_WINDOWS:
                sent.clean.append(train)
                wanted.append((sent, band))
        for _ in range(n_degraded if wanted else 0):
            mistuning_hz = rng.uniform(-1, 1) * min(MAX_MISTUNING_HZ, rate_hz / 8)
            worse = _degraded(samples, rate_hz, wanted[0][1], rng) * _tone(
                mistuning_hz / rate_hz, len(samples)
            )
            heard = frontend.transmitters(worse, rate_hz)
            for sent, band in wanted:
                expected = Band(band.offset_hz + mistuning_hz, band.bandwidth_hz, band.snr_db)
                near = [one for one in heard if one.band.meets(expected, tolerance_hz=0)]
                sent.degraded += [one.train for one in near if len(near) == 1]
    return sorted(found, key=lambda sent: -sent.level_db), duration_s


def _windows(recording: Recording, frontend: RadioFrontEnd) -> Iterator[Window]:
    windower = Windower(recording.signal, frontend.geometry(recording.signal.rate_hz))
    for block in recording.blocks():
        yield from windower.feed(block)
    yield from windower.flush()


def _degraded(samples: Samples, rate_hz: float, band: Band, rng: Generator) -> Samples:
    """`samples` with noise or, half of the time, with less noise and a neighbour of `band`."""
    n = len(samples)
    amplitude = np.sqrt(np.sort((np.abs(samples[: n // 32 * 32]) ** 2).reshape(-1, 32).mean(axis=1))[-8])
    snr_db = rng.uniform(*SNR_RANGE_DB)
    if rng.random() < 0.5:
        snr_db += 15
        offset_hz = band.offset_hz + rng.choice([-1, 1]) * (band.bandwidth_hz / 2 + rng.uniform(6e3, 25e3))
        edges = np.minimum(invented(n / rate_hz, rng).edges_s.ravel() * rate_hz, n).astype(int)
        keyed = np.repeat(np.arange(len(edges) + 1) % 2 == 1, np.diff(edges, prepend=0, append=n))
        gain = np.float32(amplitude * 10 ** rng.uniform(-0.3, 0.3))
        samples = samples + gain * np.roll(keyed, rng.integers(n)) * _tone(offset_hz / rate_hz, n)
    deviation = np.float32(amplitude * np.sqrt(rate_hz / SNR_BAND_HZ / 2 / 10 ** (snr_db / 10)))
    worse: Samples = samples + deviation * rng.standard_normal(2 * n, np.float32).view(np.complex64)
    return worse


def _tone(cycles_a_sample: float, n_samples: int) -> Samples:
    """A complex tone, as the outer product of a slow and a fast one, which takes few exponentials."""
    slow, fast = (
        np.exp(2j * np.pi * cycles_a_sample * steps).astype(np.complex64)
        for steps in (np.arange(0, n_samples, 256), np.arange(256))
    )
    return np.outer(slow, fast).ravel()[:n_samples]
