"""All the outputs, as the publisher's thread sees them. Only closing waits for a network."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from prometheus_client import CollectorRegistry

from sigwatch_nodes.history.database import Database
from sigwatch_nodes.history.record import Record
from sigwatch_nodes.outputs.backlog import DATABASE_NAME, MIGRATIONS, Backlog, forget_expired
from sigwatch_nodes.outputs.config import OutputConfig, access_to
from sigwatch_nodes.outputs.courier import Courier
from sigwatch_nodes.outputs.metrics import OutputMetrics
from sigwatch_nodes.outputs.sink import SourceInfo

__all__ = ["Dispatcher", "SourceInfo"]

DRAIN_S = 2.5
FAREWELL_S = 0.5


class Dispatcher:
    def __init__(self, state: Path, registry: CollectorRegistry) -> None:
        self._database = Database(state / DATABASE_NAME, MIGRATIONS)
        self._metrics = OutputMetrics(registry)
        self._couriers: dict[str, Courier] = {}
        self._sources: Mapping[str, SourceInfo] = {}  # replaced, never changed, as the couriers read it

    def configure(self, outputs: Sequence[OutputConfig], sources: Mapping[str, SourceInfo]) -> None:
        """Starts, changes and stops outputs. A backlog belongs to a name, and outlasts any other change.

        Secrets are read again. If that raises `UsageError`, nothing has changed.
        """
        wanted = {output.name: (output, access_to(output)) for output in outputs}
        up = {name for name, info in self._sources.items() if info.up}
        self._sources = {name: info._replace(up=name in up) for name, info in sources.items()}
        for name in self._couriers.keys() - wanted.keys():
            self._couriers.pop(name).stop(time.monotonic())
            self._metrics.remove(name)
        for name, (config, access) in wanted.items():
            if name in self._couriers:
                self._couriers[name].configure(config, access)
            else:
                meters = self._metrics.add(name)
                backlog = Backlog(config, self._database, meters)
                self._couriers[name] = Courier(access, backlog, meters, lambda: self._sources)
        if wanted:
            forget_expired(self._database, keep=set(wanted))

    def set_source_up(self, source: str, up: bool) -> None:
        info = self._sources.get(source)
        if info is not None and info.up != up:
            self._sources = {**self._sources, source: info._replace(up=up)}
            for courier in self._couriers.values():
                courier.wake()

    def send(self, record: Record) -> None:
        for courier in self._couriers.values():
            courier.offer(record)

    def close(self) -> None:
        """Gives working outputs a moment to catch up. What is left waits for the next start."""
        deadline = time.monotonic() + DRAIN_S
        for courier in self._couriers.values():
            courier.stop(deadline)
        for courier in self._couriers.values():
            courier.join(deadline + FAREWELL_S)
        self._database.close()
