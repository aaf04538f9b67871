"""An acquirer's or analyser's connection to the hub."""

import logging
import time
from collections.abc import Sequence

import zmq

from sigwatch_nodes.control import Bell
from sigwatch_nodes.wire.codec import Parcel, WireError, decode, encode
from sigwatch_nodes.wire.messages import Message, Reason, Rejected
from sigwatch_nodes.wire.sockets import Socket, open_socket

log = logging.getLogger(__name__)

MAX_SILENCE_S = 5.0
MAX_BURST = 1000


class Link:
    """Never blocks in sending, and queues nothing while there is no hub.

    The hub answers every report, so a long silence means that the socket is deaf: ZeroMQ does not reconnect
    after a protocol error. The socket is then built anew.
    """

    def __init__(self, address: str, bell: Bell) -> None:
        self._address, self._bell = address, bell
        self._socket = self._connect()
        self._unanswered_since_s: float | None = None

    def send(self, header: Message, buffers: Sequence[bytes] = ()) -> bool:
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
            self._unanswered_since_s = None
            try:
                parcels.append(decode(frames))
            except WireError as error:
                self.reject(error.reason, str(error))
        self._reconnect_if_deaf()
        return parcels

    def reject(self, reason: Reason, detail: str) -> None:
        log.warning("dropped a message from the publisher, as %s", detail)
        self.send(Rejected(reason=reason))

    def close(self) -> None:
        self._socket.close()

    def _connect(self) -> Socket:
        socket = open_socket(zmq.DEALER)
        socket.immediate = True
        socket.sndhwm = 0  # Each source has only so many windows unacknowledged.
        socket.connect(self._address)
        return socket

    def _reconnect_if_deaf(self) -> None:
        if self._unanswered_since_s and time.monotonic() - self._unanswered_since_s > MAX_SILENCE_S:
            log.warning("the publisher does not answer; still trying")
            self._socket.close(linger=0)
            self._socket, self._unanswered_since_s = self._connect(), None
