"""``sigwatch node``: one node, run by something other than sigwatch's own supervisor."""

import os
import signal
import time
from collections.abc import Callable, Sequence
from typing import NoReturn

from sigwatch.errors import UsageError
from sigwatch_nodes.acquire.sources import check_source
from sigwatch_nodes.config.addresses import check_sockets
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.config.toml import suggest
from sigwatch_nodes.control import Control, Orders
from sigwatch_nodes.listening import open_listener
from sigwatch_nodes.logs import start_logging
from sigwatch_nodes.roles import Role, play, wind_up
from sigwatch_nodes.state import lock_state_dir
from sigwatch_nodes.supervise.plan import acquirers
from sigwatch_nodes.supervise.systemd import WATCHDOG_S, notify
from sigwatch_nodes.wire.keys import read_key


class _Alone(Control):
    """Tells systemd that the main loop turns, and applies `reload` to its orders on SIGHUP."""

    def __init__(self, orders: Orders, reload: Callable[[Orders], Orders] = lambda orders: orders) -> None:
        super().__init__(orders)
        self._reload, self._is_asked, self._notify_at_s = reload, False, 0.0
        signal.signal(signal.SIGHUP, self._ask)

    def _ask(self, *_: object) -> None:
        self._is_asked = True

    def keep_going(self) -> bool:
        if self._is_asked:
            self._is_asked = False
            self.orders = self._reload(self.orders)
        if time.monotonic() >= self._notify_at_s:
            self._notify_at_s = time.monotonic() + WATCHDOG_S
            notify("READY=1\nWATCHDOG=1")
        return super().keep_going()


def run_node(role: Role, read: Callable[[], Config], sources: Sequence[str]) -> NoReturn:
    """Only the publisher needs the models and the secrets, so only it checks the whole configuration."""
    config, listener = read(), None
    if sources and role != "acquire":
        raise UsageError("--source is for `node acquire`: leave it out")
    if role == "publish":
        control = _publishing(config, read)
        lock_state_dir(config.state_dir)
        listener = open_listener(config.listen)
    else:
        check_sockets(config)
        if config.key:
            read_key(config.key, "sensor" if role == "acquire" else "worker")
        control = _Alone(Orders(config=config))
    if role == "acquire":
        sources = _chosen(config, sources)
    control.stop_on_signals()
    start_logging(role)
    exit_code = play(role, control, sources, listener)
    wind_up()
    os._exit(exit_code if exit_code is not None else int(not control.stopping))


def _publishing(config: Config, read: Callable[[], Config]) -> Control:
    from sigwatch_nodes.config.checks import check_config
    from sigwatch_nodes.config.reload import reloaded
    from sigwatch_nodes.models import Shelf

    check_config(config, shelf := Shelf())
    return _Alone(Orders(config=config), lambda orders: reloaded(orders, read, shelf))


def _chosen(config: Config, names: Sequence[str]) -> list[str]:
    for name in names:
        if name not in config.sources:
            raise UsageError(f"there is no source {name!r}: {suggest(name, list(config.sources))}")
    sources = {name: source for name, source in config.sources.items() if name in names or not names}
    for source in sources.values():
        check_source(source)
    if len(acquirers(sources)) != 1:
        raise UsageError("an acquirer takes one device, or any number of files: choose with --source NAME")
    return list(sources)
