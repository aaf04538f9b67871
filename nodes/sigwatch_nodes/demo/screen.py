"""How the demo looks. Every line fits 80 columns."""

from collections.abc import Mapping

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from sigwatch.detection.events import UNKNOWN
from sigwatch_nodes.demo.tally import Tally, Verdict
from sigwatch_nodes.publish.status import SourceStatus, Status

_ROW = "{:>7}  {:<6}  {:<25}  "
_BAR_CELLS = 4

HEADING = Text(_ROW.format("time", "source", "played") + f"{'detected':<25}  score", "bold")


def verdict_line(source: str, verdict: Verdict) -> Text:
    """What was played beside what was detected."""
    played, event, right = verdict
    what = "nothing"
    if played:
        what = _with_frequency(played.name + "*" * (played.label == UNKNOWN), played.centre_hz)
    line = Text(_ROW.format(f"{verdict.start_s:.1f} s", source, what))
    if event is None:
        return line.append(f"{'':32}missed", "red")
    line.append(f"{_with_frequency(event.label, event.centre_hz):<25}", "cyan")
    return line.append(f"  {event.score:5.2f}").append(*(("  ok", "green") if right else ("  wrong", "red")))


def _with_frequency(name: str, centre_hz: float | None) -> str:
    return name if centre_hz is None else f"{name:<13} {centre_hz / 1e6:.3f} MHz"


def panel(status: Status | None, tallies: Mapping[str, Tally]) -> RenderableType:
    """What each source is playing just now, and its model's scores."""
    if status is None or not any(tally.position_s for tally in tallies.values()):
        return Text("\n  Starting the nodes...", "dim")
    table = Table.grid(padding=(0, 2))
    table.add_column(width=7, justify="right", style="dim")
    table.add_column(width=6)
    table.add_column(no_wrap=True)
    for name, tally in tallies.items():
        playing = (
            Text("playing " + " and ".join(tally.playing), "yellow")
            if tally.playing
            else Text("quiet", "dim")
        )
        table.add_row(f"{tally.position_s:.0f} s", name, playing)
        table.add_row("", "", _scores(status.sources[name]))
    return Group("", table)


def _scores(source: SourceStatus) -> Text:
    line = Text()
    for label, each in source.classes.items():
        if each.score is not None:
            n_lit = round(_BAR_CELLS * each.score)
            line.append(f"{label} ", "bold" if each.score >= each.threshold else "dim")
            line.append("━" * n_lit, "green").append("─" * (_BAR_CELLS - n_lit) + "  ", "dim")
    line.rstrip()
    return line
