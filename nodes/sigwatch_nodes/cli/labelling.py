"""The work behind ``sigwatch label``: many recordings, of which any may fail."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TypeAlias

from sigwatch.errors import InputError, UsageError
from sigwatch.files import exports, sigmf
from sigwatch.files.annotations import annotate
from sigwatch.files.atomic import write_atomically
from sigwatch.files.exports import Labelled
from sigwatch.files.folders import find_recordings
from sigwatch.files.names import Hints
from sigwatch.files.recordings import STDIN
from sigwatch_nodes.batch.labeller import Labeller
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

Label: TypeAlias = Callable[[Iterable[str]], Iterator[Labelled | InputError]]
"""Gives for each file, in order, its result or what is wrong with it."""


@contextmanager
def labelling(
    labeller: Labeller, jobs: int | None, scheduler: str | None, resume: Path | None
) -> Iterator[Label]:
    """The way of labelling that these options ask for. All give the same results."""
    if jobs is None and scheduler is None and resume is None:
        yield partial(map, labeller.attempt)
        return
    from sigwatch_nodes.batch.archive import Archive
    from sigwatch_nodes.batch.journal import Journal
    from sigwatch_nodes.batch.workers import open_workers

    with ExitStack() as resources:
        journal = Journal(resume, labeller, resources) if resume else None
        yield Archive(labeller, resources.enter_context(open_workers(jobs, scheduler)), journal).label


class Batch:
    """The recordings named on one command line.

    Attributes
    ----------
    failed
        Whether any of them could not be labelled or written. Each such has had its line on standard error.
    """

    def __init__(self, paths: list[str], hints: Hints) -> None:
        self.failed, self._hints = False, hints
        self._inputs = [found for path in paths for found in self._expand(path)]

    def report(self, label: Label, output_format: str, folder: Path | None) -> None:
        """Label every recording, and print the results or write them to files as they come."""
        if folder is not None or output_format == "sigmf":
            self._write_files(label, output_format, folder)
            return
        if output_format == "audacity" and len(self._inputs) > 1:
            raise UsageError("Audacity labels belong to one recording; give one, or add --out FOLDER")
        recordings = filter(None, map(self._checked, label(file for file, _ in self._inputs)))
        write = _TEXT_FORMATS[output_format][0]
        if write is to_table and sys.stdout.isatty() and not os.environ.get("NO_COLOR"):
            write = partial(to_table, colour=True)
        for text in write(recordings):
            print(text, end="", flush=True)

    def _write_files(self, label: Label, output_format: str, folder: Path | None) -> None:
        targets = self._targets(output_format, folder)
        for (_, target), outcome in zip(targets, label(file for file, _ in targets), strict=True):
            if (labelled := self._checked(outcome)) is None:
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

    def _checked(self, outcome: Labelled | InputError) -> Labelled | None:
        if isinstance(outcome, InputError):
            self._fail(str(outcome))
            return None
        return outcome

    def _fail(self, message: str) -> None:
        complain(message)
        self.failed = True
