"""The PUB socket: events, every window's scores, and gaps, each as a topic and JSON."""

from datetime import UTC, datetime
from typing import Self

import msgspec
import zmq

from sigwatch_nodes.history.record import Record
from sigwatch_nodes.publish.gaps import DropReason
from sigwatch_nodes.publish.slot import Slot
from sigwatch_nodes.wire.sockets import Endpoint, bind, open_socket

MAX_QUEUED = 10_000
"""Messages for each subscriber, of well under a kilobyte each. A slower one loses the newest."""


def _utc(slot: Slot, time_s: float) -> datetime:
    return datetime.fromtimestamp(slot.stamp.zero_utc_s + time_s, UTC)


class WindowNews(msgspec.Struct, frozen=True):
    source: str
    stream: str
    sequence: int
    start_utc: datetime
    end_utc: datetime
    scores: dict[str, float]

    @classmethod
    def of(cls, slot: Slot, scores: dict[str, float]) -> Self:
        start_utc, end_utc = _utc(slot, slot.start_s), _utc(slot, slot.end_s)
        return cls(slot.stamp.source, slot.stream, slot.stamp.sequence, start_utc, end_utc, scores)


class GapNews(msgspec.Struct, frozen=True):
    """What was lost up to the window with this sequence number, which is itself lost if it `failed`."""

    source: str
    stream: str
    sequence: int
    start_utc: datetime
    end_utc: datetime
    dropped: dict[DropReason, int]

    @classmethod
    def before(cls, slot: Slot, duration_s: float, dropped: dict[DropReason, int]) -> Self:
        start_utc, end_utc = _utc(slot, slot.start_s - duration_s), _utc(slot, slot.start_s)
        return cls(slot.stamp.source, slot.stream, slot.stamp.sequence, start_utc, end_utc, dropped)


_TOPICS = {Record: "event", WindowNews: "window", GapNews: "gap"}


class Broadcast:
    def __init__(self, endpoint: Endpoint) -> None:
        self._socket = open_socket(zmq.PUB)
        self._socket.sndhwm, self._socket.maxmsgsize, self._socket.linger = MAX_QUEUED, 4096, 1000
        bind(self._socket, endpoint, "pub")

    def send(self, news: Record | WindowNews | GapNews) -> None:
        topic = f"v1/{_TOPICS[type(news)]}/{news.source}/"
        self._socket.send_multipart([topic.encode(), msgspec.json.encode(news)])

    def close(self) -> None:
        self._socket.close()
