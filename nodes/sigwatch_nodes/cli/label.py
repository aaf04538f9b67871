"""``sigwatch label``: say what is in recordings."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sigwatch.files.names import Hints
from sigwatch_nodes.cli.options import (
    Device,
    DeviceOption,
    FrequencyOption,
    JobsOption,
    ModelOption,
    RateOption,
    SampleFormatOption,
    SchedulerOption,
)


class Format(StrEnum):
    table = "table"
    jsonl = "jsonl"
    csv = "csv"
    audacity = "audacity"
    raven = "raven"
    sigmf = "sigmf"


def command(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="PATH...", help="Sound or IQ files, folders, or - for standard input."),
    ],
    model: ModelOption = None,
    output_format: Annotated[
        Format,
        typer.Option(
            "--format",
            "-f",
            metavar="FORMAT",
            help="table, jsonl, csv, audacity, raven, or sigmf (annotations beside each recording).",
        ),
    ] = Format.table,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write one file for each recording into this folder."),
    ] = None,
    rate_hz: RateOption = None,
    centre_hz: FrequencyOption = None,
    sample_format: SampleFormatOption = None,
    device: DeviceOption = Device.auto,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    resume: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep progress in this file, and carry on from it if it exists."),
    ] = None,
) -> None:
    """Say what is in recordings, and when."""
    from sigwatch_nodes.cli.memory import lasting_objects, reuse_freed_memory

    reuse_freed_memory()
    with lasting_objects():
        from sigwatch_nodes.batch.labeller import Labeller
        from sigwatch_nodes.cli.labelling import Batch, labelling
    labeller = Labeller(model, device.value, Hints(rate_hz, centre_hz, sample_format))
    batch = Batch(paths, labeller.hints)
    with labelling(labeller, jobs, scheduler, resume) as label:
        batch.report(label, output_format.value, out)
    if batch.failed:
        raise typer.Exit(1)
