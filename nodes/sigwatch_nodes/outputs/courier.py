"""The thread that carries one output's backlog to its sink, for as long as it takes."""

import logging
import threading
import time
from collections.abc import Callable, Mapping

from sigwatch_nodes.history.record import Record
from sigwatch_nodes.outputs.backlog import Backlog
from sigwatch_nodes.outputs.config import Access, MqttConfig, OutputConfig
from sigwatch_nodes.outputs.metrics import Meters
from sigwatch_nodes.outputs.mqtt import MqttSink
from sigwatch_nodes.outputs.sink import DeliveryError, RejectedError, Sink, SourceInfo, explain
from sigwatch_nodes.outputs.webhook import WebhookSink

log = logging.getLogger(__name__)

IDLE_S = 1.0
FIRST_BACKOFF_S = 0.5
MAX_BACKOFF_S = 30.0
REMIND_AFTER_S = 600.0


class Courier:
    """Delivers in order, and at least once. Only `join` waits for the network."""

    def __init__(
        self,
        access: Access,
        backlog: Backlog,
        meters: Meters,
        sources: Callable[[], Mapping[str, SourceInfo]],
    ) -> None:
        self._backlog, self._meters, self._sources = backlog, meters, sources
        self._settings = (backlog.config, access)
        self._running: set[str] = set()
        self._news = threading.Event()
        self._orders = threading.Event()
        self._stop_by: float | None = None
        self._complained_at: float | None = None
        meters.up.set(1)
        self._thread = threading.Thread(target=self._run, name=f"output {backlog.config.name}", daemon=True)
        self._thread.start()

    def offer(self, record: Record) -> None:
        if self._backlog.config.wants(record):
            self._running.add(record.id)
            self._backlog.append(record)
            self.wake()
        if record.finished:
            self._running.discard(record.id)

    def wake(self) -> None:
        self._news.set()

    def configure(self, config: OutputConfig, access: Access) -> None:
        """Takes effect after the attempt in progress, and cuts any backoff short."""
        self._backlog.config = config
        self._settings = (config, access)
        self._orders.set()
        self.wake()

    def stop(self, deadline: float) -> None:
        """Asks it to end once the backlog is empty, an attempt fails or the monotonic `deadline` passes."""
        self._stop_by = deadline
        self._orders.set()
        self.wake()

    def join(self, deadline: float) -> None:
        self._thread.join(max(deadline - time.monotonic(), 0))
        saved = self._backlog.save()
        if self._backlog:
            fate = "wait for the next start" if saved else "could not all be saved"
            log.warning(
                "output %s: %d undelivered messages %s", self._backlog.config.name, len(self._backlog), fate
            )

    def _run(self) -> None:
        while True:
            settings = self._settings
            sink = self._sink(*settings)
            try:
                self._serve(sink, settings)
            finally:
                sink.close()
            if self._settings == settings and self._stop_by is not None:
                return

    def _sink(self, config: OutputConfig, access: Access) -> Sink:
        if isinstance(config, MqttConfig):
            return MqttSink(config, access, lambda id: id in self._running or self._backlog.holds_end_of(id))
        return WebhookSink(config, access)

    def _serve(self, sink: Sink, settings: tuple[OutputConfig, Access]) -> None:
        """Returns when the settings change, or it is time to stop."""
        backoff_s = FIRST_BACKOFF_S
        while True:
            self._news.clear()
            self._orders.clear()
            stop_by = self._stop_by
            if self._settings != settings or (stop_by is not None and time.monotonic() > stop_by):
                return
            worked = self._attempt(sink, settings)
            if stop_by is not None and not (worked and self._backlog):
                return
            if not worked:
                self._orders.wait(backoff_s)
            elif not self._backlog:
                self._news.wait(IDLE_S)
            backoff_s = FIRST_BACKOFF_S if worked else min(2 * backoff_s, MAX_BACKOFF_S)

    def _attempt(self, sink: Sink, settings: tuple[OutputConfig, Access]) -> bool:
        message = self._backlog.first()
        try:
            sink.maintain(self._sources())
            if message is not None:
                sink.deliver(message)
                self._backlog.remove(message)
                self._meters.delivered.inc()
        except Exception as error:  # whatever a library raises, the output must live to try again
            self._failed(settings, str(error) if isinstance(error, DeliveryError) else explain(error))
            if message is None or not isinstance(error, RejectedError):
                return False
            self._backlog.remove(message)
            self._meters.dropped["rejected"].inc()
        else:
            # A webhook with nothing to post has shown nothing, good or bad.
            if message is not None or isinstance(settings[0], MqttConfig):
                self._worked(settings[0].name)
        return True

    def _worked(self, name: str) -> None:
        self._meters.up.set(1)
        if self._complained_at is not None:
            self._complained_at = None
            log.info("output %s works again", name)

    def _failed(self, settings: tuple[OutputConfig, Access], cause: str) -> None:
        self._meters.up.set(0)
        self._meters.failures.inc()
        if self._complained_at is None or time.monotonic() - self._complained_at > REMIND_AFTER_S:
            self._complained_at = time.monotonic()
            log.warning("output %s is failing: %s", settings[0].name, cause)
