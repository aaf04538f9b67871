"""Stored events as JSON lines or CSV, written as they are read."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from sigwatch.files.exports import as_spreadsheet_text
from sigwatch_nodes.history.reader import Entry
from sigwatch_nodes.history.record import Record

_CSV_COLUMNS = (*Record.__struct_fields__, "review", "review_label", "clip")


def to_jsonl(entries: Iterator[Entry]) -> Iterator[str]:
    for entry in entries:
        yield json.dumps(fields(entry)) + "\n"


def to_csv(entries: Iterator[Entry]) -> Iterator[str]:
    yield _csv_row(_CSV_COLUMNS)
    for entry in entries:
        cells = {"interrupted": False, "saved": False} | fields(entry)
        yield _csv_row(cells.get(column) for column in _CSV_COLUMNS)


def fields(entry: Entry) -> dict[str, Any]:
    """The record's keys, and those of the review and the clip that it has."""
    extras = {
        "review": entry.review and entry.review.verdict,
        "review_label": entry.review and entry.review.label,
        "clip": entry.clip and str(entry.clip),
    }
    return {**msgspec.to_builtins(entry.record), **{key: value for key, value in extras.items() if value}}


def _csv_row(cells: Iterable[object]) -> str:
    row = io.StringIO()
    csv.writer(row).writerow(as_spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return row.getvalue().removesuffix("\r\n") + "\n"
