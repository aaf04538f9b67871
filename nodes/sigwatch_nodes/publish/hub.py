"""The one socket to which every acquirer and analyser connects."""

import logging
from collections.abc import Iterator, Sequence

import zmq

from sigwatch_nodes.control import Bell
from sigwatch_nodes.publish.metrics import Counters
from sigwatch_nodes.wire.codec import WireError, decode, encode
from sigwatch_nodes.wire.messages import Message, Ping
from sigwatch_nodes.wire.sockets import bind, open_socket

log = logging.getLogger(__name__)

MAX_BURST = 64


class Hub:
    """A peer is named by its connection, so a node that reconnects is a new peer."""

    def __init__(self, address: str, bell: Bell, counters: Counters) -> None:
        self._bell, self._counters = bell, counters
        self._socket = open_socket(zmq.ROUTER)
        self._socket.router_mandatory = True
        self._socket.sndhwm = 10_000
        bind(self._socket, address, "hub")

    def receive(self, timeout_s: float) -> Iterator[tuple[bytes, Message | WireError, Sequence[bytes]]]:
        """The peer, header and buffers of each message that has arrived, or what is wrong with it."""
        self._bell.wait(timeout_s, self._socket)
        for _ in range(MAX_BURST):
            try:
                peer, *frames = self._socket.recv_multipart(zmq.DONTWAIT)
            except zmq.Again:
                return
            try:
                header, buffers = decode(frames)
            except WireError as error:
                yield peer, error, ()
            else:
                yield peer, header, buffers

    def reject(self, error: WireError) -> None:
        self._counters.rejected.labels(error.reason).inc()
        log.warning("dropped a message from a node, as %s", error)

    def send(self, peer: bytes, header: Message, buffers: Sequence[bytes] = ()) -> bool:
        """False if the peer has gone, or has stopped reading."""
        try:
            self._socket.send_multipart([peer, *encode(header, buffers)], zmq.DONTWAIT, copy=False)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return False
        return True

    def ping(self, peer: bytes) -> bool:
        return self.send(peer, Ping())

    def close(self) -> None:
        self._socket.close()
