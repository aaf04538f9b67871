"""Label tables, as people type them and spreadsheets save them."""

import csv
import io
import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from sigwatch.errors import UsageError

log = logging.getLogger(__name__)

BACKGROUND = frozenset(
    {"background", "none", "other", "unknown", "", "-", "n/a", "#n/a", "na", "nan", "null"}
)
"""Labels that mean "none of the classes"."""

_HEADINGS = {  # For each column, its headings from the most to the least telling.
    "file": ("file", "filename", "filepath", "path", "files", "fname", "recording"),
    "labels": ("labels", "label", "category", "categories", "classes", "class", "classname", "tags", "tag"),
    "split": ("split", "subset"),
    "group": ("group", "fold"),
}
_DELIMITERS = ",\t;|"
_MAX_TITLE_ROWS = 50
_MARKS = {
    **dict.fromkeys(("x", "y", "yes", "true", "✓"), True),
    **dict.fromkeys(("", "-", "n", "no", "false"), False),
}
_INVISIBLE = re.compile(r"[\u200b\u200e\u200f\u2060\ufeff]|\x1b\[[0-9;]*m")  # Also terminal colours.


class Row(NamedTuple):
    """One line of a table. `split` is None if the table has no such column."""

    line: int
    file: str
    labels: tuple[str, ...]
    split: str | None
    group: str | None


def tidy(text: str) -> str:
    """A label as it is compared and stored: lower case, single spaces, accents composed."""
    plain = unicodedata.normalize("NFKC", _INVISIBLE.sub("", text))  # This can make capitals, as of ℃.
    return " ".join(unicodedata.normalize("NFKC", plain.lower()).split())


def parse_labels(text: str) -> tuple[str, ...]:
    """The classes in a cell such as ``Dog; rain``, each once."""
    labels = (tidy(part) for part in text.split(";"))
    return tuple(dict.fromkeys(label for label in labels if label not in BACKGROUND))


def parse_table(text: str) -> list[Row]:
    """The rows of a table. Raises `UsageError`, naming the line, where it could be read in two ways."""
    header, records = _find_header(text)
    columns = _find_columns(header)
    body = [
        (line, _fit(cells, len(header), columns.get("labels"), line))
        for line, cells in records
        if any(cells) and _trimmed(cells) != header
    ]
    classes = {} if "labels" in columns else _class_columns(header, columns, body)
    rows = []
    for line, cells in body:
        named = {role: cells[index] for role, index in columns.items()}
        if not named["file"]:
            raise UsageError(f"line {line} names no file; fill it in or remove the line")
        marked = ";".join(name for index, name in classes.items() if _mark(cells[index]))
        labels = parse_labels(named.get("labels", marked))
        split = tidy(named["split"]) if "split" in named else None
        rows.append(Row(line, named["file"], labels, split, tidy(named.get("group", "")) or None))
    _refuse_other_joiners(rows)
    return rows


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, [_INVISIBLE.sub("", cell).strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise UsageError(f"line {line} cannot be read ({error}); look for an unclosed quote") from error


def _find_header(text: str) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The first row that reads as a header, by whichever delimiter makes it one, and the rows after it."""
    candidates = []
    for delimiter in _DELIMITERS:
        records = _records(text, delimiter)
        for line, cells in islice(records, _MAX_TITLE_ROWS):
            columns = _find_columns(cells)
            if "file" in columns and sum(map(bool, cells)) > 1:
                candidates.append((("labels" not in columns, line), _trimmed(cells), records))
                break
    if not candidates:
        raise UsageError("no header row; the first line should be: file,labels")
    return min(candidates, key=lambda candidate: candidate[0])[1:]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _find_columns(header: list[str]) -> dict[str, int]:
    keys = [re.sub(r"[\W_]", "", tidy(cell)) for cell in header]
    columns = {}
    for role, headings in _HEADINGS.items():
        if heading := next((heading for heading in headings if heading in keys), None):
            if keys.count(heading) > 1 and "file" in columns:
                raise UsageError(f"two columns are called {heading}; keep one, and join labels with ;")
            columns[role] = keys.index(heading)
    return columns


def _fit(cells: list[str], width: int, labels_at: int | None, line: int) -> list[str]:
    """One cell a column. Labels in the last column may spill over, as ``;`` can also be the delimiter."""
    cells = _trimmed(cells)
    if len(cells) > width:
        if labels_at != width - 1:
            raise UsageError(
                f"line {line} has {len(cells)} cells under {width} headings; "
                'put quotes around a cell that holds the delimiter, as in "dog;rain"'
            )
        cells = [*cells[: width - 1], ";".join(cells[width - 1 :])]
    if labels_at is not None and "\n" in "".join(cells[labels_at : labels_at + 1]):
        raise UsageError(f"the labels on line {line} run over several lines; look for an unclosed quote")
    return cells + [""] * (width - len(cells))


def _class_columns(
    header: list[str], columns: dict[str, int], body: list[tuple[int, list[str]]]
) -> dict[int, str]:
    """In a table with one column a class: those that hold only marks such as 0 and 1."""
    classes, others = {}, []
    for index, heading in enumerate(header):
        if index in columns.values() or not heading:
            continue
        values = [(line, cells[index]) for line, cells in body if cells[index]]
        odd = [(line, value) for line, value in values if _mark(value) is None]
        if values and not odd:
            classes[index] = heading
        elif 2 * len(odd) < len(values):
            raise UsageError(f"line {odd[0][0]} has {odd[0][1]!r} under {heading!r}; write 1 or 0")
        else:
            others.append(heading)
    if body and not classes:
        raise UsageError(
            f"no column is called labels (found {_listed(header)}); rename the one that has them"
        )
    if body and others:
        log.warning("columns that do not hold 1 and 0 are not taken as classes: %s", _listed(others))
    return classes


def _mark(cell: str) -> bool | None:
    """Whether a cell says that a class is present. None if it says something else."""
    try:
        return {0.0: False, 1.0: True}.get(float(cell.replace(",", ".")))
    except ValueError:
        return _MARKS.get(tidy(cell))


def _refuse_other_joiners(rows: list[Row]) -> None:
    """``dog, rain`` may be one class or two. If a part is also a class of its own, ask."""
    known = {label for row in rows for label in row.labels}
    for row in rows:
        for label in row.labels:
            parts = [part.strip(" '\"[]") for part in re.split(r"[,|]", label)]
            if label.startswith("[") or (len(parts) > 1 and not known.isdisjoint(parts)):
                raise UsageError(f"line {row.line} has the label {label!r}; join several labels with ;")


def _listed(names: Iterable[str]) -> str:
    return ", ".join(repr(name[:40]) for name in islice(filter(None, names), 12))
