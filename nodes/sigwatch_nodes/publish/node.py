"""The publisher's main loop."""

import logging
import socket
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version

from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics

from sigwatch.errors import UsageError
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.control import Control
from sigwatch_nodes.history.record import Record
from sigwatch_nodes.history.recorder import Recorder
from sigwatch_nodes.listening import url_of
from sigwatch_nodes.models import Shelf
from sigwatch_nodes.outputs.dispatcher import Dispatcher, SourceInfo
from sigwatch_nodes.publish.broadcast import Broadcast
from sigwatch_nodes.publish.console import Console
from sigwatch_nodes.publish.doorman import Doorman
from sigwatch_nodes.publish.hub import Hub
from sigwatch_nodes.publish.lane import Lane
from sigwatch_nodes.publish.metrics import Counters, StatusCollector
from sigwatch_nodes.publish.pool import Pool
from sigwatch_nodes.publish.status import Status, judge
from sigwatch_nodes.publish.watch import Watch
from sigwatch_nodes.train.desk import Desk
from sigwatch_nodes.train.trainer import Trainer
from sigwatch_nodes.web.server import serve
from sigwatch_nodes.web.site import Site
from sigwatch_nodes.wire.codec import WireError
from sigwatch_nodes.wire.messages import (
    Done,
    Failed,
    Message,
    Ready,
    Rejected,
    Report,
    Scores,
    Stamp,
    Standby,
)
from sigwatch_nodes.wire.sockets import hub_endpoint, pub_endpoint

log = logging.getLogger(__name__)

ROUND_S = 0.25
DRAIN_S = 2.0


