"""Options that several commands share. Give each the default None, and `DeviceOption` ``Device.auto``."""

from enum import StrEnum
from typing import Annotated

import typer

from sigwatch.errors import UsageError
from sigwatch.files.names import parse_hertz


class Device(StrEnum):
    auto = "auto"
    cpu = "cpu"
    cuda = "cuda"


def _hertz(text: str) -> float:
    try:
        return parse_hertz(text)
    except UsageError as error:
        raise typer.BadParameter(f"{error}.") from error


def _sample_format(text: str) -> str:
    from sigwatch.files.iq import parse_sample_format

    parse_sample_format(text)
    return text


ModelOption = Annotated[
    str | None,
    typer.Option(
        "--model",
        "-m",
        metavar="MODEL",
        help="A model file, or a bundled model: esc10 (the default for sound) or ism433 (for radio).",
    ),
]
DeviceOption = Annotated[
    Device, typer.Option("--device", help="Where to compute. auto takes a CUDA GPU if there is one.")
]
RateOption = Annotated[
    float | None,
    typer.Option(
        "--rate", parser=_hertz, metavar="HZ", help="Sample rate, where the input states none: 250k, 2.4M."
    ),
]
FrequencyOption = Annotated[
    float | None,
    typer.Option(
        "--frequency",
        parser=_hertz,
        metavar="HZ",
        help="What the radio is tuned to: 433.92M. Also marks a two-channel WAV file as IQ.",
    ),
]
SampleFormatOption = Annotated[
    str | None,
    typer.Option(
        "--sample-format",
        parser=_sample_format,
        metavar="FORMAT",
        help="For samples without a header: cu8, cs8, cs16 or cf32 for IQ; s16 or f32 for sound.",
    ),
]
JobsOption = Annotated[
    int | None,
    typer.Option("--jobs", "-j", min=1, max=1024, metavar="N", help="Spread the work over N processes."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(
        "--scheduler", metavar="ADDRESS", help="Spread the work over a Dask cluster: tcp://HOST:8786."
    ),
]
