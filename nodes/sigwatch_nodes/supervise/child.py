"""One node's process, as the supervisor sees it."""

import logging
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress

import msgspec

from sigwatch_nodes.backoff import Backoff
from sigwatch_nodes.control import NodeStatus, Orders
from sigwatch_nodes.supervise.lifeline import FROZEN_S, Pulse, pack_orders
from sigwatch_nodes.supervise.plan import Node

log = logging.getLogger(__name__)

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)
"""Work is spread over processes, so threads inside them would only fight for the same cores."""


class Child:
    """A node that is started again whenever it ends. It leads a process group, which is killed with it.

    Parameters
    ----------
    descriptors
        For the node to inherit. It is told the number of the first.

    Attributes
    ----------
    pulse
        The latest from the current process, or the last from the one before.
    """

    def __init__(self, node: Node, descriptors: Sequence[int] = ()) -> None:
        self.node, self.pulse, self.n_restarts = node, Pulse(), 0
        self.lifeline: socket.socket | None = None
        self._descriptors = descriptors
        self._process: subprocess.Popen[bytes] | None = None
        self._backoff = Backoff()
        self._start_at_s = self._silent_s = 0.0
        self._unread, self._has_spoken = b"", False
        self._orders: Orders | None = None
        self._killed_for: str | None = None

    @property
    def is_running(self) -> bool:
        return self._process is not None

    @property
    def status(self) -> NodeStatus:
        return NodeStatus(self.node.name, self._process.pid if self._process else None, self.n_restarts)

    def start_if_due(self) -> None:
        if self._process or time.monotonic() < self._start_at_s:
            return
        self.pulse, self._orders, self._killed_for = Pulse(), None, None
        self._unread, self._has_spoken, self._silent_s, self._start_at_s = b"", False, 0.0, time.monotonic()
        try:
            self._spawn()
        except OSError as error:
            self._schedule()
            log.error("cannot start %s: %s", self.node.name, error)

    def tell(self, orders: Orders) -> None:
        """Send the first orders once the node listens, and any changes to the publisher."""
        is_due = self._orders is None or (self.node.role == "publish" and orders != self._orders)
        if self.lifeline and self._has_spoken and is_due:
            self._orders = orders
            try:
                self.lifeline.settimeout(1.0)
                self.lifeline.sendall(pack_orders(orders))
            except TimeoutError:
                self.kill("hung")
            except OSError:
                pass  # It has just died, which the next look will show.

    def look(self, elapsed_s: float) -> str | None:
        """Take the node's pulse, and kill it if it has hung. Returns how it ended, if it just has."""
        if self._process is None:
            return None
        has_exited = self._process.poll() is not None
        self._silent_s += elapsed_s
        self._read_pulses()
        if has_exited:
            return self._bury(self._process.returncode)
        if self._silent_s >= self.pulse.within_s or (
            self._silent_s >= FROZEN_S and _is_stopped(self._process)
        ):
            self.kill("hung")
        return None

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            self._process.send_signal(signal.SIGCONT)

    def kill(self, why: str) -> None:
        if self._process:
            self._killed_for = self._killed_for or why
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def _spawn(self) -> None:
        ours, theirs = socket.socketpair()
        with ours, theirs:
            descriptors = [theirs.fileno(), *self._descriptors]
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __package__, self.node.name, *map(str, descriptors[:2])],
                stdin=None if self.node.role == "acquire" else subprocess.DEVNULL,
                stdout=None if self.node.role == "publish" else subprocess.DEVNULL,
                pass_fds=descriptors,
                process_group=0,
                env={
                    key: value for key, value in (os.environ | ONE_THREAD).items() if key != "NOTIFY_SOCKET"
                },
            )
            self.lifeline = ours.dup()

    def _read_pulses(self) -> None:
        while self.lifeline:
            self.lifeline.setblocking(False)
            try:
                data = self.lifeline.recv(65_536)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            if not data:
                self._cut_lifeline()
            *lines, self._unread = (self._unread + data).split(b"\n")
            if lines:
                self.pulse = msgspec.json.decode(lines[-1], type=Pulse)
                self._has_spoken, self._silent_s = True, 0.0

    def _cut_lifeline(self) -> None:
        if self.lifeline:
            self.lifeline.close()
            self.lifeline = None

    def _bury(self, returncode: int) -> str:
        how = f"was killed by signal {-returncode}" if returncode < 0 else "ended"
        self.kill(f"cannot work: {self.pulse.refusal}" if self.pulse.refusal else how)
        self._cut_lifeline()
        self._process = None
        self._schedule()
        return self._killed_for or how

    def _schedule(self) -> None:
        now_s = time.monotonic()
        self._start_at_s = now_s + self._backoff.delay_s(now_s - self._start_at_s)


def _is_stopped(process: subprocess.Popen[bytes]) -> bool:
    """A node that is slow to start gets time. One that a signal has stopped will not use it."""
    flags = os.WSTOPPED | os.WNOHANG | os.WNOWAIT
    with suppress(ChildProcessError):
        return hasattr(os, "waitid") and os.waitid(os.P_PID, process.pid, flags) is not None
    return False
