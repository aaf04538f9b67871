"""A train node: does the publisher's runs on another host, and keeps nothing of them."""

import logging
import shutil
import tempfile
import threading
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from sigwatch.files.iq import parse_sample_format
from sigwatch.files.sigmf import DATA, META
from sigwatch_nodes.control import Control
from sigwatch_nodes.train.orders import Ending, Order, Progress, failure
from sigwatch_nodes.train.process import carry_out
from sigwatch_nodes.wire.link import Link
from sigwatch_nodes.wire.messages import Done, Piece, Ping, Release, Standby, Task
from sigwatch_nodes.wire.sockets import hub_endpoint

log = logging.getLogger(__name__)

STANDBY_S = 0.5
RECEIVING_S = 0.02
RESEND_S = 20.0
ABANDON_S = 600.0
"""Without word from the publisher for this long, a run and its recordings are dropped."""


class _Run:
    """Its recordings lie in a private folder, as SigMF."""

    def __init__(self, name: str, control: Control) -> None:
        self.name, self.n_received = name, 0
        self.progress: Progress | None = None
        self.ending: Ending | None = None
        self._control, self._is_dropped = control, False
        self._folder: Path | None = None

    def take(self, header: Piece | Task, data: bytes) -> None:
        self.n_received += 1
        if self.ending:
            return
        try:
            if isinstance(header, Piece):
                self._store(header, data)
            else:
                self._start(msgspec.msgpack.decode(data, type=Order), header.recordings)
        except OSError as error:
            self.ending = failure(
                f"the train node cannot store a recording: {error.strerror}; see its $TMPDIR"
            )
        except (msgspec.DecodeError, ValueError):
            self.ending = failure("the train node cannot read its order; run the same sigwatch on every node")

    def drop(self) -> None:
        self._is_dropped = True
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _path(self, recording: int, ending: str) -> Path:
        self._folder = self._folder or Path(tempfile.mkdtemp(prefix="sigwatch-run-"))
        return self._folder / f"{recording}{ending}"

    def _store(self, piece: Piece, data: bytes) -> None:
        signal, meta = piece.signal, self._path(piece.recording, META)
        if not meta.exists():
            top = {
                "core:datatype": "cf32" if signal.kind == "iq" else "rf32",
                "core:sample_rate": signal.rate_hz,
            }
            meta.write_bytes(
                msgspec.json.encode({"global": top, "captures": [{"core:frequency": signal.centre_hz}]})
            )
        with self._path(piece.recording, DATA).open("ab") as file:
            file.write(parse_sample_format(piece.sample_format).decode(data).tobytes())

    def _start(self, order: Order, recordings: Sequence[int]) -> None:
        paths = (bytes(self._path(number, META)) for number in recordings)
        items = [replace(item, path=path) for item, path in zip(order.items, paths, strict=True)]
        log.info("training on %d recordings", len(items))
        self.progress = Progress("starting", 0.0)
        threading.Thread(target=self._work, args=[replace(order, items=items)], daemon=True).start()

    def _work(self, order: Order) -> None:
        with suppress(CancelledError):
            self.ending = carry_out(order, self._control.orders.config, self._report)
            self._control.bell.ring()

    def _report(self, progress: Progress) -> None:
        if self._is_dropped:
            raise CancelledError
        self.progress = progress


class TrainNode:
    def __init__(self, control: Control) -> None:
        self._control = control
        self._link = Link(hub_endpoint(control.orders.config), control.bell)
        self._run: _Run | None = None
        self._speak_at_s = self._resend_at_s = self._heard_at_s = 0.0

    def run(self) -> None:
        try:
            while self._control.keep_going():
                self._speak()
                self._listen()
        finally:
            self._drop()
            self._link.close()

    def _speak(self) -> None:
        run, now_s = self._run, time.monotonic()
        if run and run.ending and now_s >= self._resend_at_s:
            is_sent = self._link.send(Done(run=run.name), [msgspec.msgpack.encode(run.ending)])
            self._resend_at_s = now_s + (RESEND_S if is_sent else STANDBY_S)
        if now_s < self._speak_at_s:
            return
        standby = Standby(run=run.name, n_received=run.n_received) if run else Standby()
        if run and (progress := run.progress):
            standby = replace(standby, stage=progress.stage, share=progress.share)
        self._link.send(standby)
        self._speak_at_s = now_s + (RECEIVING_S if run and not run.progress else STANDBY_S)

    def _listen(self) -> None:
        for header, buffers in self._link.receive(self._speak_at_s - time.monotonic()):
            self._heard_at_s = time.monotonic()
            match header:
                case Piece() | Task():
                    if self._run is None or self._run.name != header.run:
                        self._drop()
                        self._run = _Run(header.run, self._control)
                    self._run.take(header, buffers[0])
                case Release():
                    if self._run and self._run.name == header.run:
                        self._drop()
                case Ping():
                    pass
                case _:
                    self._link.reject("unexpected", "it is not for a train node")
        if time.monotonic() - self._heard_at_s > ABANDON_S:
            self._drop()

    def _drop(self) -> None:
        if self._run:
            self._run.drop()
            self._run, self._speak_at_s, self._resend_at_s = None, 0.0, 0.0
