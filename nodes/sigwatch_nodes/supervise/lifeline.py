"""The socket pair between the supervisor and a node: orders go down it and pulses come up.

The kernel closes it when the supervisor dies, however it dies, and that is how nodes know to follow.
"""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

import msgspec
from msgspec.structs import replace

from sigwatch_nodes.control import Control, Orders

PULSE_S = 0.5
FROZEN_S = 3.5
"""How long a process may not run at all."""
STUCK_S = 20.0
"""How long its main loop may take over one turn."""
BUSY_S = 120.0
"""How long it may take to start, or over work that it has said is slow."""
ORPHAN_S = 10.0


class Pulse(msgspec.Struct, frozen=True):
    """A node is alive, and will say so again within a time.

    Attributes
    ----------
    exit_code
        The daemon's, as its work is over.
    refusal
        Why the node cannot work as configured.
    """

    within_s: float = BUSY_S
    ready: bool = False
    exit_code: int | None = None
    refusal: str | None = None


def pack_orders(orders: Orders) -> bytes:
    packed = msgspec.msgpack.encode(orders)
    return len(packed).to_bytes(4) + packed


def _read_orders(reader: BinaryIO) -> Orders | None:
    """None if the supervisor has gone."""
    try:
        return msgspec.msgpack.decode(reader.read(int.from_bytes(reader.read(4))), type=Orders)
    except (OSError, msgspec.DecodeError):
        return None


class Lifeline(Control):
    """A supervised node's end. A thread pulses for it, as long as its main loop keeps turning.

    Parameters
    ----------
    on_orphaned
        Called if the node has still not ended a while after the supervisor has gone.
    """

    def __init__(self, end: socket.socket, on_orphaned: Callable[[], None]) -> None:
        self.is_orphaned, self._on_orphaned = False, on_orphaned
        self._end, self._reader = end, end.makefile("rb")
        self._pulse, self._sending = Pulse(), threading.Lock()
        self._patience_s = BUSY_S
        self._send()
        orders = _read_orders(self._reader)
        if orders is None:
            raise SystemExit(1)
        super().__init__(orders)
        threading.Thread(target=self._listen, name="orders", daemon=True).start()
        threading.Thread(target=self._beat, name="pulse", daemon=True).start()

    def keep_going(self) -> bool:
        self._patience_s = STUCK_S
        if self._pulse.within_s != FROZEN_S:
            self._say(within_s=FROZEN_S)
        return super().keep_going()

    def ready(self) -> None:
        if not self._pulse.ready:
            self._say(ready=True)

    @contextmanager
    def busy(self, *, frozen: bool = False) -> Iterator[None]:
        self._patience_s = BUSY_S
        if frozen:
            self._say(within_s=BUSY_S)
        yield

    def sign_off(self, *, exit_code: int | None = None, refusal: str | None = None) -> None:
        self._say(exit_code=exit_code, refusal=refusal)

    def _say(self, **news: object) -> None:
        self._pulse = replace(self._pulse, **news)
        self._send()

    def _send(self) -> None:
        with self._sending, suppress(OSError):
            self._end.sendall(msgspec.json.encode(self._pulse) + b"\n")

    def _beat(self) -> None:
        while True:
            time.sleep(PULSE_S)
            self._patience_s -= PULSE_S
            if self._patience_s > 0:
                self._send()
            else:
                self._say(within_s=0.0)

    def _listen(self) -> None:
        while orders := _read_orders(self._reader):
            self.orders = orders
        self.is_orphaned = True
        self.stop()
        time.sleep(ORPHAN_S)
        self._on_orphaned()
