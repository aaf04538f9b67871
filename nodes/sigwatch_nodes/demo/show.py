"""The demo from start to end: record, learn, watch, and say how it went."""

import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from sigwatch.errors import SigwatchError
from sigwatch.files.datasets import read_dataset
from sigwatch.frontend.windows import Geometry
from sigwatch.learning.training import train_on
from sigwatch.model import analyser_of
from sigwatch_nodes.demo import screen
from sigwatch_nodes.demo.band import BAND
from sigwatch_nodes.demo.daemon import Daemon
from sigwatch_nodes.demo.room import ROOM
from sigwatch_nodes.demo.tally import Tally
from sigwatch_nodes.demo.world import SHOW_S, Played, Rng, World

_SEED = 0
_POLL_S = 0.15
_STALL_S = 120.0

_LESSON = """\
   [dim]Teach it there: name five of the room's "unknown" chirps "bird",
   then press Train now under Models.[/]"""

_NEXT_STEPS = """
[bold]Next, with real signals[/]
  [cyan]sigwatch run --source mic[/]                  watch a microphone
  [cyan]sigwatch run --source rtlsdr[/]               watch 433 MHz with an RTL-SDR
  [cyan]sigwatch label recording.wav[/]               label a file
  [cyan]sigwatch train DATA --out my.safetensors[/]   teach it your own classes"""


class Act(NamedTuple):
    """A world that is ready to be watched."""

    model: Path
    geometry: Geometry
    recording: Path
    played: list[Played]

    def position_s(self, n_windows: int) -> float:
        """Where the last of the stream's first `n_windows` ends."""
        rate_hz, window, hop = self.geometry.rate_hz, self.geometry.window_samples, self.geometry.hop_samples
        return (window + (n_windows - 1) * hop) / rate_hz if n_windows else 0.0


def run_demo(*, forever: bool) -> None:
    """On a terminal the page stays open afterwards. All is written to a temporary folder, and removed."""
    console = Console(highlight=False)
    console.print(
        "[bold]sigwatch demo[/]: the signals are [yellow]simulated[/]; the training and the daemon are real."
    )
    with tempfile.TemporaryDirectory(prefix="sigwatch-demo-") as name:
        folder, rng = Path(name), np.random.default_rng(_SEED)
        console.print(
            "\n[bold]1. Learn[/] from recordings that are tagged with what is in them, but not when"
        )
        acts = {world.name: _prepare(world, folder, rng, console) for world in (ROOM, BAND)}
        tallies = {name: Tally(act.played) for name, act in acts.items()}
        until = "until Ctrl-C" if forever else f"for about {SHOW_S:.0f} s"
        console.print(f"\n[bold]2. Watch[/] new streams {until}")
        console.print('   [dim]What has a * was never taught, so its right label is "unknown".[/]')
        sources = {name: (act.recording, act.model) for name, act in acts.items()}
        with Daemon(folder, sources) as daemon:
            stays = False
            with suppress(KeyboardInterrupt):
                _watch(daemon, acts, tallies, console, forever=forever)
                stays = sys.stdout.isatty()
            _conclude(list(tallies.values()), console)
            if stays:
                with suppress(KeyboardInterrupt):
                    _keep_open(daemon, console)


def _prepare(world: World, folder: Path, rng: Rng, console: Console) -> Act:
    started_s = time.monotonic()
    columns = TextColumn("   {task.description}"), BarColumn(30), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(f"{world.name:6} recording", total=None)

        def report(stage: str, share: float) -> None:
            bar.update(task, description=f"{world.name:6} {stage:9}", completed=share, total=1.001)

        examples = read_dataset(world.write_training_set(folder / world.name, rng))
        model = train_on(examples, recipe="quick", name=f"demo-{world.name}", device="cpu", progress=report)
    model.save(path := folder / f"{world.name}.safetensors")
    took = f"{len(examples)} recordings, {time.monotonic() - started_s:.0f} s"
    console.print(f"   {world.name:6} {', '.join(world.classes)} [dim]({took})[/]")
    geometry = analyser_of(model).manifest.geometry(world.signal)
    return Act(path, geometry, *world.write_show(folder / f"{world.name}-show", rng))


def _watch(
    daemon: Daemon, acts: dict[str, Act], tallies: dict[str, Tally], console: Console, *, forever: bool
) -> None:
    has_heading, moved_s = False, time.monotonic()
    with Live(screen.panel(None, tallies), console=console, transient=True, auto_refresh=False) as live:
        while forever or not all(tally.has_done_a_round for tally in tallies.values()):
            if time.monotonic() > moved_s + _STALL_S:
                raise SigwatchError(
                    f"the daemon analysed nothing for {_STALL_S:.0f} s; is the computer overloaded?"
                )
            time.sleep(_POLL_S)
            if (status := daemon.status()) is None:
                continue
            if not has_heading:
                console.print(f"   See it live at [bold cyan]{daemon.url}[/]\n")
                console.print(screen.HEADING)
                has_heading = True
            events = daemon.events()
            for name, tally in tallies.items():
                source = status.sources[name]
                position_s = acts[name].position_s(source.n_windows + source.n_dropped)
                moved_s = time.monotonic() if position_s != tally.position_s else moved_s
                for verdict in tally.advance(position_s, [event for event in events if event.source == name]):
                    console.print(screen.verdict_line(name, verdict), soft_wrap=True)
            live.update(screen.panel(status, tallies), refresh=True)


def _keep_open(daemon: Daemon, console: Console) -> None:
    console.print(f"\n[bold]3. Look[/]: the page stays open at [bold cyan]{daemon.url}[/] until Ctrl-C")
    console.print(_LESSON)
    while True:
        time.sleep(1)
        daemon.status()  # Raises if it has stopped.
        daemon.events()  # They are on the page, and would only pile up here.


def _conclude(tallies: list[Tally], console: Console) -> None:
    n_right, n_false = sum(tally.n_right for tally in tallies), sum(tally.n_false for tally in tallies)
    n_played = n_right + sum(tally.n_missed for tally in tallies)
    wrong = "1 wrong detection" if n_false == 1 else f"{n_false or 'no'} wrong detections"
    console.print(f"\n[bold]{n_right} of {n_played} found, and {wrong}.[/] Real signals are harder.")
    console.print(_NEXT_STEPS)
