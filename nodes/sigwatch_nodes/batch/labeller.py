"""Labelling a recording, or one stretch of it, in whichever process this runs."""

import logging
import platform
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from sigwatch.analysis import Analyser
from sigwatch.errors import InputError
from sigwatch.files.exports import Labelled
from sigwatch.files.names import Hints
from sigwatch.files.recordings import STDIN, Recording, open_recording
from sigwatch.manifest import (
    BUNDLED,
    Manifest,
    default_model,
    fingerprint,
    locate,
    parse_manifest,
    read_model,
)
from sigwatch.model import analyser_of, from_bytes
from sigwatch.signals import Kind
from sigwatch.stream import label_recording, layout_of
from sigwatch.stretches import Stretch, analyse_stretch


class Labeller:
    """The models and options of one command. A pickled copy has the very same models."""

    def __init__(self, model: str | None, device: str, hints: Hints) -> None:
        self.hints, self._chosen, self._device = hints, model, device
        self._files: dict[str, bytes] = {}
        self._analysers: dict[str, Analyser] = {}
        if model is not None:
            from_bytes(self._file(model), model, device="cpu")  # A wrong one is reported before any output.

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_files": self._all_files(), "_analysers": {}}

    def fingerprints(self) -> list[str]:
        """Those of every model that it may use."""
        return [fingerprint(data) for data in self._all_files().values()]

    def open(self, file: str) -> Recording:
        return open_recording(file, **self.hints._asdict())

    def manifest(self, kind: Kind) -> Manifest:
        name = self._name(kind)
        return parse_manifest(self._file(name), name)

    def attempt(self, file: str) -> Labelled | InputError:
        """A whole recording, or what is wrong with it."""
        try:
            with self.open(file) as recording:
                if file == STDIN:
                    _outlast_one_interrupt()
                analyser = self._analyser(recording.signal.kind)
                result = label_recording(analyser, recording)
                return Labelled(file, recording.signal, analyser.manifest.name, result)
        except InputError as error:
            return error

    def analyse(self, file: str, index: int) -> Stretch | None:
        """One stretch. None if the file is damaged there, which only a reading from its start gets right."""
        try:
            with self.open(file) as recording:
                analyser = self._analyser(recording.signal.kind)
                layout = layout_of(analyser.manifest, recording)
                stretch = analyse_stretch(
                    analyser, layout, index, recording.frames(layout.frames(index).start)
                )
                return None if recording.n_damaged else stretch
        except InputError:
            return None

    def _name(self, kind: Kind) -> str:
        return self._chosen or default_model(kind)

    def _file(self, name: str) -> bytes:
        if name not in self._files:
            self._files[name] = read_model(locate(name))
        return self._files[name]

    def _all_files(self) -> dict[str, bytes]:
        return {name: self._file(name) for name in map(self._name, BUNDLED)}

    def _analyser(self, kind: Kind) -> Analyser:
        if (name := self._name(kind)) not in self._analysers:
            self._analysers[name] = analyser_of(from_bytes(self._file(name), name, device=self._device))
        return self._analysers[name]


class Piece(NamedTuple):
    """A recording for a worker, or the `stretch` of it that has this index.

    `name` is what the user calls it, and `path` is absolute, since a worker has its own working folder.
    """

    name: str
    path: str
    size_bytes: int
    stretch: int | None = None


class UnseenError(InputError):
    """A worker does not find at a path the file that the command found there."""


class Outcome(NamedTuple):
    """What became of a piece, and the warnings on the way. None is a stretch that cannot be read alone."""

    value: Labelled | Stretch | InputError | None
    warnings: list[str]


def label_pieces(labeller: Labeller, pieces: list[Piece]) -> list[Outcome]:
    """A worker's task."""
    return [_label_piece(labeller, piece) for piece in pieces]


def _label_piece(labeller: Labeller, piece: Piece) -> Outcome:
    name, path, size_bytes, stretch = piece
    try:
        obstacle = None if Path(path).stat().st_size == size_bytes else "it has another file there"
    except OSError as error:
        obstacle = error.strerror
    if obstacle:
        cure = "mount the recordings at the same path on every worker"
        return Outcome(
            UnseenError(f"{name}: a worker on {platform.node()} cannot see {path} ({obstacle}); {cure}"), []
        )
    with held_warnings() as warnings:
        value = labeller.attempt(path) if stretch is None else labeller.analyse(path, stretch)
    if isinstance(value, InputError):
        value = InputError(_renamed(str(value), piece))
    return Outcome(value, [_renamed(warning, piece) for warning in warnings])


def _renamed(message: str, piece: Piece) -> str:
    return piece.name + message.removeprefix(piece.path) if message.startswith(piece.path) else message


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect what the library logs in this thread, which would otherwise be printed."""
    logging.getLogger("sigwatch").addHandler(_HOLDER)
    token = _held.set(messages := list[str]())
    try:
        yield messages
    finally:
        _held.reset(token)


class _Holder(logging.Handler):
    """One for all threads, since a logger's handlers cannot safely be removed while another thread logs."""

    def emit(self, record: logging.LogRecord) -> None:
        if (messages := _held.get()) is not None:
            messages.append(record.getMessage())
        elif logging.lastResort:
            logging.lastResort.handle(record)


_HOLDER, _held = _Holder(), ContextVar[list[str] | None]("held_warnings", default=None)


def _outlast_one_interrupt() -> None:
    """Ctrl-C also stops the recorder that feeds the pipe. Live to report what it had sent."""
    signal.signal(signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, signal.default_int_handler))
