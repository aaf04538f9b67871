"""From the scores of successive windows to events, with hysteresis."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from sigwatch.detection.events import UNKNOWN, Event
from sigwatch.detection.readings import Observation, Reading
from sigwatch.frontend.instances import Band
from sigwatch.manifest import Manifest

RELEASE_ODDS = 3.0
"""An open event lasts while its class's odds stay within this factor of those that opened it."""
UNKNOWN_THRESHOLD = 0.5
SAME_CARRIER_HZ = 5e3
MAX_SCRAP_S = 0.15
"""Less than the hop of radio windows, so that a stranger that follows an event cannot keep it open."""
MAX_TAIL_S = 0.3


class Rule(msgspec.Struct, frozen=True):
    """What it takes for a class to make an event."""

    threshold: float
    min_duration_s: float = 0.0

    @property
    def release(self) -> float:
        """The score that keeps an open event going."""
        return self.threshold / (self.threshold + RELEASE_ODDS * (1 - self.threshold))


class Notice(NamedTuple):
    """An event has started, or finished. Both notices of one event have the same serial."""

    serial: int
    finished: bool
    event: Event


@dataclass(eq=False)
class _Track:
    """A stretch of time and band claimed for one label. It gets a serial when it is announced."""

    label: str
    start_s: float
    end_s: float
    score: float
    threshold: float
    band: Band | None
    serial: int | None = None

    def shares_band(self, other: "_Track") -> bool:
        return self.band is None or other.band is None or self.band.meets(other.band)

    def overlaps(self, other: "_Track") -> bool:
        return self.start_s < other.end_s and other.start_s < self.end_s and self.shares_band(other)

    def explains(self, claim: "_Track") -> bool:
        """A sound outlasts its class's atoms a little, and a window may hold nothing but that tail."""
        follows = 0 <= claim.start_s - self.end_s < MAX_TAIL_S
        is_brief = claim.end_s - claim.start_s < MAX_TAIL_S
        return (self.band is None and follows and is_brief) or self.overlaps(claim)

    def absorb(self, other: "_Track") -> None:
        if other.score > self.score:
            self.score, self.band = other.score, other.band
        self.start_s, self.end_s = min(self.start_s, other.start_s), max(self.end_s, other.end_s)

    def adopt(self, scrap: "_Track") -> None:
        """Take in the start or end of a transmission, of which a window held too little to name it."""
        if self.band is None or scrap.band is None or not self.overlaps(scrap):
            return
        if abs(self.band.offset_hz - scrap.band.offset_hz) <= SAME_CARRIER_HZ:
            self.start_s = min(self.start_s, scrap.start_s)
            if self.end_s < scrap.end_s < self.end_s + MAX_SCRAP_S:
                self.end_s = scrap.end_s


class Tracker:
    """Turns the readings of one source, in order, into events.

    An event opens when a score reaches its threshold, and closes when no later window can add to it.
    Activity that stands out is `unknown` only once every window that covers it has failed to name it.

    Attributes
    ----------
    scores, peaks
        Each class's score in the latest window, and its highest so far.
    """

    def __init__(
        self, manifest: Manifest, *, centre_hz: float | None = None, rules: Mapping[str, Rule] | None = None
    ) -> None:
        self._manifest, self._centre_hz = manifest, centre_hz
        self._open: list[_Track] = []
        self._unexplained: list[_Track] = []
        self._serials = itertools.count()
        self.scores = dict.fromkeys(manifest.classes, 0.0)
        self.peaks = dict(self.scores)
        self.set_rules(rules or {})

    def set_rules(self, rules: Mapping[str, Rule]) -> None:
        """Use these rules from now on, and the model's own for the labels that they leave out."""
        own = dict(zip(self._manifest.classes, map(Rule, self._manifest.thresholds), strict=True))
        self._rules = {**own, UNKNOWN: Rule(UNKNOWN_THRESHOLD), **rules}

    def push(self, reading: Reading) -> list[Notice]:
        """Take the next window's reading."""
        self.scores = dict.fromkeys(self._manifest.classes, 0.0)
        for observation in reading.observations:
            self._observe(observation, reading.start_s)
        self.peaks = {label: max(peak, self.scores[label]) for label, peak in self.peaks.items()}
        return self._settle(reading.start_s)

    def flush(self) -> list[Notice]:
        """Finish every open event, at a gap or at the end of the stream."""
        return self._settle(float("inf"))

    def _observe(self, seen: Observation, window_start_s: float) -> None:
        def claim(label: str, score: float, span_s: tuple[float, float]) -> _Track:
            start_s, end_s = (window_start_s + offset_s for offset_s in span_s)
            return _Track(label, start_s, end_s, score, self._rules[label].threshold, seen.band)

        explained = False
        for label, score, span_s in zip(self._manifest.classes, seen.scores, seen.spans_s, strict=True):
            self.scores[label] = max(self.scores[label], score)
            if score >= self._rules[label].release:
                explained |= self._admit(claim(label, score, span_s))
        if not explained and seen.salience >= self._rules[UNKNOWN].threshold:
            self._unexplained.append(claim(UNKNOWN, seen.salience, seen.active_s))

    def _admit(self, claim: _Track) -> bool:
        """Extend the track that `claim` continues, or open one if it is strong enough."""
        for track in self._open:
            if track.label == claim.label and track.shares_band(claim):
                track.absorb(claim)
                return True
        if claim.score >= claim.threshold:
            self._open.append(claim)
        return claim.score >= claim.threshold

    def _settle(self, now_s: float) -> list[Notice]:
        """Announce what is certain, given that no later window starts before `now_s`."""
        known = [track for track in self._open if track.label != UNKNOWN]
        for track, claim in itertools.product(known, reversed(self._unexplained)):
            track.adopt(claim)
        claims = [claim for claim in self._unexplained if not any(track.explains(claim) for track in known)]
        self._unexplained = [claim for claim in claims if claim.end_s > now_s]
        for claim in claims:
            if claim.end_s <= now_s:
                self._admit(claim)

        notices = []
        for track in list(self._open):
            if (
                track.serial is None
                and track.end_s - track.start_s >= self._rules[track.label].min_duration_s
            ):
                track.serial = next(self._serials)
                notices.append(Notice(track.serial, False, self._event(track)))
            if self._is_over(track, now_s):
                self._open.remove(track)
                if track.serial is not None:
                    notices.append(Notice(track.serial, True, self._event(track)))
        return notices

    def _is_over(self, track: _Track, now_s: float) -> bool:
        waiting = self._unexplained if track.label == UNKNOWN else []
        next_s = min([now_s, *(claim.start_s for claim in waiting if claim.shares_band(track))])
        return next_s >= track.end_s + self._manifest.max_pause_s

    def _event(self, track: _Track) -> Event:
        radio: dict[str, float] = {}
        if band := track.band:
            radio = {"offset_hz": round(band.offset_hz), "bandwidth_hz": round(band.bandwidth_hz)}
            radio["snr_db"] = round(band.snr_db, 1)
            if self._centre_hz is not None:
                radio["centre_hz"] = round(self._centre_hz + band.offset_hz)
        return Event(
            label=track.label,
            start_s=round(track.start_s, 4),
            end_s=round(track.end_s, 4),
            score=track.score,
            threshold=track.threshold,
            **radio,
        )
