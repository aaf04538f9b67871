"""``sigwatch evaluate``: measure a model on tagged recordings."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sigwatch_nodes.cli.options import (
    Device,
    DeviceOption,
    FrequencyOption,
    ModelOption,
    RateOption,
    SampleFormatOption,
)
from sigwatch_nodes.cli.terminal import printable


class Format(StrEnum):
    table = "table"
    json = "json"


def command(
    data: Annotated[
        list[Path],
        typer.Argument(metavar="DATA...", help="Label tables, folders of class folders, or annotated SigMF."),
    ],
    model: ModelOption = None,
    split: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use only this split, such as test.")
    ] = None,
    output_format: Annotated[
        Format, typer.Option("--format", "-f", metavar="FORMAT", help="table, or json for scripts.")
    ] = Format.table,
    curves: Annotated[
        Path | None,
        typer.Option(metavar="PICTURE", help="Draw ROC and precision-recall curves in a .png, .svg or .pdf."),
    ] = None,
    device: DeviceOption = Device.auto,
    rate_hz: RateOption = None,
    centre_hz: FrequencyOption = None,
    sample_format: SampleFormatOption = None,
) -> None:
    """Measure how well a model labels tagged recordings."""
    import msgspec

    from sigwatch.files.datasets import read_dataset
    from sigwatch_nodes.cli.evaluation import Trial, to_table
    from sigwatch_nodes.cli.train import progress_bars

    if curves:
        from sigwatch.pictures.canvas import canvas, caption, check_target
        from sigwatch.pictures.curves import draw_curves

        check_target(curves)
    examples = [
        example
        for path in data
        for example in read_dataset(
            path, split=split, rate_hz=rate_hz, centre_hz=centre_hz, sample_format=sample_format
        )
    ]
    with progress_bars() as progress:
        trial = Trial.run(examples, model, device.value, progress)
    report = trial.report()
    if output_format is Format.json:
        print(msgspec.json.encode(report).decode())
    else:
        print("\n".join(map(printable, to_table(report))))
    if curves:
        with canvas(curves) as figure:
            title = f"{caption(report.model)} on {report.examples:,} recordings"
            draw_curves(figure, title, trial.manifest.classes, *trial.tables())
    if report.failed:
        raise typer.Exit(1)
