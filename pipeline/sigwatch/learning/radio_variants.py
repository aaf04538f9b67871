"""Other units of a device, and other devices, made by editing pulse trains.

This costs microseconds where going through the front end costs milliseconds, so every bag can be new.
"""

import numpy as np
from numpy.random import Generator

from sigwatch.backend import Floats
from sigwatch.frontend.radio_pulses import PulseTrain

CHUNK_PULSES = 6
SHORTEST_S = 15e-6


def laid_out(pulses_s: Floats, gaps_s: Floats, shift_hz: float) -> PulseTrain:
    """The train that starts at 0 with these pulses, each followed by its gap."""
    runs_s = np.maximum(np.stack([pulses_s, gaps_s], axis=1).ravel()[:-1], SHORTEST_S)
    return PulseTrain(np.append(0, np.cumsum(runs_s)).reshape(-1, 2), shift_hz)


def cut(train: PulseTrain, start_s: float, window_s: float) -> PulseTrain:
    """What a window that opens at `start_s` holds of `train`."""
    edges_s = np.clip(train.edges_s - start_s, 0, window_s)
    return PulseTrain(edges_s[edges_s[:, 1] > edges_s[:, 0]], train.shift_hz)


def sibling(train: PulseTrain, clock_error: float, rng: Generator) -> PulseTrain:
    """The same kind of device: other data, another clock, and a receiver that widens or narrows pulses."""
    order = _other_data(train, rng) if rng.random() < 0.6 else np.arange(len(train.edges_s))
    if rng.random() < 0.3:
        order = order[_resized(train, np.exp(rng.normal(0, 0.1)))]
    pulses_s, gaps_s = train.pulses_s[order], np.minimum(train.gaps_s, 1)[order]
    widening_s = np.clip(rng.laplace(0, 0.1), -0.4, 0.4) * min(_short(pulses_s), _short(gaps_s))
    clock = np.exp(clock_error * np.clip(rng.laplace(), -4, 4))

    def retimed(runs_s: Floats) -> Floats:
        spread = (runs_s / _short(runs_s)) ** rng.normal(0, clock_error / 2)
        jittered: Floats = clock * spread * runs_s + rng.normal(0, rng.uniform(0, 10e-6), len(runs_s))
        return jittered

    shift_hz = train.shift_hz * np.exp(rng.normal(0, 2 * clock_error))
    return laid_out(retimed(pulses_s) + widening_s, retimed(gaps_s) - widening_s, shift_hz)


def lookalike(train: PulseTrain, rng: Generator) -> PulseTrain:
    """Another kind of device, which differs from `train` in one respect, and by more than units do."""
    pulses_s, gaps_s, shift_hz = train.pulses_s, np.minimum(train.gaps_s, 1), train.shift_hz
    factor = _log_uniform(1.3, 2.5, rng) ** rng.choice([-1, 1])
    match rng.integers(9):
        case 0 | 1:
            pulses_s, gaps_s = pulses_s * factor, gaps_s * factor
        case 2:
            pulses_s = pulses_s * factor**2
        case 3:
            gaps_s = gaps_s * factor**1.5
        case 4 if not shift_hz:
            longer = gaps_s > 1.4 * _short(gaps_s)
            gaps_s = gaps_s * np.where(longer ^ (rng.random() < 0.5) | (longer.mean() < 0.2), factor**1.5, 1)
        case 5 | 6:
            order = _resized(train, factor**1.7)
            pulses_s, gaps_s = pulses_s[order], gaps_s[order]
        case 7:  # one cycle over and over, which is a buzz and carries no data
            order = np.full(len(pulses_s), rng.choice(np.flatnonzero(train.gaps_s <= train.pause_s)))
            pulses_s, gaps_s = pulses_s[order], gaps_s[order]
        case _:
            shift_hz = shift_hz * factor**2 if shift_hz else _log_uniform(15e3, 150e3, rng)
    return laid_out(pulses_s, gaps_s, shift_hz)