class Publisher:
    """Owns the hub, the history and the outputs. Its caller holds the lock on the state folder."""

    def __init__(self, control: Control, listener: socket.socket) -> None:
        config = control.orders.config
        disable_created_metrics()  # type: ignore[no-untyped-call]
        registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._control, self._version = control, version("sigwatch")
        self._counters, self._console, shelf = Counters(registry), Console(), Shelf()
        self._shelf = shelf
        shelf.follow(config.state_dir)
        self._n_unprinted = 0
        with ExitStack() as parts:
            if config.key:
                parts.callback(Doorman(config.key, self._counters.refused).stop)
            self._hub = parts.enter_context(closing(Hub(hub_endpoint(config), control.bell, self._counters)))
            broadcast = self._broadcast = parts.enter_context(closing(Broadcast(pub_endpoint(config))))
            self._outputs = parts.enter_context(closing(Dispatcher(config.state_dir, registry)))
            recorder = Recorder(
                config.state_dir, registry, self._announce, history=config.history, clips=config.clips
            )
            self._recorder = parts.enter_context(closing(recorder))
            self._desk = Desk(self._hub.send)
            self._trainer = parts.enter_context(closing(Trainer(config, registry, self._desk)))
            self._pool = Pool(self._hub, shelf)
            self._watches = {
                name: Watch(
                    Lane(name, source, self._hub, shelf),
                    recorder,
                    broadcast,
                    self._counters,
                    self._trainer.background,
                )
                for name, source in config.sources.items()
            }
            self._config, self._n_reloads, self._reload_ok = config, control.orders.n_reloads, True
            self._configure(config)
            self._status = self._snapshot()
            registry.register(StatusCollector(lambda: self._status))
            replays = {name: watch.replay for name, watch in self._watches.items()}
            site = Site(config.state_dir, lambda: self._status, replays, recorder, self._trainer)
            serve(site, registry, config, listener)
            self._parts = parts.pop_all()
        log.info("serving %s", url_of(listener, secure=config.tls is not None))

    def run(self) -> int | None:
        """The daemon's exit code if its work is over, or None if this node was told to stop."""
        with self._parts:
            self._recorder.recover()
            round_at_s = 0.0
            while self._control.keep_going() and not self._is_over():
                self._turn(round_at_s - time.monotonic())
                if time.monotonic() >= round_at_s:
                    self._round()
                    round_at_s = time.monotonic() + ROUND_S
            for watch in self._watches.values():
                watch.flush()
            self._console.clear()
        while not self._console.spool.drain(DRAIN_S) and self._control.keep_going():
            pass
        return self._exit_code() if self._is_over() else None

    def _is_over(self) -> bool:
        """A reader that has closed the pipe, as ``head`` does, wants no more."""
        return self._console.spool.broken or all(watch.lane.is_over for watch in self._watches.values())

    def _exit_code(self) -> int:
        if self._console.spool.broken:
            log.info("stopping, as nothing reads stdout any more")
        elif self._console.spool.n_dropped:
            log.error("%d events could not be printed: see `sigwatch events`", self._console.spool.n_dropped)
            return 1
        return int(any(watch.lane.state == "failed" or watch.n_failed for watch in self._watches.values()))

    def _turn(self, timeout_s: float) -> None:
        for peer, header, buffers in self._hub.receive(timeout_s):
            try:
                self._handle(peer, header, buffers)
            except WireError as error:
                self._hub.reject(error)
                self._pool.dismiss(peer, "its scores were invalid")
        self._pool.deal()
        congested = self._console.spool.congested
        for watch in self._watches.values():
            oldest = watch.lane.oldest
            if not (congested and oldest and not oldest.live):  # A file waits for the reader of stdout too.
                watch.advance()

    def _handle(self, peer: bytes, header: Message | WireError, buffers: Sequence[bytes]) -> None:
        match header:
            case Stamp():
                slot = self._lane(header.source).admit(peer, header, buffers[0])
                if slot and not slot.failed:
                    self._pool.submit(slot)
            case Scores():
                self._pool.collect(peer, header)
            case Report():
                self._hear(peer, header)
            case Ready():
                self._pool.welcome(peer, header)
            case Failed():
                self._pool.dismiss(peer, f"analysis failed with {header.problem}")
            case Standby() | Done():
                self._desk.hear(peer, header, buffers)
            case Rejected():
                self._counters.rejected.labels(header.reason).inc()
                self._pool.dismiss(peer, "its analysers refused it")
            case WireError():
                raise header
            case _:
                raise WireError("unexpected", "it is not for the publisher")

    def _lane(self, source: str) -> Lane:
        if source not in self._watches:
            raise WireError("unexpected", f"the configuration has no source {source!r}")
        return self._watches[source].lane

    def _hear(self, peer: bytes, report: Report) -> None:
        lane = self._lane(report.source)
        if not self._pool.has_worked:  # Without a grant, a source stays shut until it can be analysed.
            self._hub.ping(peer)
            return
        model, earlier = lane.model, lane.report
        lane.hear(peer, report)
        if lane.report is report and earlier and earlier.stream == report.stream:
            self._counters.overflows.labels(lane.name).inc(max(report.n_overflows - earlier.n_overflows, 0))
        if lane.model is not model:
            self._watches[lane.name].flush()
            self._configure(self._config)

    def _round(self) -> None:
        """What need not happen at once."""
        self._pool.check()
        is_connected = cache(self._hub.ping)  # Many sources can share one acquirer.
        for watch in self._watches.values():
            watch.lane.check(is_connected)
        if self._pool.has_worked:
            self._control.ready()
        self._swap_models()
        if self._control.orders.n_reloads != self._n_reloads:
            self._reload()
        self._status = self._snapshot()
        for name, source in self._status.sources.items():
            self._outputs.set_source_up(name, source.is_delivering)
        self._console.show(self._status)
        n_unprinted = self._console.spool.n_dropped
        self._counters.unprinted.inc(n_unprinted - self._n_unprinted)
        self._n_unprinted = n_unprinted

    def _swap_models(self) -> None:
        """Later windows get the versions that are now current. Those on their way keep theirs."""
        self._shelf.follow(self._config.state_dir)
        lanes = (watch.lane for watch in self._watches.values())
        old = {
            lane: lane.model
            for lane in lanes
            if lane.model and lane.model is not self._shelf.successor(lane.model)
        }
        if not old:
            return
        for lane, model in old.items():
            lane.model = self._shelf.successor(model)
        try:
            self._configure(self._config)
        except UsageError as error:
            log.error("the promoted model waits: %s", error)
            for lane, model in old.items():
                lane.model = model

    def _reload(self) -> None:
        orders = self._control.orders
        self._n_reloads, self._reload_ok = orders.n_reloads, True
        try:
            self._configure(orders.config)
        except UsageError as error:
            log.error("the configuration was not reloaded, and the old one stays: %s", error)
            self._reload_ok = False

    def _configure(self, config: Config) -> None:
        """Apply all of it, or raise `UsageError` and none."""
        models = {name: watch.lane.model for name, watch in self._watches.items() if watch.lane.model}
        rules = {name: model.rules(config.sources[name]) for name, model in models.items()}
        infos = {name: SourceInfo(model.manifest.kind, model.labels) for name, model in models.items()}
        self._outputs.configure(config.outputs, infos)
        self._recorder.configure(history=config.history, clips=config.clips)
        for name, watch in self._watches.items():
            source = watch.lane.source = config.sources[name]
            watch.configure(rules.get(name, {}), clips=config.clips.enabled and source.clips)
        self._trainer.configure(config, models)
        self._config = config

    def _announce(self, record: Record) -> None:
        if record.finished:
            self._console.print(record)
        else:
            self._counters.detections.labels(record.source, record.label).inc()
        self._broadcast.send(record)
        self._outputs.send(record)

    def _snapshot(self) -> Status:
        sources = {name: watch.status() for name, watch in self._watches.items()}
        return Status(
            version=self._version,
            time_utc=datetime.now(UTC),
            health=judge(sources.values()),
            reload_ok=self._reload_ok and self._control.orders.reload_ok,
            analysers={"cpu": 0, "cuda": 0, **self._pool.devices},
            nodes=self._control.orders.nodes,
            sources=sources,
        )
