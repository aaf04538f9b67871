"""A snapshot of the daemon: the JSON of ``/api/v1/status``, and the source of every gauge."""

from collections.abc import Collection
from datetime import UTC, datetime
from typing import Literal, TypeAlias

import msgspec

from sigwatch.signals import Signal
from sigwatch_nodes.control import NodeStatus
from sigwatch_nodes.wire.messages import Levels, SourceState

Health: TypeAlias = Literal["starting", "ok", "degraded", "down"]

STALE_S = 15.0
"""A source whose latest window was analysed longer ago than this is not flowing."""


class ClassStatus(msgspec.Struct, frozen=True):
    score: float | None
    threshold: float
    n_open: int


class ModelStatus(msgspec.Struct, frozen=True):
    name: str
    fingerprint: str


class SourceStatus(msgspec.Struct, frozen=True, kw_only=True):
    input: str
    state: SourceState
    problem: str | None
    signal: Signal | None
    levels: Levels | None
    drift_ratio: float | None
    lag_s: float
    last_window_utc: datetime | None
    n_windows: int
    n_dropped: int
    model: ModelStatus | None
    classes: dict[str, ClassStatus]

    @property
    def is_delivering(self) -> bool:
        return self.state in ("up", "flat")

    @property
    def is_flowing(self) -> bool:
        if not self.is_delivering or self.last_window_utc is None:
            return False
        return (datetime.now(UTC) - self.last_window_utc).total_seconds() < STALE_S


class Status(msgspec.Struct, frozen=True, kw_only=True):
    version: str
    time_utc: datetime
    health: Health
    reload_ok: bool
    analysers: dict[str, int]
    nodes: tuple[NodeStatus, ...]
    sources: dict[str, SourceStatus]


def judge(sources: Collection[SourceStatus]) -> Health:
    """Health means that windows are being analysed, not merely that processes run."""
    expected = [source for source in sources if source.state != "ended"]
    if all(source.is_flowing and source.state == "up" for source in expected):
        return "ok"
    if any(source.is_flowing for source in expected):
        return "degraded"
    is_new = any(source.last_window_utc is None and source.problem is None for source in expected)
    return "starting" if is_new else "down"
