"""The acquirer's main loop: between its sources' threads and the hub."""

import os
import time
import uuid
from collections.abc import Sequence
from functools import partial

from sigwatch_nodes.acquire.feed import Feed
from sigwatch_nodes.acquire.outbox import Held
from sigwatch_nodes.acquire.sources import driver_for
from sigwatch_nodes.control import Control
from sigwatch_nodes.wire.link import Link
from sigwatch_nodes.wire.messages import Grant, Ping, Stamp
from sigwatch_nodes.wire.sockets import hub_endpoint

REPORT_S = 1.0
HAIL_S = 0.1
DRAIN_S = 2.0
SHORT_TRANSFORMS = {"SOXR_MIN_DFT_SIZE": "8", "SOXR_LARGE_DFT_SIZE": "8"}
"""With the same filters, the resampler then holds back 19 ms of 44.1 kHz sound at most, and not 42 ms."""


class Acquirer:
    """Serves the named sources of the configuration."""

    def __init__(self, control: Control, names: Sequence[str]) -> None:
        os.environ.update(SHORT_TRANSFORMS)
        self._control = control
        self._link = Link(hub_endpoint(control.orders.config), control.bell)
        self._feeds = {name: self._feed(name) for name in names}
        self._report_at_s = 0.0

    def run(self) -> None:
        """Return when told to stop, or when a device hangs, which only the end of the process cures."""
        while self._control.keep_going() and not self._is_hung():
            self._turn()
        for feed in self._feeds.values():
            feed.stop()
        self._report_at_s, deadline_s = 0.0, time.monotonic() + DRAIN_S
        self._turn(HAIL_S)
        while time.monotonic() < deadline_s and not all(map(_is_drained, self._feeds.values())):
            self._turn(HAIL_S)
        self._link.close()

    def _feed(self, name: str) -> Feed:
        source = self._control.orders.config.sources[name]
        driver = driver_for(source)
        # A file gives the same windows again, so a restarted acquirer can take it up where it was left.
        stream = self._control.orders.run if source.scheme == "file" else uuid.uuid4().hex[:12]
        return Feed(name, source, driver, stream, self._control.bell.ring)

    def _is_hung(self) -> bool:
        return any(f.driver.isolated and not f.driver.finite and f.stall for f in self._feeds.values())

    def _turn(self, longest_s: float = REPORT_S) -> None:
        is_due = time.monotonic() >= self._report_at_s
        is_heard = True
        for feed in self._feeds.values():
            if feed.grant:
                feed.outbox.send(partial(self._send, feed.grant))
            if is_due or feed.has_news:
                is_heard &= self._link.send(feed.report()) and feed.grant is not None
        if is_due or not is_heard:
            self._report_at_s = time.monotonic() + (REPORT_S if is_heard else HAIL_S)

        for header, _ in self._link.receive(min(self._report_at_s - time.monotonic(), longest_s)):
            addressee = self._feeds.get(header.source) if isinstance(header, Grant) else None
            if isinstance(header, Grant) and addressee and addressee.stream == header.stream:
                addressee.accept(header)
            elif not isinstance(header, Ping):
                self._link.reject("unexpected", "it is not for this acquirer")

    def _send(self, grant: Grant, held: Held, n_shared_bytes: int) -> bool:
        stamp = Stamp(
            source=grant.source,
            session=grant.session,
            sequence=held.sequence,
            segment=held.segment,
            start_sample=held.cut.start_sample,
            zero_utc_s=held.zero_utc_s,
            signal=held.cut.signal,
            sample_format=held.cut.sample_format,
            n_shared_bytes=n_shared_bytes,
        )
        return self._link.send(stamp, [memoryview(held.cut.data)[n_shared_bytes:]])


def _is_drained(feed: Feed) -> bool:
    return (not feed.is_running or feed.stall is not None) and feed.outbox.is_empty and not feed.has_news
