"""The header of every message. Nodes talk only to the publisher's hub."""

from typing import Annotated, Literal, TypeAlias

import msgspec
from msgspec import Meta

from sigwatch.detection.readings import Observation
from sigwatch.frontend.windows import Geometry
from sigwatch.signals import Signal

Name = Annotated[str, Meta(min_length=1, max_length=128)]
Count = Annotated[int, Meta(ge=0, le=2**53)]
Share = Annotated[float, Meta(ge=0, le=1)]
Reason: TypeAlias = Literal["malformed", "oversized", "version", "unexpected"]
SourceState: TypeAlias = Literal["opening", "up", "flat", "down", "ended", "failed"]

MAX_UNACKNOWLEDGED = 16
"""How many windows of one source may be with the hub at a time."""


class _Header(msgspec.Struct, frozen=True, kw_only=True, tag_field="type"):
    pass


class Levels(msgspec.Struct, frozen=True):
    """What the latest second of a source looks like."""

    level_dbfs: float
    clipped_ratio: Share
    zero_ratio: Share


class Report(_Header, frozen=True, kw_only=True, tag="report"):
    """Acquirer to hub, every second and at each change: all that a hub that has just started needs to know.

    Attributes
    ----------
    stream
        Names one count of windows and samples from 0.
    n_cut, n_done
        The windows cut so far, and those that a hub which does not know the stream is to take as done.
    """

    source: Name
    stream: Name
    state: SourceState
    problem: str | None = None
    signal: Signal | None = None
    live: bool = True
    n_cut: Count = 0
    n_done: Count = 0
    n_overflows: Count = 0
    levels: Levels | None = None
    drift_ratio: float | None = None


class Grant(_Header, frozen=True, kw_only=True, tag="grant"):
    """Hub to acquirer: the answer to a `Report`, and the acknowledgement of windows.

    Attributes
    ----------
    session
        When it changes, windows may have been lost on the way: send again all that are not done.
    n_done
        Every window with a lower sequence number has been published, or counted as lost.
    signal, geometry, refusal
        The signal last reported, and either how to cut it or why it cannot be analysed.
    """

    source: Name
    stream: Name
    session: Name
    n_done: Count
    signal: Signal | None = None
    geometry: Geometry | None = None
    refusal: str | None = None


class Stamp(_Header, frozen=True, kw_only=True, tag="window"):
    """Acquirer to hub, with one buffer: a window's samples, less those that it shares.

    Attributes
    ----------
    segment
        Changes wherever the signal has a break.
    zero_utc_s
        The Unix time of the stream's sample 0, as now estimated.
    signal
        At the window's rate, which `start_sample` counts too.
    n_shared_bytes
        The window begins with this much of the end of the one before it in the session.
    """

    source: Name
    session: Name
    sequence: Count
    segment: Count
    start_sample: Count
    zero_utc_s: Annotated[float, Meta(ge=-1e10, le=1e10)]
    signal: Signal
    sample_format: Name
    n_shared_bytes: Count = 0


class Ready(_Header, frozen=True, kw_only=True, tag="ready"):
    """Analyser to hub, twice a second while it is free: the fingerprints of the models that it holds."""

    models: list[Name]
    device: Literal["cpu", "cuda"]


class Load(_Header, frozen=True, kw_only=True, tag="load"):
    """Hub to analyser, with one buffer: a model file. The analyser lets go of the models in `drop`."""

    model: Name
    drop: list[Name] = []


class Job(_Header, frozen=True, kw_only=True, tag="job"):
    """Hub to analyser, with a buffer for each sample format: windows for one model, at one rate."""

    id: Count
    model: Name
    rate_hz: Annotated[float, Meta(gt=0)]
    sample_formats: Annotated[list[Name], Meta(min_length=1)]


class Scores(_Header, frozen=True, kw_only=True, tag="scores"):
    """Analyser to hub: the observations in each window of a job. The analyser is free again."""

    job: Count
    observations: list[list[Observation]]


class Failed(_Header, frozen=True, kw_only=True, tag="failed"):
    """Analyser to hub: the job could not be done. The analyser is free again."""

    job: Count
    problem: str


class Standby(_Header, frozen=True, kw_only=True, tag="standby"):
    """Train node to hub, twice a second and after each piece: the run that it has, if any, and how far it is.

    Attributes
    ----------
    n_received
        The pieces and tasks of that run which have arrived.
    """

    run: Name | None = None
    n_received: Count = 0
    stage: Name | None = None
    share: Share = 0.0


class Piece(_Header, frozen=True, kw_only=True, tag="piece"):
    """Hub to train node, with one buffer: the next samples of one of a run's recordings."""

    run: Name
    recording: Count
    signal: Signal
    sample_format: Name


class Task(_Header, frozen=True, kw_only=True, tag="task"):
    """Hub to train node, with one buffer: the order, with its model. The run can begin.

    Attributes
    ----------
    recordings
        The one that belongs to each of the order's items.
    """

    run: Name
    recordings: list[Count]


class Done(_Header, frozen=True, kw_only=True, tag="done"):
    """Train node to hub, with one buffer: how the run ended, with the model if it made one."""

    run: Name


class Release(_Header, frozen=True, kw_only=True, tag="release"):
    """Hub to train node: the run is over or given up, so forget it."""

    run: Name


class Rejected(_Header, frozen=True, kw_only=True, tag="rejected"):
    """Node to hub: it has dropped a message, which the hub counts."""

    reason: Reason


class Ping(_Header, frozen=True, kw_only=True, tag="ping"):
    """Hub to node: nothing to say. Whether it can be sent tells the hub if the node is still connected."""


FromSensor: TypeAlias = Report | Stamp | Rejected
FromWorker: TypeAlias = Ready | Scores | Failed | Standby | Done | Rejected
FromHub: TypeAlias = Grant | Load | Job | Piece | Task | Release | Ping
Message: TypeAlias = FromSensor | FromWorker | FromHub
