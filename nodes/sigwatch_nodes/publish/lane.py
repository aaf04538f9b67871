"""The hub's side of one source: who delivers it, and which of its windows are done."""

import logging
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator

from sigwatch.errors import InputError, SigwatchError
from sigwatch.frontend.windows import Geometry
from sigwatch.manifest import Manifest
from sigwatch.signals import Signal
from sigwatch_nodes.config.source import SourceConfig
from sigwatch_nodes.models import Served, Shelf
from sigwatch_nodes.publish.hub import Hub
from sigwatch_nodes.publish.slot import Slot
from sigwatch_nodes.wire.codec import MAX_BUFFER_BYTES, WireError
from sigwatch_nodes.wire.messages import MAX_UNACKNOWLEDGED, Grant, Report, SourceState, Stamp

log = logging.getLogger(__name__)

SILENCE_S = 5.0
RECONNECT_S = 3.0
"""An acquirer that is back this soon with the same stream has lost nothing, so its events stay open.
A remote one has for as long as its backlog lasts."""


class Lane:
    """Admits each window once, and gives the results back in order.

    Attributes
    ----------
    model
        None until the kind of signal is known.
    report
        The latest from its acquirer.
    """

    def __init__(self, name: str, source: SourceConfig, hub: Hub, shelf: Shelf) -> None:
        self.name, self.source = name, source
        self.model: Served | None = shelf.foresee(source)
        self.report: Report | None = None
        self.state: SourceState = "opening"
        self.problem: str | None = None
        self._hub, self._shelf = hub, shelf
        self._peer: bytes | None = None
        self._session = ""
        self._heard_at_s = time.monotonic()
        self._slots: deque[Slot] = deque()
        self._n_done = self._n_admitted = 0
        self._geometry: Geometry | None = None
        self._refusal: str | None = None
        self._last_received: tuple[str, int, bytes] | None = None

    @property
    def is_over(self) -> bool:
        return self.state in ("ended", "failed")

    @property
    def is_interrupted(self) -> bool:
        """Whether its last window is done, and the next one, if any, will not follow on from it."""
        is_lost = self.state == "down" and self.report is not None and self.report.live
        patience_s = self.source.backlog_s if self.source.remote else RECONNECT_S
        may_reconnect = self._peer is None and time.monotonic() - self._heard_at_s < patience_s
        return self.is_over or (is_lost and not may_reconnect and self._is_drained())

    @property
    def oldest(self) -> Slot | None:
        return self._slots[0] if self._slots else None

    def hear(self, peer: bytes, report: Report) -> None:
        if self.report is None or report.stream != self.report.stream:
            is_taken = self._peer is not None and self._peer != peer and self._hub.ping(self._peer)
            if self._slots or is_taken:
                self._hub.ping(peer)  # The stream before it must finish first.
                return
            self._peer, self._n_done, self._n_admitted = None, report.n_done, report.n_done
        if peer != self._peer:
            self._peer, self._session, self._last_received = peer, uuid.uuid4().hex[:12], None
        if report.signal and (self.report is None or report.signal != self.report.signal):
            self._plan(report.signal)
        self.report, self._heard_at_s = report, time.monotonic()
        self._grant()
        self._update_state()

    def admit(self, peer: bytes, stamp: Stamp, fresh: bytes) -> Slot | None:
        """The window's slot. None if it is here already, or will be sent again in the next session.

        One that comes over a new connection is of the latter kind, as those before it may have been lost.
        """
        if self.report is None or (peer, stamp.session) != (self._peer, self._session):
            return None
        data = self._completed(stamp, fresh)
        if stamp.sequence < self._n_admitted:
            return None
        if len(self._slots) >= 2 * MAX_UNACKNOWLEDGED:
            raise WireError("unexpected", "its source does not wait for acknowledgements")
        model, geometry = self.model, self._geometry
        if model is None or geometry is None:
            if self._refusal is None and self.report.signal is None:
                raise WireError("unexpected", "its source has not said what it delivers")
            return None
        slot = Slot(
            stamp, data, self.report.stream, model, geometry.hop_samples / geometry.rate_hz, self.report.live
        )
        if not 0 <= stamp.zero_utc_s + slot.end_s < 1e10:
            raise WireError("malformed", "its time is absurd")
        # A window cut for another model, before the publisher was restarted, would be scored wrongly.
        slot.failed = not _fits(slot, model.manifest)
        self._slots.append(slot)
        self._n_admitted = stamp.sequence + 1
        return slot

    def settled(self) -> Iterator[tuple[Slot, int]]:
        """The next windows that have a result, each with the number dropped before it.

        They are acknowledged once the caller has dealt with them, so a crash before that loses none.
        """
        n_before = self._n_done
        while self._slots and self._slots[0].is_settled:
            slot = self._slots.popleft()
            yield slot, slot.stamp.sequence - self._n_done
            self._n_done = slot.stamp.sequence + 1
        if self._n_done > n_before:
            self._grant()
            self._update_state()

    def check(self, is_connected: Callable[[bytes], bool]) -> None:
        """Notice that the acquirer has gone."""
        is_silent = time.monotonic() - self._heard_at_s > SILENCE_S
        if self._peer is not None and (is_silent or not is_connected(self._peer)):
            self._peer = None
            if self.state != "down":
                self._become(
                    "down", f"its acquirer is {'out of reach' if self.source.remote else 'not running'}"
                )

    def _completed(self, stamp: Stamp, fresh: bytes) -> bytes:
        """A window's samples, with those that it shares with the one before."""
        data, n_shared = fresh, stamp.n_shared_bytes
        if n_shared:
            sample_format, sequence, before = self._last_received or ("", 0, b"")
            follows = (sample_format, sequence + 1) == (stamp.sample_format, stamp.sequence)
            if not follows or n_shared > min(len(before), MAX_BUFFER_BYTES - len(fresh)):
                self._peer = None  # Its next report begins a session, in which all is sent again.
                raise WireError("unexpected", "it continues a window that did not arrive")
            data = b"".join([memoryview(before)[-n_shared:], fresh])
        self._last_received = (stamp.sample_format, stamp.sequence, data)
        return data

    def _plan(self, signal: Signal) -> None:
        self._geometry = self._refusal = None
        try:
            model = self._shelf.model_for(self.source, signal.kind)
            model.rules(self.source)
            geometry = model.manifest.geometry(signal)
            if geometry.window_samples * 8 > MAX_BUFFER_BYTES:
                raise InputError("its windows would be too large: lower its sample rate")
            self.model, self._geometry = model, geometry
        except SigwatchError as error:
            self._refusal = str(error)

    def _grant(self) -> None:
        if self._peer is not None and self.report is not None:
            grant = Grant(
                source=self.name,
                stream=self.report.stream,
                session=self._session,
                n_done=self._n_done,
                signal=self.report.signal,
                geometry=self._geometry,
                refusal=self._refusal,
            )
            self._hub.send(self._peer, grant)

    def _is_drained(self) -> bool:
        is_unsent = self._peer is not None and self.report is not None and self._n_done < self.report.n_cut
        return not self._slots and not is_unsent

    def _update_state(self) -> None:
        if self._peer is None or self.report is None or self.report.state == "opening":
            return  # A source that was down stays so until samples arrive.
        if self.report.state in ("ended", "failed") and not self._is_drained():
            self._become("up", None)
        else:
            self._become(self.report.state, self.report.problem)

    def _become(self, state: SourceState, problem: str | None) -> None:
        if self.is_over or (state, problem) == (self.state, self.problem):
            return
        self.state, self.problem = state, problem
        signal = self.report.signal if self.report else None
        if problem:
            log.warning("%s %s: %s", self.name, "failed" if state == "failed" else f"is {state}", problem)
        elif state == "up" and signal:
            log.info("%s is up, at %s samples a second", self.name, f"{signal.rate_hz:,.10g}")


def _fits(slot: Slot, manifest: Manifest) -> bool:
    signal = slot.stamp.signal
    if signal.kind != manifest.kind:
        return False
    wanted = manifest.geometry(signal)
    return signal.rate_hz == wanted.rate_hz and slot.n_samples <= wanted.window_samples
