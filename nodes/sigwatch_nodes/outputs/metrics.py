"""The outputs' metrics. Every series exists, at zero, from the moment its output does."""

from typing import NamedTuple

from prometheus_client import CollectorRegistry, Counter, Gauge

DROP_REASONS = ("overflow", "expired", "rejected")


class Meters(NamedTuple):
    """The series of one output."""

    up: Gauge
    backlog: Gauge
    delivered: Counter
    failures: Counter
    dropped: dict[str, Counter]


class OutputMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        by = ["output"]
        self._up = Gauge("sigwatch_output_up", "0 if the latest attempt failed.", by, registry=registry)
        self._backlog = Gauge("sigwatch_output_backlog_messages", "Messages waiting.", by, registry=registry)
        self._delivered = Counter(
            "sigwatch_output_delivered", "Messages acknowledged.", by, registry=registry
        )
        self._failures = Counter(
            "sigwatch_output_failures", "Failed attempts to connect or deliver.", by, registry=registry
        )
        self._dropped = Counter(
            "sigwatch_output_dropped", "Messages given up on.", [*by, "reason"], registry=registry
        )

    def add(self, output: str) -> Meters:
        return Meters(
            self._up.labels(output),
            self._backlog.labels(output),
            self._delivered.labels(output),
            self._failures.labels(output),
            {reason: self._dropped.labels(output, reason) for reason in DROP_REASONS},
        )

    def remove(self, output: str) -> None:
        for metric in (self._up, self._backlog, self._delivered, self._failures):
            metric.remove(output)
        for reason in DROP_REASONS:
            self._dropped.remove(output, reason)
