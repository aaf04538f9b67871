"""What the daemon prints on stdout: JSON lines for a program, a live table for a person."""

import os

from rich.console import Console as Renderer
from rich.table import Table
from rich.text import Text

from sigwatch_nodes.cli.terminal import printable
from sigwatch_nodes.history.record import Record
from sigwatch_nodes.logs import ERASE_BELOW, is_terminal
from sigwatch_nodes.publish.status import SourceStatus, Status
from sigwatch_nodes.spool import Spool

STDOUT = 1
N_SCORES = 3
METER_CELLS, METER_FLOOR_DBFS = 8, -80.0
_STATE_STYLES = {"up": "green", "flat": "yellow", "down": "red", "failed": "red"}


class Console:
    """Finished events scroll by. On a terminal, a table of the sources stays below them."""

    def __init__(self) -> None:
        self.spool = Spool(STDOUT)
        self._is_terminal = is_terminal(STDOUT)
        self._renderer = Renderer(force_terminal=True, highlight=False)

    def print(self, record: Record) -> None:
        if self._is_terminal:
            self.spool.write(f"{ERASE_BELOW}{self._render(_event_line(record))}".encode())
        else:
            self.spool.write(record.to_json() + b"\n")

    def show(self, status: Status) -> None:
        """Draw the table, and leave the cursor at its top, where the next line from any node replaces it."""
        if self._is_terminal and self.spool.drain(0):
            text = "\n" + self._render(_source_table(status, max(self._size().lines - 4, 1)))
            n_lines = text.count("\n")
            self.spool.write(f"{ERASE_BELOW}{text}\x1b[{n_lines}F".encode())

    def clear(self) -> None:
        if self._is_terminal:
            self.spool.write(ERASE_BELOW.encode())

    def _render(self, content: Table | Text) -> str:
        self._renderer.size = self._size()
        with self._renderer.capture() as capture:
            self._renderer.print(content)
        return capture.get()

    @staticmethod
    def _size() -> os.terminal_size:
        try:
            size = os.get_terminal_size(STDOUT)
        except OSError:
            size = os.terminal_size((0, 0))
        return os.terminal_size((size.columns or 80, size.lines or 24))


def _event_line(record: Record) -> Text:
    line = Text.assemble(
        (f"{record.start_utc.astimezone():%Y-%m-%d %H:%M:%S}", "dim"),
        f"  {record.source:<12}  ",
        (f"{printable(record.label):<16}", "bold"),
        f"  {record.end_s - record.start_s:6.2f} s  score {record.score:.2f}",
    )
    if record.centre_hz is not None:
        line.append(f"  {record.centre_hz / 1e6:.3f} MHz")
    elif record.offset_hz is not None:
        line.append(f"  {record.offset_hz / 1e3:+.1f} kHz")
    return line


def _source_table(status: Status, max_rows: int) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim", expand=True)
    for heading in ("source", "state", "level, dBFS", "dropped"):
        table.add_column(heading, no_wrap=True, max_width=24)
    table.add_column("score / threshold", no_wrap=True, ratio=1)
    rows = list(status.sources.items())
    if len(rows) > max_rows:
        rows = sorted(rows, key=lambda row: row[1].problem is None)[: max_rows - 1]
        table.caption = f"and {len(status.sources) - len(rows)} more"
    for name, source in rows:
        state = Text(source.state, _STATE_STYLES.get(source.state, "dim"))
        table.add_row(Text(name), state, _level(source), str(source.n_dropped), _scores(source))
    return table


def _level(source: SourceStatus) -> Text:
    if source.levels is None:
        return Text()
    n_lit = min(max(round(METER_CELLS * (1 - source.levels.level_dbfs / METER_FLOOR_DBFS)), 0), METER_CELLS)
    return Text.assemble(
        ("━" * n_lit, "red" if source.levels.clipped_ratio else "green"),
        ("─" * (METER_CELLS - n_lit), "dim"),
        f" {source.levels.level_dbfs:4.0f}",
    )


def _scores(source: SourceStatus) -> Text:
    """The best classes, even below their thresholds, so that it can be seen why nothing fires."""
    if source.problem:
        return Text(printable(source.problem))
    scored = [(label, each) for label, each in source.classes.items() if each.score is not None]
    best = sorted(scored, key=lambda pair: (pair[1].n_open > 0, pair[1].score), reverse=True)[:N_SCORES]
    return Text("  ").join(
        Text(f"{printable(label)} {each.score:.2f}/{each.threshold:.2f}", "bold" if each.n_open else "dim")
        for label, each in best
    )
