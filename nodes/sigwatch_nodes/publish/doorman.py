"""Who may connect: the answers to ZeroMQ's authentication requests, from the publisher's key file."""

import logging

from prometheus_client import Counter
from zmq.auth.thread import ThreadAuthenticator

from sigwatch.errors import UsageError
from sigwatch_nodes.wire.keys import Standing, read_key

log = logging.getLogger(__name__)

ADMITTED: dict[str, tuple[Standing, ...]] = {
    "hub": ("publisher", "sensor", "worker"),
    "pub": ("publisher", "subscriber"),
}


class Doorman(ThreadAuthenticator):
    """Reads the list at every connection, so a key works as soon as it is added.

    Each message then carries the standing of its sender's key, as the property ``User-Id``.
    """

    def __init__(self, key_path: str, refused: Counter) -> None:
        super().__init__()
        self._path, self._refused = key_path, refused
        self._standings = read_key(key_path).standings()
        self._standing = ""
        for socket in ADMITTED:
            self.configure_curve_callback(socket, self)
        self.start()

    def callback(self, socket: str, public: bytes) -> bool:
        try:
            self._standings = read_key(self._path).standings()
        except UsageError as error:
            log.error("the list of keys stays as it was: %s", error)
        self._standing = self._standings.get(public.decode(), "")
        if self._standing not in ADMITTED[socket]:
            self._refused.inc()
            why = f"is a {self._standing}'s" if self._standing else "is not on the list"
            log.warning("refused a connection to `%s`, as its key %s %s", socket, public.decode(), why)
        return self._standing in ADMITTED[socket]

    def curve_user_id(self, client_public_key: bytes) -> str:
        return self._standing
