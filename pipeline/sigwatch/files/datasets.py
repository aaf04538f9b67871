"""Tagged recordings: a label table, a folder of class folders, or SigMF annotations."""

import logging
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from difflib import SequenceMatcher
from functools import cached_property
from pathlib import Path

import msgspec

from sigwatch.errors import InputError, UsageError
from sigwatch.files import names, sigmf
from sigwatch.files.folders import find_recordings, is_hidden, walk
from sigwatch.files.iq import parse_sample_format
from sigwatch.files.names import Hints
from sigwatch.files.recordings import Recording, open_recording
from sigwatch.files.tables import Row, parse_labels, parse_table, tidy
from sigwatch.files.text import read_text

log = logging.getLogger(__name__)

_TABLE_NAME = "labels.csv"
_SPREADSHEET_ENDINGS = (".xlsx", ".xls", ".ods", ".numbers")
_SPLIT_FOLDERS = frozenset({"train", "test", "val", "valid", "validation"})
_ANNOTATION_MARGIN_S = 0.1  # A burst is told from the noise around it, so a bag needs some.
_MAX_LISTED = 20


class Example(msgspec.Struct, frozen=True):
    """A bag: a recording, or a span of one, and the classes that occur somewhere in it.

    Attributes
    ----------
    labels
        Empty for background.
    group
        Examples of one group share a source, and belong on the same side of any split.
    hints
        What the user said of files that do not state their rate, frequency or sample format.
    """

    path: Path
    labels: tuple[str, ...]
    group: str | None = None
    span_s: tuple[float, float] | None = None
    hints: Hints = Hints()

    def open(self) -> Recording:
        """Open the recording, or only its span."""
        return open_recording(self.path, span_s=self.span_s, **self.hints._asdict())


def read_dataset(
    path: str | Path,
    *,
    split: str | None = None,
    rate_hz: float | None = None,
    centre_hz: float | None = None,
    sample_format: str | None = None,
) -> list[Example]:
    """The examples of a data set, or of one of its splits. There is at least one, and every file exists.

    `path` is a label table, a folder that holds ``labels.csv``, a folder of class folders, a SigMF
    recording or a folder of them. The other arguments are those of `open_recording`.

    Raises
    ------
    UsageError
        With a message that begins with the path. Missing files are listed together.
    """
    path, hints = Path(path), Hints(rate_hz, centre_hz, sample_format)
    split = None if split is None else tidy(split)
    if path.is_dir():
        path = next((file for file in path.iterdir() if file.name.lower() == _TABLE_NAME), path)
    if path.suffix.lower() in _SPREADSHEET_ENDINGS:
        raise UsageError(f"{path}: spreadsheets are not read; save the sheet as CSV")
    is_table = not path.is_dir() and path.suffix.lower() not in names.SIGMF_ENDINGS
    text = read_text(path) if is_table else ""
    try:
        if is_table:
            examples = _from_table(parse_table(text), path.parent, split)
        elif path.is_dir():
            examples = _from_folder(path, split, hints)
        else:
            _check_split(split, set())
            examples = list(_from_annotations(path, hints))
        if not examples:
            raise UsageError("no recordings; give a label table, or a folder with one folder for each class")
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from error
    return [msgspec.structs.replace(example, hints=hints) for example in examples]


def _check_split(split: str | None, splits: set[str]) -> None:
    if split is not None and split not in splits:
        cure = f"it has {_listed(sorted(splits))}" if splits else "it has no splits, so leave out --split"
        raise UsageError(f"no split is called {split!r}; {cure}")


def _may_mean(given: str | None, split: str) -> bool:
    """Numbered splits are nearly alike on purpose."""
    letters, wanted = (re.sub(r"\d", "", name) for name in (given or "", split))
    return not given or (letters != wanted and SequenceMatcher(None, letters, wanted).ratio() >= 0.75)


def _from_table(rows: list[Row], folder: Path, split: str | None) -> list[Example]:
    _check_split(split, {row.split for row in rows if row.split})
    if split and (lines := [str(row.line) for row in rows if _may_mean(row.split, split)]):
        log.warning("left out for a split that is empty or nearly %r: line %s", split, _listed(lines))
    finder, examples, missing = _Finder(folder), dict[Path, Example](), []
    for row in rows:
        if split not in (None, row.split):
            continue
        if (path := finder.find(row.file)) is None:
            missing.append(f"{row.file!r} (line {row.line})")
            continue
        earlier = examples[path].labels if path in examples else ()  # A file may have one row a label.
        examples[path] = Example(path, tuple(dict.fromkeys(earlier + row.labels)), row.group)
    if missing:
        count = "1 file is" if len(missing) == 1 else f"{len(missing):,} files are"
        raise UsageError(f"{count} missing (paths start at the table's folder): {_listed(missing)}")
    return list(examples.values())


