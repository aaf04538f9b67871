"""The publisher's side of a train node: a run goes out with its recordings, and its ending comes back."""

import logging
import queue
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress

import msgspec
from msgspec.structs import replace

from sigwatch.errors import SigwatchError
from sigwatch_nodes.acquire.samples import NATIVE_FORMATS
from sigwatch_nodes.train.material import Item
from sigwatch_nodes.train.orders import Ending, Order, Progress, Report
from sigwatch_nodes.wire.codec import Parcel, WireError
from sigwatch_nodes.wire.messages import Done, Message, Piece, Ping, Release, Standby, Task

log = logging.getLogger(__name__)

PIECE_BYTES = 256 << 10
MAX_IN_FLIGHT = 16
FREE_S = 3.0
"""A node counts as free for this long after it has said so."""
PATIENCE_S = 60.0
"""How long one that has a run may be out of reach."""
CHECK_S = 0.2


class _LostError(Exception):
    pass


class _Errand:
    """One run. The trainer's thread fills `outgoing`, and the publisher's empties it."""

    def __init__(self, report: Report) -> None:
        self.run, self.report = uuid.uuid4().hex[:12], report
        self.outgoing: queue.Queue[Parcel] = queue.Queue(MAX_IN_FLIGHT)
        self.peer: bytes | None = None
        self.n_sent, self.is_broken = 0, False
        self.heard_at_s = time.monotonic()
        self.ending: Ending | None = None
        self.ended = threading.Event()

    def put(self, header: Message, data: bytes) -> None:
        while True:
            self._check()
            with suppress(queue.Full):
                return self.outgoing.put(Parcel(header, [data]), timeout=CHECK_S)

    def wait(self) -> Ending | None:
        while not self.ended.wait(CHECK_S):
            self._check()
        return self.ending

    def _check(self) -> None:
        if self.is_broken or time.monotonic() - self.heard_at_s > PATIENCE_S:
            raise _LostError


class Desk:
    """The publisher's thread calls `hear`, and the trainer's `carry_out`. A node is only ever answered."""

    def __init__(self, send: Callable[[bytes, Message, Sequence[bytes]], bool]) -> None:
        self._send = send
        self._errand: _Errand | None = None
        self._free_until_s = 0.0

    @property
    def has_free_node(self) -> bool:
        return time.monotonic() < self._free_until_s

    def carry_out(self, order: Order, report: Report) -> Ending | None:
        """None if no train node is free, or it was lost."""
        if not self.has_free_node:
            return None
        errand = self._errand = _Errand(report)
        try:
            sent = {n: item for n, item in enumerate(order.items) if _send_recording(errand, n, item)}
            order = replace(order, items=[replace(item, path=b"", span_s=None) for item in sent.values()])
            errand.put(Task(run=errand.run, recordings=list(sent)), msgspec.msgpack.encode(order))
            return errand.wait()
        except _LostError:
            log.warning("the train node was lost, so the run starts again here")
            return None
        finally:
            self._errand = None

    def hear(self, peer: bytes, header: Standby | Done, buffers: Sequence[bytes]) -> None:
        errand = self._errand
        if header.run is None:
            if not self.has_free_node:
                log.info("a train node is free")
            self._free_until_s = time.monotonic() + FREE_S
            if errand and errand.peer in (None, peer):
                errand.peer = peer
                self._serve(errand, peer, Standby())
        elif errand is None or header.run != errand.run:
            self._send(peer, Release(run=header.run), ())
        elif isinstance(header, Standby):
            self._serve(errand, peer, header)
        else:
            try:
                errand.ending = msgspec.msgpack.decode(buffers[0], type=Ending)
            except (msgspec.DecodeError, ValueError):
                errand.is_broken = True
                raise WireError("malformed", "it is not the ending of a run") from None
            errand.ended.set()
        self._send(peer, Ping(), ())

    def _serve(self, errand: _Errand, peer: bytes, standby: Standby) -> None:
        errand.heard_at_s = time.monotonic()
        if peer != errand.peer:  # It has reconnected, and can go on unless something was on its way.
            errand.peer = peer
            errand.is_broken |= standby.n_received != errand.n_sent
        if standby.stage and not errand.ended.is_set():
            errand.report(Progress(standby.stage, standby.share))
        while errand.n_sent - standby.n_received < MAX_IN_FLIGHT and not errand.outgoing.empty():
            errand.is_broken |= not self._send(peer, *errand.outgoing.get())
            errand.n_sent += 1


def _send_recording(errand: _Errand, number: int, item: Item) -> bool:
    """Send its samples, so that the node needs neither this host's decoders nor the rest of a long file."""
    try:
        with item.example.open() as recording:
            signal = recording.signal
            piece = Piece(
                run=errand.run, recording=number, signal=signal, sample_format=NATIVE_FORMATS[signal.kind]
            )
            for data in (samples.tobytes() for samples in recording.blocks()):
                for start in range(0, len(data), PIECE_BYTES):
                    errand.put(piece, data[start : start + PIECE_BYTES])
    except SigwatchError as error:
        log.warning("a recording is left out of training: %s", error)
        return False
    return True
