"""``sigwatch train``: learn a model from tagged recordings."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sigwatch.errors import UsageError
from sigwatch_nodes.cli.memory import reuse_freed_memory
from sigwatch_nodes.cli.options import (
    Device,
    DeviceOption,
    FrequencyOption,
    JobsOption,
    RateOption,
    SampleFormatOption,
    SchedulerOption,
)
from sigwatch_nodes.cli.terminal import complain, printable

if TYPE_CHECKING:
    from sigwatch.manifest import Manifest


def command(
    data: Annotated[
        list[Path],
        typer.Argument(metavar="DATA...", help="Label tables, folders of class folders, or annotated SigMF."),
    ],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="MODEL", help="The model file to write.")],
    start_from: Annotated[
        str | None,
        typer.Option("--from", metavar="MODEL", help="Add to this model, whose classes DATA need not have."),
    ] = None,
    split: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use only this split, such as train.")
    ] = None,
    recipe: Annotated[
        str | None, typer.Option(metavar="NAME|FILE", help="default, quick, esc10, ism433 or a TOML file.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Overrules the recipe's seed.")] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="The model's name; by default, its file's.")
    ] = None,
    device: DeviceOption = Device.auto,
    rate_hz: RateOption = None,
    centre_hz: FrequencyOption = None,
    sample_format: SampleFormatOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Learn a model from recordings tagged with what they contain."""
    from sigwatch.files.datasets import read_dataset
    from sigwatch.learning.lessons import lessons_in
    from sigwatch.learning.retraining import retrain
    from sigwatch.learning.training import train_on
    from sigwatch.model import analyser_of, load
    from sigwatch_nodes.batch.workers import open_workers

    if jobs is not None or scheduler is not None:
        if start_from is not None:
            complain("--from trains only the head, which this process does alone; no workers are used")
            jobs = scheduler = None
        elif device is Device.cuda:
            raise UsageError("workers train on the CPU; leave out --device cuda, or --jobs and --scheduler")
        else:
            device = Device.cpu
    _check_writable(out)
    reuse_freed_memory()
    examples = [
        example
        for path in data
        for example in read_dataset(
            path, split=split, rate_hz=rate_hz, centre_hz=centre_hz, sample_format=sample_format
        )
    ]
    with open_workers(jobs, scheduler) as workers, progress_bars() as progress:
        name = printable(name or out.stem)
        if start_from is None:
            model = train_on(
                examples,
                recipe=recipe,
                seed=seed,
                name=name,
                device=device.value,
                progress=progress,
                workers=workers,
            )
        else:
            parent = load(start_from, device=device.value)
            lessons = lessons_in(examples, parent.classes)
            model, _ = retrain(parent, lessons, recipe=recipe, seed=seed, name=name, progress=progress)
    model.save(out)
    for line in _summary(analyser_of(model).manifest, out):
        print(printable(line), file=sys.stderr)


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float], None]]:
    """A bar for each stage on a terminal, and otherwise a line for each tenth. Both on standard error."""
    from rich.console import Console
    from rich.progress import Progress, TaskID

    console, tasks, tenths = Console(stderr=True), dict[str, TaskID](), dict[str, int]()
    with Progress(console=console, disable=not console.is_terminal) as bars:

        def report(stage: str, share: float) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=1)
            bars.update(tasks[stage], completed=share)
            if bars.disable and int(10 * share) > tenths.get(stage, 0):
                tenths[stage] = int(10 * share)
                print(f"{stage} {share:.0%}", file=sys.stderr)

        yield report


def _check_writable(out: Path) -> None:
    """Find out now, and not after the work is done. A mistyped name must not cost the user a file."""
    from sigwatch.manifest import read_manifest

    if out.is_dir():
        raise UsageError(f"{out} is a folder; give --out a file, such as {out / 'model.safetensors'}")
    if not os.access(out.parent, os.W_OK) or not out.parent.is_dir():
        raise UsageError(f"cannot write in {out.parent}; make that folder, or give another --out")
    if out.is_file() and out.stat().st_size and out.suffix != ".safetensors":
        try:
            read_manifest(out)
        except UsageError as error:
            raise UsageError(f"{out} exists and is no model; remove it, or give another --out") from error


def _summary(manifest: "Manifest", out: Path) -> Iterator[str]:
    held_out, counts = manifest.provenance.get("held_out"), manifest.provenance["examples"]
    width = max(map(len, ("class", *manifest.classes)))
    yield f"{'class':{width}}  examples  threshold  held-out recall"
    for label, threshold in zip(manifest.classes, manifest.thresholds, strict=True):
        recall = f"{held_out['recall'][label]:.2f}" if held_out and label in held_out["recall"] else "-"
        yield f"{label:{width}}  {counts.get(label, 0):8d}  {threshold:9.2f}  {recall:>15}"
    if verdict := manifest.provenance.get("retrained"):
        yield f"{'No worse than' if verdict['passed'] else 'May be worse than'} before: {verdict['reason']}"
    elif not held_out and not manifest.provenance["recipe"]["calibration"]["rehearsals"]:
        yield "Scores are not calibrated, because the recipe has calibration.rehearsals = 0."
    elif not held_out:
        yield "Nothing was held out, so scores are not calibrated. That takes two recordings a class."
    elif held_out["background_s"]:
        background_s, n_alarms = held_out["background_s"], held_out["false_alarms"]
        yield f"False alarms in {background_s:,} s of held-out background: {n_alarms}"
    if not verdict and not manifest.provenance["background_examples"]:
        yield "No recording was without a label. Add some of the site's background to cut false alarms."
    yield f"Wrote {out}"
