"""The one socket to which every other node connects."""

import logging
from collections.abc import Iterator, Sequence

import zmq

from sigwatch_nodes.control import Bell
from sigwatch_nodes.publish.metrics import Counters
from sigwatch_nodes.wire.codec import WireError, decode, encode
from sigwatch_nodes.wire.messages import FromSensor, FromWorker, Message, Ping
from sigwatch_nodes.wire.sockets import Endpoint, bind, open_socket

log = logging.getLogger(__name__)

MAX_BURST = 64
MAY_SEND = {"sensor": FromSensor, "worker": FromWorker, "publisher": Message}


class Hub:
    """A peer is named by its connection, so a node that reconnects is a new peer."""

    def __init__(self, endpoint: Endpoint, bell: Bell, counters: Counters) -> None:
        self._bell, self._counters, self._has_keys = bell, counters, endpoint.key is not None
        self._socket = open_socket(zmq.ROUTER)
        self._socket.router_mandatory = True
        self._socket.sndhwm = 10_000
        bind(self._socket, endpoint, "hub")

    def receive(self, timeout_s: float) -> Iterator[tuple[bytes, Message | WireError, Sequence[bytes]]]:
        """The peer, header and buffers of each message that has arrived, or what is wrong with it."""
        self._bell.wait(timeout_s, self._socket)
        for _ in range(MAX_BURST):
            try:
                sender = self._socket.recv(zmq.DONTWAIT, copy=False)
            except zmq.Again:
                return
            standing = str(sender.get("User-Id")) if self._has_keys else "publisher"
            try:
                header, buffers = decode(self._socket.recv_multipart())
                if not isinstance(header, MAY_SEND[standing]):
                    raise WireError("unexpected", f"a {standing}'s key may not send it")
            except WireError as error:
                yield sender.bytes, error, ()
            else:
                yield sender.bytes, header, buffers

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