def invented(duration_s: float, rng: Generator) -> PulseTrain:
    """A device of no class: a common line code at a random speed, for up to about `duration_s`."""
    shift_hz = _log_uniform(15e3, 150e3, rng) if rng.random() < 0.2 else 0.0
    unit_s = _log_uniform(40e-6, 1.2e-3, rng) if shift_hz else _log_uniform(80e-6, 1.6e-3, rng)
    pulses, gaps = _message(rng)
    if rng.random() < 0.4:
        n_sync = rng.integers(1, 9)
        pulses = np.append(np.full(n_sync, _log_uniform(1, 8, rng)), pulses)
        gaps = np.append(np.full(n_sync, _log_uniform(1, 8, rng)), gaps)
    gaps[-1] = gaps.max() * _log_uniform(1.5, 30, rng)
    n_to_fill = int(duration_s / unit_s / (pulses.sum() + gaps.sum())) + 1
    n_repeats = min(n_to_fill, rng.choice([1, 3, 10]))
    return laid_out(np.tile(pulses, n_repeats) * unit_s, np.tile(gaps, n_repeats) * unit_s, shift_hz)


def _message(rng: Generator) -> tuple[Floats, Floats]:
    """The pulses and gaps of one message, in units of the shortest."""
    bits = rng.random(round(_log_uniform(16, 160, rng))) < rng.uniform(0.25, 0.75)
    ones, keyed = np.ones(len(bits)), np.where(bits, rng.uniform(1.6, 4), 1.0)
    match rng.integers(8):
        case 0 | 1:  # the data is in the gaps
            return ones, np.where(bits, rng.uniform(1.5, 3), 1.0) * _log_uniform(1, 8, rng)
        case 2:  # in the pulses, with a fixed gap
            return keyed, ones * _log_uniform(0.7, 4, rng)
        case 3:  # in the pulses, with a fixed period
            return keyed, keyed.max() + 1 - keyed
        case 4:  # Manchester
            return _runs(np.stack([bits, ~bits], axis=1).ravel())
        case 5:  # plain, after a preamble
            return _runs(np.append(np.arange(rng.integers(8, 64)) % 2 == 0, bits))
        case 6:  # a few blips, or a bare carrier
            pulses, gaps = np.exp(rng.uniform(0, 5, (2, rng.integers(1, 6))))
        case _:  # interference
            pulses, gaps = np.exp(rng.normal(rng.uniform(0, 2, (2, 1)), rng.uniform(0, 1.2), (2, len(bits))))
    return pulses, gaps


def _runs(levels: np.typing.NDArray[np.bool_]) -> tuple[Floats, Floats]:
    edges = np.flatnonzero(np.diff(levels, prepend=False, append=False))
    runs = np.append(np.diff(edges), 1.0)
    return runs[::2], runs[1::2]


def _other_data(train: PulseTrain, rng: Generator) -> np.typing.NDArray[np.intp]:
    """An order of the cycles that keeps the pauses in place, and fills the messages with runs from elsewhere.

    Slow or fast runs are favoured, as they would be by data with more ones or more zeros.
    """
    own = np.arange(len(train.edges_s))
    if len(own) < 3 * CHUNK_PULSES:
        return own
    is_data = train.gaps_s <= train.pause_s
    chunks = np.arange(0, len(own) - CHUNK_PULSES, 2)[:, None] + np.arange(CHUNK_PULSES)
    slowness = (train.edges_s[chunks[:, -1], 1] - train.edges_s[chunks[:, 0], 0]).argsort().argsort()
    weights = np.exp(rng.normal(0, 2) * slowness / len(chunks))
    drawn = rng.choice(chunks, len(own) // CHUNK_PULSES + 1, p=weights / weights.sum()).ravel()[: len(own)]
    return np.where(is_data & is_data[drawn], drawn, own)


def _resized(train: PulseTrain, factor: float) -> np.typing.NDArray[np.intp]:
    """An order of the cycles that makes each message about `factor` times as long."""
    ends = np.flatnonzero(train.gaps_s > train.pause_s).tolist() or [len(train.edges_s) - 1]
    starts = [0, *(end + 1 for end in ends[:-1])]
    pieces = [
        np.append(start + np.arange(round((end - start) * factor)) % max(end - start, 1), end)
        for start, end in zip(starts, ends, strict=True)
    ]
    return np.concatenate(pieces)


def _short(runs_s: Floats) -> float:
    return float(np.sort(runs_s)[len(runs_s) // 5])


def _log_uniform(low: float, high: float, rng: Generator) -> float:
    return float(low * (high / low) ** rng.random())
