"""Events over MQTT, and the retained topics that say what is on and what is available."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

from sigwatch_nodes.outputs.backlog import Message
from sigwatch_nodes.outputs.broker import Connection
from sigwatch_nodes.outputs.config import Access, MqttConfig
from sigwatch_nodes.outputs.sink import DeliveryError, SourceInfo
from sigwatch_nodes.outputs.topics import Topics

ONLINE, OFFLINE = b"online", b"offline"
ON, OFF = b"ON", b"OFF"
STALE_AFTER_S = 300.0
"""An older event is still delivered, but switches nothing on: an automation would take it for the present."""


class MqttSink:
    """`end_to_come` says whether the end of an event, given its id, has yet to be delivered."""

    def __init__(self, config: MqttConfig, access: Access, end_to_come: Callable[[str], bool]) -> None:
        self._config, self._access, self._end_to_come = config, access, end_to_come
        self._topics = Topics(config)
        self._connection: Connection | None = None
        self._sources: Mapping[str, SourceInfo] | None = None
        self._retained: dict[str, bytes] = {}
        self._running: defaultdict[tuple[str, str], set[str]] = defaultdict(set)

    def maintain(self, sources: Mapping[str, SourceInfo]) -> None:
        with self._connected() as connection:
            connection.poll()
            for ids in self._running.values():
                if dropped := {id for id in ids if not self._end_to_come(id)}:
                    ids -= dropped
                    self._sources = None
            if sources != self._sources:
                wanted = self._wanted(sources)
                self._retain(connection, dict.fromkeys(self._retained, b"") | wanted)
                self._sources, self._retained = sources, wanted
            # Sensors of an earlier run, for a source or class that has gone. An empty payload removes one.
            while connection.found:
                if (topic := connection.found.pop()) not in self._retained:
                    connection.publish({topic: b""}, retain=True)

    def deliver(self, message: Message) -> None:
        record = message.record
        sensor = (record.source, record.label)
        with self._connected() as connection:
            connection.publish({self._topics.event(*sensor): message.body}, retain=False)
            if record.finished:
                self._running[sensor].discard(record.id)
            elif time.time() - record.end_utc.timestamp() < STALE_AFTER_S:
                self._running[sensor].add(record.id)
            self._retain(connection, {self._topics.state(*sensor): ON if self._running[sensor] else OFF})

    def close(self) -> None:
        if self._connection is not None:
            with suppress(DeliveryError), self._connected() as connection:
                connection.publish({self._topics.status: OFFLINE}, retain=True)
                connection.disconnect()
            self._connection = None

    @contextmanager
    def _connected(self) -> Iterator[Connection]:
        if self._connection is None:
            self._connection = Connection(self._config, self._access, will=(self._topics.status, OFFLINE))
            self._sources, self._retained = None, {}  # the broker may have lost them
            self._connection.subscribe(self._topics.all_discovery)
        try:
            yield self._connection
        except Exception:
            self._connection.abandon()
            self._connection = None
            raise

    def _retain(self, connection: Connection, payloads: dict[str, bytes]) -> None:
        connection.publish({t: p for t, p in payloads.items() if self._retained.get(t) != p}, retain=True)
        self._retained.update(payloads)

    def _wanted(self, sources: Mapping[str, SourceInfo]) -> dict[str, bytes]:
        """What the broker should retain. The daemon's status is last, so nothing stale is ever available."""
        topics, wanted = self._topics, {}
        for source, info in sources.items():
            labels = [label for label in info.labels if self._config.covers(source, label)]
            for label in labels:
                wanted[topics.state(source, label)] = ON if self._running[source, label] else OFF
                if self._config.home_assistant:
                    wanted[topics.discovery(source, label)] = topics.description(source, label, info.kind)
            if labels:
                wanted[topics.source_status(source)] = ONLINE if info.up else OFFLINE
        return wanted | {topics.status: ONLINE}
