"""How a node's main loop is woken, stopped and reconfigured from outside."""

import os
import signal
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import msgspec
import zmq

from sigwatch_nodes.config.schema import Config


class Bell:
    """Wakes a loop that waits on a socket, from another thread or a signal handler."""

    def __init__(self) -> None:
        self._reader, self._writer = os.pipe()
        os.set_blocking(self._writer, False)

    def ring(self) -> None:
        with suppress(BlockingIOError):
            os.write(self._writer, b".")

    def ring_on_signals(self) -> None:
        """Ring at every signal that has a handler, whichever thread the system gives it to."""
        signal.set_wakeup_fd(self._writer, warn_on_full_buffer=False)

    def wait(self, timeout_s: float, *others: Any) -> None:
        """Return when the bell has rung, one of the other sockets can be read, or the time is up."""
        if self._reader in zmq.select([self._reader, *others], [], [], max(timeout_s, 0.001))[0]:
            os.read(self._reader, 65_536)


class NodeStatus(msgspec.Struct, frozen=True):
    """One of the supervisor's processes. It has no `pid` while it waits to be restarted."""

    name: str
    pid: int | None
    n_restarts: int


class Orders(msgspec.Struct, frozen=True, kw_only=True):
    """What a node is told. The publisher is told again whenever it changes.

    Attributes
    ----------
    run
        Differs between two starts of the daemon, but not when a node is restarted.
    n_reloads, reload_ok
        How many reloads have been accepted, and whether the latest was.
    """

    config: Config
    run: str = msgspec.field(default_factory=lambda: uuid.uuid4().hex[:12])
    nodes: tuple[NodeStatus, ...] = ()
    n_reloads: int = 0
    reload_ok: bool = True


class Control:
    """A node's side of whoever runs it. Subclasses add a supervisor, or a configuration file."""

    def __init__(self, orders: Orders) -> None:
        self.orders = orders
        self.bell = Bell()
        self.stopping = False

    def stop_on_signals(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self.stop())
        self.bell.ring_on_signals()

    def stop(self) -> None:
        self.stopping = True
        self.bell.ring()

    def keep_going(self) -> bool:
        """The condition of the main loop. Asking shows that the loop still turns."""
        return not self.stopping

    def ready(self) -> None:
        """The daemon is able to work."""

    @contextmanager
    def busy(self, *, frozen: bool = False) -> Iterator[None]:
        """Work that can take long. If `frozen`, it may keep even other threads from running."""
        yield
