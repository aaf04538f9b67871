"""Results as text for other programs: JSON lines, CSV, Audacity labels and Raven selection tables."""

import csv
import io
import json
import os
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec

from sigwatch.detection.events import Event, Result
from sigwatch.signals import Signal

_CSV_NUMBERS = ("start_s", "end_s", "score", "centre_hz", "offset_hz", "bandwidth_hz", "snr_db")
_RAVEN_COLUMNS = (
    *("Selection", "View", "Channel", "Begin Time (s)", "End Time (s)", "Low Freq (Hz)", "High Freq (Hz)"),
    *("Begin Path", "File Offset (s)", "Annotation", "Score"),
)


class Labelled(NamedTuple):
    """A recording, under the path that the user gave, and what the named model said of it."""

    file: str
    signal: Signal
    model: str
    result: Result


def to_jsonl(recordings: Iterable[Labelled]) -> Iterator[str]:
    """One line a recording."""
    for file, _, model, result in recordings:
        yield json.dumps({"file": file, **msgspec.to_builtins(result), "model": model}) + "\n"


def to_csv(recordings: Iterable[Labelled]) -> Iterator[str]:
    """A header, then one row an event."""
    yield _csv_row(["file", "label", *_CSV_NUMBERS])
    for recording in recordings:
        for event in recording.result.events:
            numbers = (getattr(event, name) for name in _CSV_NUMBERS)
            yield _csv_row([as_spreadsheet_text(recording.file), as_spreadsheet_text(event.label), *numbers])


def as_spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if re.match(r"[\t\r\n]|\s*[=+\-@]", text) else text


def to_audacity(recordings: Iterable[Labelled]) -> Iterator[str]:
    """A label track: start, end and text. It has no place for a file name, so give it one recording."""
    for recording in recordings:
        for event in recording.result.events:
            yield _tab_row([f"{event.start_s:.6f}", f"{event.end_s:.6f}", event.label])


def to_raven(recordings: Iterable[Labelled]) -> Iterator[str]:
    """A selection table. Raven opens several files as one sound, so times run on from file to file."""
    yield _tab_row(_RAVEN_COLUMNS)
    selection, elapsed_s = 0, 0.0
    for file, signal, _, result in recordings:
        for event in result.events:
            selection += 1
            times = (f"{elapsed_s + time_s:.6f}" for time_s in (event.start_s, event.end_s))
            edges_hz = band_edges_hz(event, signal.centre_hz) or (0.0, signal.rate_hz / 2)
            place = (*times, *(f"{edge_hz:.1f}" for edge_hz in edges_hz), os.path.abspath(file))  # noqa: PTH100
            verdict = (f"{event.start_s:.6f}", event.label, f"{event.score:.4f}")
            yield _tab_row([str(selection), "Spectrogram 1", "1", *place, *verdict])
        elapsed_s += result.duration_s


def band_edges_hz(event: Event, tuned_hz: float | None) -> tuple[float, float] | None:
    """The lowest and highest frequency of a radio event: about zero if the tuning is not known."""
    if event.offset_hz is None or event.bandwidth_hz is None:
        return None
    centre_hz = (tuned_hz or 0.0) + event.offset_hz
    return centre_hz - event.bandwidth_hz / 2, centre_hz + event.bandwidth_hz / 2


def _csv_row(cells: Iterable[object]) -> str:
    row = io.StringIO()
    csv.writer(row).writerow(cells)  # With its own line ending, so that it quotes both \r and \n.
    return row.getvalue().removesuffix("\r\n") + "\n"


def _tab_row(cells: Iterable[str]) -> str:
    """Neither program knows of quoting, so a tab or line break in a cell becomes a space."""
    return "\t".join(re.sub(r"[\t\r\n]", " ", cell) for cell in cells) + "\n"
