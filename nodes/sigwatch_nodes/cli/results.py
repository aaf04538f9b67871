"""The results of ``sigwatch label`` as a table for people."""

from collections.abc import Iterable, Iterator
from typing import Any

import typer

from sigwatch.detection.events import UNKNOWN, Event
from sigwatch.files.exports import Labelled
from sigwatch_nodes.cli.terminal import printable


def to_table(recordings: Iterable[Labelled], *, colour: bool = False) -> Iterator[str]:
    """A heading for each recording, then a line for each event."""

    def paint(text: str, **style: Any) -> str:
        return typer.style(text, **style) if colour else text

    for file, _, model, result in recordings:
        about = f"{_clock(result.duration_s, 1)} long, model {printable(model)}"
        yield f"{paint(printable(file), bold=True)}  {paint(about, dim=True)}\n"
        width = max((len(printable(event.label)) for event in result.events), default=0)
        for event in result.events:
            decimals = 1 if event.offset_hz is None else 3
            start, end = _clock(event.start_s, decimals), _clock(event.end_s, decimals)
            label = paint(
                printable(event.label).ljust(width), fg="yellow" if event.label == UNKNOWN else "green"
            )
            yield f"  {start:>7} to {end:>7}  {label}  {event.score:.2f}{_band(event)}\n"
        if not result.events:
            closest = max(result.scores, key=result.scores.__getitem__)
            yield f"  nothing found (highest score: {printable(closest)} {result.scores[closest]:.2f})\n"


def _band(event: Event) -> str:
    if event.offset_hz is None or event.bandwidth_hz is None:
        return ""
    place = f"{event.centre_hz / 1e6:.3f} MHz" if event.centre_hz else f"{event.offset_hz / 1e3:+6.1f} kHz"
    return f"  {place}  {event.bandwidth_hz / 1e3:3.0f} kHz wide  SNR {event.snr_db:2.0f} dB"


def _clock(time_s: float, decimals: int) -> str:
    minutes, seconds = divmod(round(time_s, decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    return (f"{hours}:{minutes:02}" if hours else str(minutes)) + f":{seconds:0{decimals + 3}.{decimals}f}"
