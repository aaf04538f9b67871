"""Events, and the result of labelling a whole recording."""

import msgspec

UNKNOWN = "unknown"
"""The label of activity that no class explains."""


class Event(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One class heard for a stretch of time.

    Attributes
    ----------
    label
        The class, or ``"unknown"``.
    start_s, end_s
        Seconds from the start of the recording or stream.
    score
        The highest score during the event. For ``"unknown"``, how clearly the activity stood out.
    threshold
        The score that it had to reach.
    offset_hz, bandwidth_hz, snr_db
        Radio only. The offset is from the frequency the radio is tuned to.
    centre_hz
        The transmitter's frequency, if the radio's is known.
    """

    label: str
    start_s: float
    end_s: float
    score: float
    threshold: float
    centre_hz: float | None = None
    offset_hz: float | None = None
    bandwidth_hz: float | None = None
    snr_db: float | None = None


class Result(msgspec.Struct, frozen=True, kw_only=True):
    """What a model says of a whole recording.

    Attributes
    ----------
    scores
        Every class's highest score, from 0 to 1.
    labels
        The classes that have an event, best first. Never ``"unknown"``.
    events
        In order of their start.
    """

    scores: dict[str, float]
    labels: list[str]
    events: list[Event]
    duration_s: float
