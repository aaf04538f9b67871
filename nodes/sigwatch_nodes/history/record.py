"""An event as the daemon tells it: the JSON of stdout, the PUB socket, MQTT and webhooks."""

from datetime import UTC, datetime
from typing import Literal, Self

import msgspec

from sigwatch.detection.events import Event


class Origin(msgspec.Struct, frozen=True, kw_only=True):
    """Where an event was heard, and by which model.

    Attributes
    ----------
    stream
        Names one count of samples from 0. Two windows with the same stream and index hold the same signal.
    zero_utc_s
        The Unix time of the stream's sample 0, by the latest window's stamp.
    model, model_fingerprint
        The model's name, and the hash of its file.
    """

    source: str
    stream: str
    zero_utc_s: float
    model: str
    model_fingerprint: str


class Record(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """An `Event`, with its identity, origin and UTC times.

    Attributes
    ----------
    id
        The same when the event starts and when it finishes. With `state`, it identifies a message.
    state
        While ``"started"``, the end and the score are those so far.
    interrupted
        The daemon died during the event, which may have lasted longer.
    saved
        It is no detection, but a stretch that someone asked to keep. It is stored, and never announced.
    """

    id: str
    state: Literal["started", "finished"]
    source: str
    label: str
    start_utc: datetime
    end_utc: datetime
    start_s: float
    end_s: float
    score: float
    threshold: float
    model: str
    model_fingerprint: str
    centre_hz: float | None = None
    offset_hz: float | None = None
    bandwidth_hz: float | None = None
    snr_db: float | None = None
    interrupted: bool = False
    saved: bool = False

    @classmethod
    def of(cls, event: Event, origin: Origin, *, id: str, finished: bool) -> Self:
        return cls(
            id=id,
            state="finished" if finished else "started",
            source=origin.source,
            start_utc=datetime.fromtimestamp(origin.zero_utc_s + event.start_s, UTC),
            end_utc=datetime.fromtimestamp(origin.zero_utc_s + event.end_s, UTC),
            model=origin.model,
            model_fingerprint=origin.model_fingerprint,
            **msgspec.structs.asdict(event),
        )

    @property
    def finished(self) -> bool:
        return self.state == "finished"

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)
