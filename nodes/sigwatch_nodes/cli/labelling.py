"""The work behind ``sigwatch label``: many recordings, of which any may fail."""

import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

from sigwatch.analysis import Analyser
from sigwatch.errors import InputError, UsageError
from sigwatch.files import exports, sigmf
from sigwatch.files.annotations import annotate
from sigwatch.files.atomic import write_atomically
from sigwatch.files.exports import Labelled
from sigwatch.files.folders import find_recordings
from sigwatch.files.names import Hints
from sigwatch.files.recordings import STDIN, open_recording
from sigwatch.manifest import default_model
from sigwatch.model import analyser_of, load
from sigwatch.stream import label_recording
from sigwatch_nodes.cli.results import to_table
from sigwatch_nodes.cli.terminal import complain, printable

_PAIR_ENDINGS = {sigmf.META, sigmf.DATA}
# How each is written, and what is added to a recording's name under --out.
_TEXT_FORMATS: dict[str, tuple[Callable[[Iterable[Labelled]], Iterator[str]], str]] = {
    "table": (to_table, ".sigwatch.txt"),
    "jsonl": (exports.to_jsonl, ".sigwatch.jsonl"),
    "csv": (exports.to_csv, ".sigwatch.csv"),
    "audacity": (exports.to_audacity, ".labels.txt"),
    "raven": (exports.to_raven, ".selections.txt"),
}


class Batch:
    """The recordings named on one command line.

    Attributes
    ----------
    failed
        Whether any of them could not be labelled or written. Each such has had its line on standard error.
    """

    def __init__(self, paths: list[str], model: str | None, device: str, hints: Hints) -> None:
        self.failed = False
        self._chosen_model, self._device, self._hints = model, device, hints
        self._models: dict[str, Analyser] = {}
        if model is not None:
            self._model(model)  # A wrong model is reported once, before any output.
        self._inputs = [found for path in paths for found in self._expand(path)]

    def report(self, output_format: str, folder: Path | None) -> None:
        """Label every recording, and print the results or write them to files as they come."""
        if folder is not None or output_format == "sigmf":
            self._write_files(output_format, folder)
            return
        if output_format == "audacity" and len(self._inputs) > 1:
            raise UsageError("Audacity labels belong to one recording; give one, or add --out FOLDER")
        recordings = filter(None, (self._label(file) for file, _ in self._inputs))
        write = _TEXT_FORMATS[output_format][0]
        if write is to_table and sys.stdout.isatty() and not os.environ.get("NO_COLOR"):
            write = partial(to_table, colour=True)
        for text in write(recordings):
            print(text, end="", flush=True)

    def _write_files(self, output_format: str, folder: Path | None) -> None:
        for file, target in self._targets(output_format, folder):
            if (labelled := self._label(file)) is None:
                continue
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                if output_format == "sigmf":
                    annotate(labelled, target, self._hints.sample_format)
                else:
                    text = "".join(_TEXT_FORMATS[output_format][0]([labelled]))
                    write_atomically(target, text.encode(errors="backslashreplace"))
            except InputError as error:
                self._fail(str(error))
            except OSError as error:
                self._fail(f"cannot write {target}: {error.strerror}; choose another folder with --out")
            else:
                print(printable(str(target)), flush=True)

    def _targets(self, output_format: str, folder: Path | None) -> list[tuple[str, Path]]:
        """Each recording and the file to write for it, which is no other recording's."""
        files: dict[Path, str] = {}
        for file, relative in self._inputs:
            if folder is None and file == STDIN:
                raise UsageError("annotations of standard input need a place to go; add --out FOLDER")
            target = Path(file) if folder is None else folder / relative
            if output_format != "sigmf":
                target = target.with_name(target.name + _TEXT_FORMATS[output_format][1])
            elif target.suffix.lower() in (sigmf.META, sigmf.DATA):
                target = sigmf.sibling(target, sigmf.META)
            else:
                target = target.with_suffix(sigmf.META)
            other = Path(files.setdefault(target, file))
            if other != Path(file) and {other.suffix.lower(), Path(file).suffix.lower()} != _PAIR_ENDINGS:
                raise UsageError(f"{other} and {file} would both be written to {target}; label them apart")
        return [(file, target) for target, file in files.items()]

    def _expand(self, path: str) -> list[tuple[str, Path]]:
        """The recordings that a path stands for, each with its place under an output folder."""
        if path == STDIN:
            return [(path, Path("stdin"))]
        if not os.path.isdir(path):  # noqa: PTH112 (Path's raises for a name too long.)
            return [(path, Path(Path(path).name))]
        files = find_recordings(path, headerless=self._hints.sample_format is not None)
        if not files:
            self._fail(f"{path}: no sound or IQ files in this folder")
        return [(file, Path(file).relative_to(path)) for file in files]

    def _label(self, file: str) -> Labelled | None:
        try:
            with open_recording(file, **self._hints._asdict()) as recording:
                if file == STDIN:
                    _outlast_one_interrupt()
                model = self._model(self._chosen_model or default_model(recording.signal.kind))
                return Labelled(
                    file, recording.signal, model.manifest.name, label_recording(model, recording)
                )
        except InputError as error:
            self._fail(str(error))
            return None

    def _model(self, name: str) -> Analyser:
        if name not in self._models:
            self._models[name] = analyser_of(load(name, device=self._device))
        return self._models[name]

    def _fail(self, message: str) -> None:
        complain(message)
        self.failed = True


def _outlast_one_interrupt() -> None:
    """Ctrl-C also stops the recorder that feeds the pipe. Live to report what it had sent."""
    signal.signal(signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, signal.default_int_handler))
