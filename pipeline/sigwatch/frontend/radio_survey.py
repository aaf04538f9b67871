"""A first look at a window of IQ: the frequencies at which something comes and goes.

This is all the work that an idle window costs. It runs on the window's device, and brings back only
spectra and the history of a few bins.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sigwatch.backend import Array, Floats, beside, namespace, to_host

MIN_BINS = 16
MIN_HOT_FRAMES = 8
"""Fewer frames than this above the floor are a click or chance, not a transmission."""
HOT_RATIO = 10.0
"""Power over the floor that counts as activity. Noise reaches it in a few cells of 100,000."""
DYNAMIC_RANGE = 1e-6
"""The floor is never further below the strongest cell, so that a signal without noise has one too."""
SUMMIT_RATIO = 2.0
"""How far the spectrum must dip between two peaks for both to count."""
CARRIER_BINS = 3
"""The most that a plain carrier covers, 6 dB down."""
MAX_PEAKS = 48
DC_BLOCKS = 1000


@dataclass(frozen=True)
class Peak:
    """A peak of the spectrum of activity, and the history of its bin. Powers are those of a carrier.

    Attributes
    ----------
    width_hz
        How much wider than a plain carrier it is, 6 dB down.
    power, hot
        For each frame, the bin's power and whether that stands out from the floor.
    level
        The power while the carrier is on.
    """

    offset_hz: float
    width_hz: float
    power: Floats
    hot: NDArray[np.bool_]
    level: float


@dataclass(frozen=True)
class Survey:
    """The peaks of one window, most energetic first, and what lies under them.

    Attributes
    ----------
    bins_hz, floor_per_hz
        Each bin's frequency, and its steady power density: noise and spurs.
    """

    peaks: list[Peak]
    frame_s: float
    bins_hz: Floats
    floor_per_hz: Floats


def fast_length(n: float) -> int:
    """A length from `n` on, and not much more, that has no prime factor above 5."""
    odd = (threes * fives for threes in (1, 3, 9, 27) for fives in (1, 5, 25, 125))
    return min(factor << max(0, math.ceil(math.log2(n / factor))) for factor in odd)


def without_dc(samples: Array) -> Array:
    """`samples` less the receiver's offset, which is the median of their short-time means.

    A carrier at exactly 0 Hz looks like an offset too, except that it leaves gaps. It is kept.
    """
    if samples.shape[0] < DC_BLOCKS:
        return samples
    means = to_host(namespace(samples).mean(_frames(samples, samples.shape[0] // DC_BLOCKS), axis=1))
    offset = complex(np.median(means.real), np.median(means.imag))
    has_gaps = np.mean(np.abs(means) < abs(offset) / 5) > 0.08
    return samples if has_gaps else samples - offset


def survey(samples: Array, rate_hz: float, bin_hz: float) -> Survey | None:
    """Survey one window in bins about `bin_hz` wide. None if it is idle."""
    xp = namespace(samples)
    n_bins = fast_length(max(MIN_BINS, round(rate_hz / bin_hz)))
    if samples.shape[0] < n_bins * 2 * MIN_HOT_FRAMES:
        return None
    power = _spectrogram(samples, n_bins)
    floor = _steady_floor(power)
    gain = _frame_gain(power, floor)
    hot = power > (HOT_RATIO * gain[:, None]) * floor
    busy = to_host(xp.count_nonzero(hot, axis=0)) >= MIN_HOT_FRAMES
    if not busy.any():
        return None

    energy = to_host(xp.sum(power * xp.astype(hot, power.dtype), axis=0)).astype(float)
    bins = _summits(energy, busy)
    if not bins:
        return None
    columns = beside(power, np.array(bins))
    powers, hots = (to_host(xp.take(cells, columns, axis=1)).T.copy() for cells in (power, hot))
    step_hz = rate_hz / n_bins
    peaks = [_peak(energy, step_hz, *history) for history in zip(bins, powers, hots, strict=True)]
    typical_floor = to_host(floor * _quantile(gain, 0.5, axis=0)).astype(float)
    hann_bandwidth_hz = 1.5 * step_hz
    return Survey(peaks, 1 / step_hz, np.fft.fftfreq(n_bins, 1 / rate_hz), typical_floor / hann_bandwidth_hz)


def _frames(samples: Array, size: int) -> Array:
    return namespace(samples).reshape(samples[: samples.shape[0] // size * size], (-1, size))


def _quantile(array: Array, share: float, axis: int) -> Array:
    rank = int(share * array.shape[axis])
    return namespace(array).sort(array, axis=axis)[(slice(None),) * axis + (rank, ...)]


def _mean_of_noise(power: Array, share: float, axis: int) -> Array:
    """The mean of noise power, which is exponentially distributed, judged by its lowest `share`."""
    return _quantile(power, share, axis) / -math.log1p(-share)


def _spectrogram(samples: Array, n_bins: int) -> Array:
    """Power, ``(n_frames, n_bins)``, of Hann frames that do not overlap. A unit carrier reads 1."""
    xp = namespace(samples)
    taper = np.sin(np.pi * (np.arange(n_bins) + 0.5) / n_bins) ** 2
    frames = _frames(samples, n_bins) * beside(samples, (taper / taper.mean()).astype(np.complex64))
    return xp.abs(xp.fft.fft(frames, axis=1, norm="forward")) ** 2


def _steady_floor(power: Array) -> Array:
    """Each bin's mean power when nothing is sent, ``(n_bins,)``.

    It is read from the quietest third of the frames, and not from each bin's own lowest values: a signal
    that clips the receiver pushes noise and spurs *down* while it is on.
    """
    xp = namespace(power)
    totals = xp.sum(power, axis=1)
    quietest = xp.argsort(totals)[: power.shape[0] // 3]
    floor = _mean_of_noise(xp.take(power, quietest, axis=0), 0.25, axis=0)
    return floor + (DYNAMIC_RANGE * xp.max(totals) + 1e-30)


def _frame_gain(power: Array, floor: Array) -> Array:
    """How far the whole floor is lifted in each frame, by gain control or a click, ``(n_frames,)``."""
    xp = namespace(power)
    stride = max(1, power.shape[1] // 64)
    gain = _mean_of_noise(power[:, ::stride] / floor[::stride], 0.5, axis=1)
    return xp.clip(xp.maximum(gain, _quantile(gain, 0.5, axis=0)), 1.0, None)


def _summits(energy: Floats, busy: NDArray[np.bool_]) -> list[int]:
    """The busy bins, most energetic first, from which no higher bin is reached without a real dip."""
    tops = np.flatnonzero(busy & (energy > np.roll(energy, 1)) & (energy >= np.roll(energy, -1)))
    tops = tops[np.argsort(-energy[tops], kind="stable")][:MAX_PEAKS]
    return [k for k in tops.tolist() if energy[_hill(energy, k, SUMMIT_RATIO)].max() <= energy[k]]


def _hill(energy: Floats, top: int, ratio: float) -> NDArray[np.intp]:
    """The run of bins around `top` whose energy is within `ratio` of its own.

    The band is a circle, so the indices may be negative, counting from its end.
    """
    n_bins = len(energy)
    low = np.flatnonzero(np.roll(energy, -top) * ratio < energy[top])
    first, last = (int(low[-1]) + 1 - n_bins, int(low[0])) if len(low) else (0, n_bins)
    return np.arange(top + first, top + last) - (n_bins if top + last > n_bins else 0)


def _peak(energy: Floats, step_hz: float, top: int, power: Floats, hot: NDArray[np.bool_]) -> Peak:
    n_bins, hill = len(energy), _hill(energy, top, 4.0)
    if energy[hill].max() > energy[top]:  # it has run on into a higher neighbour
        hill = _hill(energy, top, SUMMIT_RATIO)
    fraction = _between_bins(*np.sqrt(energy[np.arange(top - 1, top + 2) % n_bins]))
    is_plain = len(hill) <= 2 * CARRIER_BINS
    position = top + fraction if is_plain else np.average(hill, weights=energy[hill])
    response = float(np.sinc(fraction) / (1 - fraction**2)) ** 2  # of a Hann taper
    loud = np.sort(power[hot])
    loud = loud[loud > loud[-MIN_HOT_FRAMES // 2] / 4]
    return Peak(
        offset_hz=float(((position + n_bins / 2) % n_bins - n_bins / 2) * step_hz),
        width_hz=max(0, len(hill) - CARRIER_BINS) * step_hz,
        power=power / response,
        hot=hot,
        level=float(loud[len(loud) // 2]) / response,
    )


def _between_bins(left: float, centre: float, right: float) -> float:
    """Where a peak with these amplitudes lies, in bins from the centre one."""
    side = max(left, right)
    if side < 0.45 * centre or min(left, right) > 0.5 * centre:  # not the shape of a carrier: fit a parabola
        return float((right - left) / (2 * (2 * centre - left - right)))
    # Under a Hann taper the larger neighbour gives it exactly.
    return math.copysign(max(0, (2 * side - centre) / (side + centre)), right - left)
