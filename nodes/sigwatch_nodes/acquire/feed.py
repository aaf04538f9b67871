"""The thread that keeps one source open, and turns what it delivers into windows."""

import logging
import threading
import time
from collections.abc import Callable, Iterator

from sigwatch.errors import InputError, SigwatchError
from sigwatch.files.iq import parse_sample_format
from sigwatch.frontend.windows import Geometry
from sigwatch.signals import Signal
from sigwatch_nodes.acquire.clock import SampleClock
from sigwatch_nodes.acquire.meter import Meter
from sigwatch_nodes.acquire.outbox import Outbox
from sigwatch_nodes.acquire.samples import Cut, Cutter
from sigwatch_nodes.acquire.sources.driver import Block, Capture, Driver
from sigwatch_nodes.backoff import Backoff
from sigwatch_nodes.config.source import SourceConfig
from sigwatch_nodes.wire.messages import Grant, Report, SourceState

log = logging.getLogger(__name__)

# How long the device may take, and what is wrong if it takes longer.
_OPENING = 15.0, "it has not started delivering after 15 s"
_DELIVERING = 5.0, "it has delivered nothing for 5 s"
_CLOSING = 5.0, "it has not closed after 5 s"

FLAT_S = 10.0
REOPEN_FLAT_S = 60.0
CHECK_S = 0.2


