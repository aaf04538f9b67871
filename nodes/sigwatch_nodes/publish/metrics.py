"""The daemon's Prometheus metrics. Gauges are read from the latest status, so none outlives its subject."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sigwatch_nodes.publish.gaps import DropReason
from sigwatch_nodes.publish.slot import Slot
from sigwatch_nodes.publish.status import ClassStatus, SourceStatus, Status
from sigwatch_nodes.wire.messages import Reason

STAGES = ("acquire", "queue", "analyse", "publish", "total")
LATENCY_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Counters:
    """Each series is created at zero, as ``increase()`` cannot see one that first appears at 1."""

    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"sigwatch_{name}_total", meaning, labels, registry=registry)

        self.detections = counter("detections", "Events, counted when they start", "source", "label")
        self.windows = counter("windows", "Windows analysed", "source")
        self.dropped = counter("windows_dropped", "Windows lost", "source", "reason")
        self.overflows = counter("source_overflows", "Times that the device lost samples", "source")
        self.gaps = counter("source_gaps", "Breaks in the analysed signal", "source")
        self.gap_seconds = counter("source_gap_seconds", "Signal missed in breaks", "source")
        self.rejected = counter("messages_rejected", "Messages between nodes that were dropped", "reason")
        self.refused = counter("connections_refused", "Connections with a key that is not allowed")
        self.unprinted = counter("stdout_dropped", "Events not printed as stdout was blocked or full")
        latency = Histogram(
            "sigwatch_stage_latency_seconds",
            "Time that a live window spends in each stage",
            ["stage"],
            buckets=LATENCY_BUCKETS_S,
            registry=registry,
        )
        self._latencies = [latency.labels(stage) for stage in STAGES]
        for reason in get_args(Reason):
            self.rejected.labels(reason)

    def add_source(self, source: str) -> None:
        for counter in (self.windows, self.overflows, self.gaps, self.gap_seconds):
            counter.labels(source)
        for reason in get_args(DropReason):
            self.dropped.labels(source, reason)

    def add_labels(self, source: str, labels: Iterable[str]) -> None:
        for label in labels:
            self.detections.labels(source, label)

    def count_window(self, slot: Slot) -> None:
        """Count a window that has just been published."""
        self.windows.labels(slot.stamp.source).inc()
        if slot.live:
            starts_s = (slot.captured_at_s, slot.arrived_at_s, slot.dealt_at_s, slot.scored_at_s)
            now_s = time.monotonic()
            spans_s = (*zip(starts_s, (*starts_s[1:], now_s), strict=True), (slot.captured_at_s, now_s))
            for latency, (start_s, end_s) in zip(self._latencies, spans_s, strict=True):
                latency.observe(end_s - start_s)


_SOURCE_GAUGES: dict[str, tuple[str, Callable[[SourceStatus], float | None]]] = {
    "source_up": ("Whether samples arrive", lambda s: None if s.state == "ended" else s.is_delivering),
    "source_flat": ("Whether every sample has the same value", lambda s: s.state == "flat"),
    "source_level_dbfs": (
        "RMS level of the latest second",
        lambda s: s.levels.level_dbfs if s.levels else None,
    ),
    "source_clipped_ratio": (
        "Share of samples at full scale",
        lambda s: s.levels.clipped_ratio if s.levels else None,
    ),
    "source_zero_ratio": (
        "Share of samples that are zero",
        lambda s: s.levels.zero_ratio if s.levels else None,
    ),
    "source_drift_ratio": ("Samples received over samples expected, less 1", lambda s: s.drift_ratio),
    "lag_seconds": ("How far analysis is behind a live source", lambda s: s.lag_s),
    "last_window_timestamp_seconds": (
        "When the latest window was analysed",
        lambda s: s.last_window_utc.timestamp() if s.last_window_utc else 0,
    ),
}
_CLASS_GAUGES: dict[str, tuple[str, Callable[[ClassStatus], float | None]]] = {
    "score": ("Score in the latest window", lambda c: c.score),
    "threshold": ("Threshold in use", lambda c: c.threshold),
    "events_open": ("Events that have started and not finished", lambda c: c.n_open),
}


class StatusCollector(Collector):
    def __init__(self, latest: Callable[[], Status]) -> None:
        self._latest = latest

    def collect(self) -> Iterator[Metric]:
        status = self._latest()
        sources = status.sources.items()
        for name, (meaning, of_source) in _SOURCE_GAUGES.items():
            yield _gauge(name, meaning, ["source"], {(key,): of_source(source) for key, source in sources})
        classes = {(key, label): each for key, source in sources for label, each in source.classes.items()}
        for name, (meaning, of_class) in _CLASS_GAUGES.items():
            yield _gauge(name, meaning, ["source", "label"], {k: of_class(c) for k, c in classes.items()})
        yield _gauge(
            "model_info",
            "The model in use",
            ["source", "model", "fingerprint"],
            {
                (key, source.model.name, source.model.fingerprint): 1
                for key, source in sources
                if source.model
            },
        )
        yield _gauge("build_info", "The version of sigwatch", ["version"], {(status.version,): 1})
        yield _gauge(
            "analysers", "Analysers at work", ["device"], {(k,): n for k, n in status.analysers.items()}
        )
        yield _gauge("config_last_reload_successful", "0 if a reload was refused", [], {(): status.reload_ok})
        restarts = CounterMetricFamily(
            "sigwatch_node_restarts", "Restarts by the supervisor", labels=["node"]
        )
        for node in status.nodes:
            restarts.add_metric([node.name], node.n_restarts)
        yield restarts


def _gauge(name: str, meaning: str, labels: list[str], values: dict[tuple[str, ...], float | None]) -> Metric:
    gauge = GaugeMetricFamily(f"sigwatch_{name}", meaning, labels=labels)
    for key, value in values.items():
        if value is not None:
            gauge.add_metric(key, float(value))
    return gauge
