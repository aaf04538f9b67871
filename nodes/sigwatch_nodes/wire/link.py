"""A node's connection to the hub."""

import logging
import time
import uuid
from collections.abc import Sequence

import zmq
from zmq.utils.monitor import recv_monitor_message

from sigwatch_nodes.control import Bell
from sigwatch_nodes.wire.codec import Parcel, WireError, decode, encode
from sigwatch_nodes.wire.messages import Message, Reason, Rejected
from sigwatch_nodes.wire.sockets import Endpoint, connect, open_socket

log = logging.getLogger(__name__)

MAX_SILENCE_S = 5.0
MAX_BURST = 1000
CURES: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "refuses this key: add one for this node with `sigwatch keys add`",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "hangs up: either it or this node lacks a key",
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: "hangs up: if that goes on, check that this key is from its list",
}


class Link:
    """Never blocks in sending, and queues nothing while there is no hub.

    The hub answers every report, so a long silence means that the socket is deaf: ZeroMQ does not reconnect
    after a protocol error. The socket is then built anew.
    """

    def __init__(self, endpoint: Endpoint, bell: Bell) -> None:
        self._endpoint, self._bell = endpoint, bell
        self._unanswered_since_s: float | None = None
        self._is_lost = False
        self._connect()

    def send(self, header: Message, buffers: Sequence[bytes | memoryview] = ()) -> bool:
        """Whether the message is on its way."""
        if self._unanswered_since_s is None:
            self._unanswered_since_s = time.monotonic()
        try:
            self._socket.send_multipart(encode(header, buffers), zmq.DONTWAIT, copy=False)
        except zmq.Again:
            return False
        return True

    def receive(self, timeout_s: float) -> list[Parcel]:
        """What has arrived, after waiting until something does, the bell rings or the time is up."""
        self._bell.wait(timeout_s, self._socket)
        parcels = []
        for _ in range(MAX_BURST):
            try:
                frames = self._socket.recv_multipart(zmq.DONTWAIT)
            except zmq.Again:
                break
            if self._is_lost:
                log.info("the publisher answers")
            self._unanswered_since_s, self._is_lost = None, False
            try:
                parcels.append(decode(frames))
            except WireError as error:
                self.reject(error.reason, str(error))
        self._read_monitor()
        self._reconnect_if_deaf()
        return parcels

    def reject(self, reason: Reason, detail: str) -> None:
        log.warning("dropped a message from the publisher, as %s", detail)
        self.send(Rejected(reason=reason))

    def close(self, linger_ms: int | None = None) -> None:
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close(linger_ms)

    def _connect(self) -> None:
        self._socket = open_socket(zmq.DEALER)
        self._socket.immediate = True
        self._socket.sndhwm = 0  # Each source has only so many windows unacknowledged.
        self._monitor = self._socket.get_monitor_socket(sum(CURES), f"inproc://monitor-{uuid.uuid4().hex}")
        self._complaint = "does not answer; still trying"
        connect(self._socket, self._endpoint)

    def _read_monitor(self) -> None:
        """Only the socket's monitor learns why a handshake failed."""
        while self._monitor.poll(0):
            self._complaint = CURES.get(recv_monitor_message(self._monitor)["event"], self._complaint)

    def _reconnect_if_deaf(self) -> None:
        if self._unanswered_since_s and time.monotonic() - self._unanswered_since_s > MAX_SILENCE_S:
            log.warning("the publisher at %s %s", self._endpoint.address, self._complaint)
            self.close(linger_ms=0)
            self._connect()
            self._unanswered_since_s, self._is_lost = None, True
