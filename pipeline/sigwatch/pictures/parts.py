"""Following a model through a recording, keeping what each window's codes were."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.signal import spectrogram

from sigwatch.analysis import Analyser
from sigwatch.backend import Floats
from sigwatch.coding.operators import synthesise
from sigwatch.detection.events import Event
from sigwatch.detection.readings import Reading
from sigwatch.detection.tracker import Tracker
from sigwatch.frontend.audio import AudioFrontEnd
from sigwatch.frontend.windows import Window, Windower
from sigwatch.signals import Samples, Signal

SHARED = -1
RADIO_BINS = 256


class Traced(NamedTuple):
    """One window. Features and codes are summed over its instances, and are zero if it has none."""

    start_s: float
    end_s: float
    powers: Floats
    """``(n_frames, n_bins)``: mel bands for sound, and the whole band from low to high for radio."""
    features: Floats
    codes: Floats
    scores: list[float]


@dataclass
class Trace:
    """What a model on the CPU made of a signal. Overlapping windows are blended, each most at its middle."""

    analyser: Analyser
    signal: Signal
    windows: list[Traced] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)

    @classmethod
    def follow(cls, analyser: Analyser, signal: Signal, blocks: Iterable[Samples]) -> "Trace":
        """The windows, scores and events are those that labelling the same samples gives."""
        trace, frontend = cls(analyser, signal), analyser.manifest.frontend
        geometry, notices = analyser.manifest.geometry(signal), []
        tracker, rate_hz = Tracker(analyser.manifest, centre_hz=signal.centre_hz), geometry.rate_hz
        for start, samples in _windows(Windower(signal, geometry), blocks):
            span_s = start / rate_hz, (start + len(samples)) / rate_hz
            notices += tracker.push(Reading(*span_s, analyser.observe([samples], rate_hz)[0]))
            features = frontend.instances(samples[None], rate_hz).features
            codes = analyser.coder.encode(features if len(features) else features.sum(axis=0)[None]).sum(
                axis=0
            )
            powers, scores = trace._powers(samples, geometry.window_samples), list(tracker.scores.values())
            trace.windows.append(Traced(*span_s, powers, features.sum(axis=0), codes, scores))
        events = [notice.event for notice in notices + tracker.flush() if notice.finished]
        trace.events = sorted(events, key=lambda event: (event.start_s, event.label))
        return trace

    @property
    def duration_s(self) -> float:
        return self.windows[-1].end_s

    def powers(self) -> Floats:
        """The spectrogram, ``(n_frames, n_bins)``."""
        return self._blend(window.powers for window in self.windows)

    def features(self) -> Floats:
        """What the coder saw, ``(n_frames, n_bands)``."""
        return self._blend(window.features for window in self.windows)

    def part(self, owners: Iterable[int]) -> Floats:
        """What the atoms of these classes, or the `SHARED` ones, rebuild of `features`."""
        own, atoms = np.isin(self.analyser.manifest.owners, list(owners)), self.analyser.coder.atoms
        # Retraining adds small atoms, whose codes are small too.
        atoms = atoms / (np.sum(atoms * atoms, axis=(1, 2), keepdims=True) + 1e-12)
        return self._blend(synthesise(atoms, (window.codes * own)[None])[0] for window in self.windows)

    def _powers(self, samples: Samples, window_samples: int) -> Floats:
        frontend = self.analyser.manifest.frontend
        whole = np.pad(samples, (0, window_samples - len(samples)))
        if isinstance(frontend, AudioFrontEnd):
            return np.asarray(frontend.powers(whole[None])[0, :, : frontend.n_mels])
        frames = whole[: window_samples // frontend.n_frames * frontend.n_frames].reshape(
            frontend.n_frames, -1
        )
        size = min(RADIO_BINS, frames.shape[1])
        _, _, powers = spectrogram(
            frames, 1, "hann", size, size // 2, RADIO_BINS, False, return_onesided=False, scaling="spectrum"
        )
        return np.fft.fftshift(powers.mean(axis=2), axes=1)

    def _blend(self, pieces: Iterable[Floats]) -> Floats:
        frontend = self.analyser.manifest.frontend
        firsts = [round(window.start_s / frontend.frame_s) for window in self.windows]
        taper = np.hanning(frontend.n_frames + 2)[1:-1, None].astype(np.float32)
        weights, total = np.zeros((firsts[-1] + len(taper), 1), np.float32), None
        for first, piece in zip(firsts, pieces, strict=True):
            total = np.zeros((len(weights), piece.shape[1]), np.float32) if total is None else total
            total[first : first + len(taper)] += taper * piece
            weights[first : first + len(taper)] += taper
        return np.asarray(total / np.maximum(weights, 1e-12))


def _windows(windower: Windower, blocks: Iterable[Samples]) -> Iterator[Window]:
    for block in blocks:
        yield from windower.feed(block)
    yield from windower.flush()
