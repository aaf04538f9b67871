"""``sigwatch run``: starts every node, restarts those that die or hang, and stops them in order."""

import logging
import os
import signal
import sys
import time
from collections.abc import Callable

from msgspec.structs import replace

from sigwatch.errors import SigwatchError, UsageError
from sigwatch_nodes.config.checks import check_config
from sigwatch_nodes.config.reload import reloaded
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.control import Bell, Orders
from sigwatch_nodes.listening import open_listener
from sigwatch_nodes.logs import start_logging
from sigwatch_nodes.models import Shelf
from sigwatch_nodes.roles import Role
from sigwatch_nodes.state import lock_state_dir
from sigwatch_nodes.supervise.child import Child
from sigwatch_nodes.supervise.plan import plan
from sigwatch_nodes.supervise.systemd import WATCHDOG_S, notify

log = logging.getLogger(__name__)

TICK_S = 0.2
MAX_FALSE_STARTS = 5
STOP_ORDER_S: dict[Role, float] = {"acquire": 4.0, "publish": 12.0, "analyse": 1.0}
"""Sources stop first, so that their last windows are still analysed. Each role is killed after its time."""


class Supervisor:
    """Holds the state folder and the port, and lends both to each publisher in turn.

    Parameters
    ----------
    read
        Gives the configuration, at the start and on each SIGHUP.
    """

    def __init__(self, read: Callable[[], Config]) -> None:
        self._read, self._shelf, config = read, Shelf(), read()
        check_config(config, self._shelf)
        lock = lock_state_dir(config.state_dir)
        self._listener = open_listener(config.listen)
        self._orders, self._bell = Orders(config=config), Bell()
        lent = (self._listener.fileno(), lock)
        self._children = [Child(node, lent if node.role == "publish" else ()) for node in plan(config)]
        self._publisher = self._children[0]
        self._is_ready = self._must_stop = self._must_reload = False
        self._looked_at_s = time.monotonic()

    def run(self) -> int:
        """Run until a signal comes or every source has ended, and return the exit code."""
        start_logging("supervisor")
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGCHLD):
            signal.signal(number, self._on_signal)
        self._bell.ring_on_signals()
        try:
            return self._supervise()
        finally:
            notify("STOPPING=1")
            self._stop()
            logging.shutdown()

    def _on_signal(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP and not _has_lost_terminal():
            self._must_reload = True
        elif number != signal.SIGCHLD:
            self._must_stop = True

    def _supervise(self) -> int:
        watchdog_at_s = 0.0
        while not self._must_stop:
            for child in self._children:
                child.start_if_due()
            self._orders = replace(self._orders, nodes=tuple(child.status for child in self._children))
            if self._must_reload:
                self._must_reload = False
                self._orders = reloaded(self._orders, self._read, self._shelf)
            for child in self._children:
                child.tell(self._orders)

            ended = self._wait()
            if self._publisher.pulse.exit_code is not None:
                return self._publisher.pulse.exit_code
            if self._publisher.pulse.ready and not self._is_ready:
                self._is_ready = True
                notify("READY=1")
            for child, how in ended:
                self._on_end(child, how)
            if time.monotonic() >= watchdog_at_s:
                watchdog_at_s = time.monotonic() + WATCHDOG_S
                notify("WATCHDOG=1")
        return 0

    def _wait(self) -> list[tuple[Child, str]]:
        """Sleep until there is news. Returns the nodes that have ended, and how."""
        self._bell.wait(TICK_S, *(child.lifeline for child in self._children if child.lifeline))
        # Time in which the supervisor did not run either, as in a paused virtual machine, is nobody's fault.
        now_s = time.monotonic()
        elapsed_s, self._looked_at_s = min(now_s - self._looked_at_s, 2 * TICK_S), now_s
        return [(child, how) for child in self._children if (how := child.look(elapsed_s))]

    def _on_end(self, child: Child, how: str) -> None:
        """A daemon that has worked never gives up. One that cannot start says so."""
        child.n_restarts += 1
        if not self._is_ready and child.pulse.refusal:
            raise UsageError(child.pulse.refusal)
        if not self._is_ready and child.n_restarts >= MAX_FALSE_STARTS:
            raise SigwatchError(f"cannot start, as {child.node.name} keeps failing: see the log above")
        if not self._must_stop:
            log.warning("%s %s; restarting it", child.node.name, how)

    def _stop(self) -> None:
        for role, grace_s in STOP_ORDER_S.items():
            children = [child for child in self._children if child.node.role == role]
            for child in children:
                child.stop()
            self._wait_for(children, grace_s)
            for child in children:
                child.kill("did not stop")
        self._wait_for(self._children, 2.0)

    def _wait_for(self, children: list[Child], timeout_s: float) -> None:
        deadline_s = time.monotonic() + timeout_s
        while any(child.is_running for child in children) and time.monotonic() < deadline_s:
            self._wait()


_HAD_TERMINAL = sys.stdout is not None and sys.stdout.isatty()


def _has_lost_terminal() -> bool:
    """SIGHUP also comes when the terminal closes. A daemon that was printing there must then stop."""
    return _HAD_TERMINAL and not os.isatty(1)
