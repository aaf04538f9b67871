"""``sigwatch events``: list and export the history."""

import re
import sys
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days", "w": "weeks"}


class Format(StrEnum):
    table = "table"
    jsonl = "jsonl"
    csv = "csv"


def _time(text: str) -> datetime:
    """A date or time, local unless it says otherwise, or an age."""
    try:
        if age := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw])", text):
            return datetime.now(UTC) - timedelta(**{_UNITS[age[2]]: float(age[1])})
        return datetime.fromisoformat(text).astimezone(UTC)
    except (ValueError, OverflowError):
        raise typer.BadParameter(
            "write a time as 2026-05-01 or 2026-05-01T06:30, or an age as 2h or 7d."
        ) from None


def command(
    state: Annotated[
        Path | None,
        typer.Option("--state", metavar="DIR", help="The daemon's state folder, if not the default."),
    ] = None,
    sources: Annotated[
        list[str] | None, typer.Option("--source", metavar="NAME", help="Only this source. May be repeated.")
    ] = None,
    labels: Annotated[
        list[str] | None, typer.Option("--label", metavar="NAME", help="Only this label. May be repeated.")
    ] = None,
    since: Annotated[
        datetime | None,
        typer.Option(parser=_time, metavar="TIME", help="From this time or age: 2026-05-01T06:30, 2h, 7d."),
    ] = None,
    until: Annotated[
        datetime | None, typer.Option(parser=_time, metavar="TIME", help="Before this time or age.")
    ] = None,
    min_score: Annotated[
        float | None, typer.Option(min=0, max=1, metavar="X", help="Only events that scored at least this.")
    ] = None,
    last: Annotated[int | None, typer.Option(min=1, metavar="N", help="Only the newest N.")] = None,
    output_format: Annotated[
        Format, typer.Option("--format", "-f", metavar="FORMAT", help="table, jsonl or csv.")
    ] = Format.table,
) -> None:
    """List or export the events that the daemon has stored, oldest first."""
    from sigwatch_nodes.cli import listing
    from sigwatch_nodes.history.reader import Query, read_events
    from sigwatch_nodes.state import default_state_dir

    query = Query(
        sources=sources or (), labels=labels or (), since=since, until=until, min_score=min_score, last=last
    )
    entries = read_events(state or default_state_dir(), query)
    sys.stdout.writelines(listing.FORMATS[output_format](entries))
