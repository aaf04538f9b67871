"""Stored events as lines of text, written as they are read."""

from collections.abc import Iterator
from itertools import islice

from sigwatch_nodes.cli.terminal import complain, printable
from sigwatch_nodes.history.export import to_csv, to_jsonl
from sigwatch_nodes.history.reader import PAGE_ROWS, Entry

_HEADINGS = ("START", "LENGTH", "SOURCE", "LABEL", "SCORE", "FREQUENCY", "REVIEW", "CLIP")


def to_table(entries: Iterator[Entry]) -> Iterator[str]:
    """Columns fit the rows so far, a page at a time. One that is empty has no heading."""
    widths = [0] * len(_HEADINGS)
    while rows := [_cells(entry) for entry in islice(entries, PAGE_ROWS)]:
        if not any(widths):
            rows.insert(
                0, [heading if any(cells) else "" for heading, *cells in zip(_HEADINGS, *rows, strict=True)]
            )
        widths = [max(width, *map(len, cells)) for width, *cells in zip(widths, *rows, strict=True)]
        for row in rows:
            yield (
                "  ".join(
                    cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width
                ).rstrip()
                + "\n"
            )
    if not any(widths):
        complain("no events match")


FORMATS = {"table": to_table, "jsonl": to_jsonl, "csv": to_csv}


def _cells(entry: Entry) -> list[str]:
    record = entry.record
    at_least = "" if record.finished and not record.interrupted else "+"
    frequency = ""
    if record.centre_hz is not None:
        frequency = f"{record.centre_hz / 1e6:.3f} MHz"
    elif record.offset_hz is not None:
        frequency = f"{record.offset_hz / 1e3:+.1f} kHz"
    return [
        f"{record.start_utc.astimezone():%Y-%m-%d %H:%M:%S}",
        f"{record.end_s - record.start_s:.2f}{at_least} s",
        printable(record.source),
        printable(record.label),
        f"{record.score:.2f}",
        frequency,
        printable(entry.review.label or "rejected") if entry.review else "",
        printable(str(entry.clip or "")),
    ]