class _Finder:
    """Finds the file that a table names, also when the table was written on another computer."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # ESC-50 and its like keep the table in meta/ and the recordings in audio/.
        self._roots = (folder, folder / "audio", folder / os.pardir / "audio")

    def find(self, name: str) -> Path | None:
        portable = name.replace("\\", "/")
        for root in self._roots:
            for spelling in (name, os.path.expanduser(portable)):  # noqa: PTH111
                if os.path.isfile(root / spelling):  # noqa: PTH113 (Path's raises for a name too long.)
                    return root / spelling
        parts = _folded(portable)
        is_absolute = portable.startswith("/") or portable[1:3] == ":/"
        matches = [
            path
            for path, found in self._by_name.get(parts[-1], [])
            if found[-len(parts) :] == parts or (is_absolute and parts[-len(found) :] == found)
        ]
        return matches[0] if len(matches) == 1 else None

    @cached_property
    def _by_name(self) -> dict[str, list[tuple[Path, list[str]]]]:
        index = defaultdict(list)
        for path in map(Path, walk(self._folder)):
            parts = _folded(path.relative_to(self._folder).as_posix())
            index[parts[-1]].append((path, parts))
        return index


def _folded(name: str) -> list[str]:
    """The parts of a path as Windows and macOS compare them."""
    return unicodedata.normalize("NFC", name.casefold()).removeprefix("./").split("/")


def _from_folder(folder: Path, split: str | None, hints: Hints) -> list[Example]:
    children = {tidy(child.name): child for child in sorted(folder.iterdir()) if _is_folder(child)}
    has_splits = children.keys() <= _SPLIT_FOLDERS and all(
        any(map(_is_folder, child.iterdir())) for child in children.values()
    )
    _check_split(split, set(children) if has_splits else set())
    roots = [child for name, child in children.items() if split in (None, name)] if has_splits else []
    examples, untagged = [], []
    for root in roots or [folder]:
        for path in map(Path, find_recordings(root, headerless=hints.sample_format is not None)):
            parts = path.relative_to(root).parts
            is_sigmf = path.suffix.lower() in names.SIGMF_ENDINGS
            if len(parts) > 1 and not (is_sigmf and parts[0] == path.stem):  # As an archive unpacks.
                examples.append(Example(path, parse_labels(parts[0])))
            elif is_sigmf:
                examples.extend(_from_annotations(path, hints))
            elif not names.has_header(path.name) and (meta := path.with_suffix(sigmf.META)).exists():
                examples.extend(_from_annotations(meta, hints))
            else:
                untagged.append(path.name)
    if examples and untagged:
        log.warning("%s: left out, as they are in no class folder: %s", folder, _listed(untagged))
    return examples


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_hidden(path.name)


def _from_annotations(path: Path, hints: Hints) -> Iterator[Example]:
    """A bag for each run of annotations that overlap in time. A recording with none is background."""
    try:
        with ExitStack() as resources:
            _, metadata, data = sigmf.open_pair(path, resources)
            n_bytes = data.seek(0, os.SEEK_END)
    except (InputError, OSError) as error:
        raise UsageError(f"{path.name} cannot be read: {error}") from error
    top = metadata.top
    if not (rate_hz := top.sample_rate or hints.rate_hz):
        raise UsageError(f"{path.name} has no core:sample_rate; give --rate")
    n_samples = n_bytes // (parse_sample_format(top.datatype).sample_bytes * max(top.num_channels, 1))
    capture_starts = [capture.sample_start - top.offset for capture in metadata.captures]
    runs: list[tuple[int, int, tuple[str, ...]]] = []
    for annotation in sorted(metadata.annotations, key=lambda annotation: annotation.sample_start):
        if annotation.label is None:
            continue
        start, labels = annotation.sample_start - top.offset, parse_labels(annotation.label)
        if not 0 <= start < n_samples:
            raise UsageError(f"{path.name} has an annotation at sample {start:,}, outside its samples")
        capture_end = min((later for later in capture_starts if later > start), default=n_samples)
        end = start + annotation.sample_count if annotation.sample_count else capture_end
        if runs and start < runs[-1][1]:
            start, earlier_end, earlier_labels = runs.pop()
            end, labels = max(end, earlier_end), tuple(dict.fromkeys(earlier_labels + labels))
        runs.append((start, end, labels))
    if metadata.annotations and not runs:
        raise UsageError(f"no annotation of {path.name} has a core:label; put the class there")
    if not runs:
        yield Example(path, ())
    margin = _ANNOTATION_MARGIN_S * rate_hz
    for index, (start, end, labels) in enumerate(runs):
        earliest = runs[index - 1][1] if index else 0
        latest = runs[index + 1][0] if index + 1 < len(runs) else n_samples
        span_s = (max(start - margin, earliest) / rate_hz, min(end + margin, latest) / rate_hz)
        yield Example(path, labels, span_s=span_s)


def _listed(items: list[str]) -> str:
    rest = f" and {len(items) - _MAX_LISTED:,} more" if len(items) > _MAX_LISTED else ""
    return ", ".join(items[:_MAX_LISTED]) + rest