class Feed:
    """One source. The acquirer's thread calls the methods, and is woken by `notify` when there is news."""

    def __init__(
        self, name: str, source: SourceConfig, driver: Driver, stream: str, notify: Callable[[], None]
    ) -> None:
        self.name, self.driver, self.stream = name, driver, stream
        self.outbox = Outbox(source.backlog_s, source.backlog_mb * 1e6)
        self.has_news = True
        self.grant: Grant | None = None
        self._source, self._notify = source, notify
        self._state: SourceState = "opening"
        self._problem: str | None = None
        self._signal: Signal | None = None
        self._meter: Meter | None = None
        self._cutter: Cutter | None = None
        self._clock = SampleClock()
        self._live = not driver.finite
        self._segment = self._n_overflows = 0
        self._deadline: tuple[float, str] | None = None
        self._granted = threading.Condition()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"source {name}", daemon=True)

    @property
    def stall(self) -> str | None:
        """What is wrong, if the device has kept the thread waiting for too long."""
        deadline = self._deadline
        return deadline[1] if deadline and time.monotonic() > deadline[0] else None

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def report(self) -> Report:
        self.has_news = False
        # The state is read first, so that `n_cut` is final if the source has ended.
        state, stall, meter = self._state, self.stall, self._meter
        return Report(
            source=self.name,
            stream=self.stream,
            state="down" if stall else state,
            problem=stall or self._problem,
            signal=self._signal,
            live=self._live,
            n_cut=self.outbox.n_cut,
            n_done=self.outbox.resume_at,
            n_overflows=self._n_overflows,
            levels=meter.levels if meter else None,
            drift_ratio=self._clock.drift_ratio,
        )

    def accept(self, grant: Grant) -> None:
        """The first grant opens the source, so that nothing is captured before it can be analysed."""
        with self._granted:
            earlier, self.grant = self.grant, grant
            self._granted.notify()
        self.outbox.acknowledge(grant.n_done, resend=earlier is not None and earlier.session != grant.session)
        if earlier is None:
            self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def _run(self) -> None:
        backoff = Backoff()
        while not self._stopping.is_set():
            opened_s = time.monotonic()
            problem = self._attempt()
            if self._stopping.is_set():
                break
            if self.driver.finite:
                self._become("failed" if problem else "ended", problem)
                return
            if self._state != "flat" or problem:
                self._become("down", problem or "it stopped delivering: check its cable or connection")
            self._stopping.wait(backoff.delay_s(time.monotonic() - opened_s))
        self._become("down", None)

    def _attempt(self) -> str | None:
        """Open the source and read it to its end. Returns what went wrong."""
        self._expect(*_OPENING)
        try:
            with self.driver.open(self._source) as capture:
                self._read(capture)
        except (SigwatchError, OSError) as error:
            return str(error)
        except Exception as error:  # A fault in one driver must not take the other sources with it.
            log.exception("%s: the driver failed", self.name)
            return f"its driver failed with {type(error).__name__}"
        finally:
            self._deadline = self._meter = None
        return None

    def _read(self, capture: Capture) -> None:
        self._signal, self._live = capture.signal, capture.live
        was_flat = self._state == "flat"
        meter = self._meter = Meter(capture.signal.rate_hz, capture.sample_format)
        sample_bytes = parse_sample_format(capture.sample_format).sample_bytes
        geometry, reopened = self._geometry(), True
        try:
            for block in _whole_samples(capture.blocks, sample_bytes) if geometry else ():
                if not (geometry := self._geometry()):
                    break
                self._deadline = None  # Waiting for the publisher is no fault of the device.
                duration_s = len(block.data) / sample_bytes / capture.signal.rate_hz
                self._n_overflows += block.after_loss
                after_gap = self._count(duration_s, after_loss=block.after_loss or reopened)
                if after_gap or (self._cutter and self._cutter.geometry != geometry):
                    self._end_segment()
                if self._cutter is None:
                    start_s = self._clock.position_s - duration_s
                    self._cutter = Cutter(capture.signal, capture.sample_format, geometry, start_s)
                self._put(self._cutter.feed(block.data))
                reopened = False

                meter.add(block.data)
                was_flat &= meter.levels is None or meter.flat_s > 0
                self._note_level(flat=self._source.scheme != "file" and (was_flat or meter.flat_s >= FLAT_S))
                self._expect(*_DELIVERING)
                if meter.flat_s >= REOPEN_FLAT_S and self.driver.isolated and not self.driver.finite:
                    break
        finally:
            self._deadline = None
            self._end_segment()
            self._expect(*_CLOSING)

    def _geometry(self) -> Geometry | None:
        """How the publisher wants the signal cut, once it has said. None if the feed is stopping."""
        while not self._stopping.is_set():
            with self._granted:
                if self.grant and self.grant.signal == self._signal:
                    if self.grant.refusal:
                        raise InputError(self.grant.refusal)
                    return self.grant.geometry
                self._expect(*_OPENING)
                self._tell()
                self._granted.wait(CHECK_S)
        return None

    def _count(self, duration_s: float, *, after_loss: bool) -> bool:
        if self._live:
            return self._clock.arrive(duration_s, time.monotonic(), after_loss=after_loss)
        self._clock.count(duration_s, time.monotonic())
        return False

    def _end_segment(self) -> None:
        if self._cutter:
            cutter, self._cutter = self._cutter, None
            self._put(cutter.flush())
            self._segment += 1

    def _put(self, cuts: list[Cut]) -> None:
        for cut in cuts:
            while not self._live and not self._stopping.is_set() and not self.outbox.wait_for_room(CHECK_S):
                pass
            # A file that is interrupted may be taken up again, so it must not get a last, short window.
            if self._live or not self._stopping.is_set():
                self.outbox.put(cut, self._segment, self._clock.zero_utc_s)
                self._notify()

    def _expect(self, within_s: float, complaint: str) -> None:
        self._deadline = (time.monotonic() + within_s, complaint)

    def _note_level(self, *, flat: bool) -> None:
        if flat:
            self._become("flat", "every sample has the same value: check its mute switch, gain and cable")
        else:
            self._become("up", None)

    def _become(self, state: SourceState, problem: str | None) -> None:
        if (state, problem) != (self._state, self._problem):
            self._problem, self._state = problem, state
            self._tell()

    def _tell(self) -> None:
        self.has_news = True
        self._notify()


def _whole_samples(blocks: Iterator[Block], sample_bytes: int) -> Iterator[Block]:
    """A read from a socket or pipe can end in the middle of a sample."""
    rest, after_loss = b"", False
    for block in blocks:
        data, after_loss = rest + block.data, after_loss or block.after_loss
        end = len(data) - len(data) % sample_bytes
        rest = data[end:]
        if end:
            yield Block(data[:end], after_loss)
            after_loss = False
