"""Tuning in to each transmitter of a window, and timing its pulses."""

import math
from dataclasses import dataclass

import numpy as np

from sigwatch.backend import Array, Floats, beside, namespace, to_host
from sigwatch.frontend.radio_carriers import Carrier
from sigwatch.frontend.radio_survey import Survey, fast_length

ENVELOPE_HZ = 64e3
FILTER_WIDTHS_HZ = 10e3 / 2 ** (np.arange(7) / 2)
"""Standard deviations of the Gaussian channel filters. The widest follows pulses of 50 µs."""
CLEAR_RATIO = 40.0
"""Power of the carrier over all else in its channel at which an edge is seldom mistaken."""
ON_SHARE, OFF_SHARE = 0.55, 0.35
"""The hysteresis of the slicer, as shares of the highest amplitude nearby."""
BLOCK_S = 1e-3
NEARBY_BLOCKS = 6


@dataclass(frozen=True)
class PulseTrain:
    """How a transmitter is keyed.

    Attributes
    ----------
    edges_s
        The rise and fall of each pulse, ``(n_pulses, 2)``, from the start of the window.
    shift_hz
        The distance to the tone that fills the gaps, or 0 if they are silent.
    """

    edges_s: Floats
    shift_hz: float = 0.0

    @property
    def pulses_s(self) -> Floats:
        """The width of each pulse."""
        return self.edges_s[:, 1] - self.edges_s[:, 0]

    @property
    def gaps_s(self) -> Floats:
        """The gap after each pulse. The last is infinite."""
        next_rises_s: Floats = np.concatenate([self.edges_s[1:, 0], [np.inf]])
        return next_rises_s - self.edges_s[:, 1]

    @property
    def pause_s(self) -> float:
        """A gap longer than this is too rare to be data: it parts two messages."""
        return 1.45 * float(np.sort(self.gaps_s)[int(0.86 * (len(self.edges_s) - 1))])


def pulse_trains(samples: Array, rate_hz: float, survey: Survey, found: list[Carrier]) -> list[PulseTrain]:
    """The keying of each carrier. One long transform serves them all: a channel is a slice of it."""
    xp = namespace(samples)
    n_fft = fast_length(samples.shape[0])
    span_s = n_fft / rate_hz
    n_points = fast_length(min(n_fft, span_s * ENVELOPE_HZ))
    steps = np.fft.ifftshift(np.arange(n_points) - n_points // 2)
    widths_hz = np.array([_filter_width_hz(carrier, found, survey) for carrier in found])
    filters = np.exp(-0.5 * (steps / span_s / widths_hz[:, None]).astype(np.float32) ** 2)
    centres = np.array([round(carrier.upper.offset_hz * span_s) for carrier in found])

    spectrum = xp.fft.fft(samples, n=n_fft, norm="forward")
    channels = xp.take(spectrum, beside(samples, (centres[:, None] + steps).ravel() % n_fft))
    channels = xp.reshape(channels, filters.shape) * beside(samples, filters)
    envelopes = to_host(xp.abs(xp.fft.ifft(channels, axis=1)) * n_points)
    envelopes = envelopes[:, : n_points * samples.shape[0] // n_fft]
    return [
        PulseTrain(_slice(envelope, span_s / n_points, carrier, survey.frame_s), carrier.shift_hz)
        for envelope, carrier in zip(envelopes, found, strict=True)
    ]


def _filter_width_hz(carrier: Carrier, found: list[Carrier], survey: Survey) -> float:
    """The widest filter that leaves the carrier clear of noise, spurs and every other tone."""
    step_hz, rate_hz = 1 / survey.frame_s, len(survey.bins_hz) / survey.frame_s

    def widths_away(offsets_hz: Floats) -> Floats:
        distances_hz = (offsets_hz - carrier.upper.offset_hz + rate_hz / 2) % rate_hz - rate_hz / 2
        return distances_hz / FILTER_WIDTHS_HZ[:, None]

    rivals = [tone for other in found for tone in other.tones if tone is not carrier.upper]
    away = widths_away(np.array([rival.offset_hz for rival in rivals]))
    clicks = 1 / (4 * np.pi * (1 + away**2))  # a rival's edges get through, far beyond the filter's skirt
    let_in = (np.exp(-(away**2)) + clicks) @ np.array([rival.level for rival in rivals])
    let_in += np.exp(-(widths_away(survey.bins_hz) ** 2)) @ survey.floor_per_hz * step_hz
    return float(FILTER_WIDTHS_HZ[let_in * CLEAR_RATIO <= carrier.level].max(initial=FILTER_WIDTHS_HZ[-1]))


def _slice(envelope: Floats, step_s: float, carrier: Carrier, frame_s: float) -> Floats:
    """The edges of the pulses in `envelope`, ``(n_pulses, 2)``, in seconds.

    The slicer follows the carrier as it fades, and is shut wherever the survey did not see it.
    """
    size = max(1, round(BLOCK_S / step_s))
    blocks = np.pad(envelope, (0, -len(envelope) % size)).reshape(-1, size)
    seen = np.zeros(len(blocks))
    seen[((np.flatnonzero(carrier.on) + 0.5) * frame_s / (size * step_s)).astype(int)] = 1
    amplitude = math.sqrt(carrier.upper.level)
    highest = np.maximum(_highest_nearby(blocks.max(axis=1) * seen, NEARBY_BLOCKS), amplitude / 4)
    shares = (blocks * (_highest_nearby(seen, NEARBY_BLOCKS) / highest)[:, None].astype(np.float32)).ravel()

    shares = np.pad(shares, 1)
    sure = np.flatnonzero((shares > ON_SHARE) | (shares < OFF_SHARE))
    flips = np.flatnonzero(np.diff(shares[sure] > ON_SHARE))
    edges: Floats = np.clip((sure[flips] + sure[flips + 1]) / 2 - 1, 0, len(envelope))
    return edges.reshape(-1, 2) * step_s


def _highest_nearby(values: Floats, reach: int) -> Floats:
    around = np.clip(np.arange(len(values)) + np.arange(-reach, reach + 1)[:, None], 0, len(values) - 1)
    highest: Floats = values[around].max(axis=0)
    return highest
