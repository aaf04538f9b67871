"""``sigwatch run``."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from sigwatch_nodes.cli.options import Device, FrequencyOption, ModelOption, RateOption, SampleFormatOption

ListenOption = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Where to serve /metrics and the API.  [default: 127.0.0.1:9750]"),
]
StateOption = Annotated[
    str | None,
    typer.Option(
        metavar="DIR", help="The folder for the history and clips.  [default: ~/.local/state/sigwatch]"
    ),
]
DeviceOverride = Annotated[
    Device | None,
    typer.Option(help="Where to compute. auto takes a CUDA GPU if there is one.  [default: auto]"),
]


def command(
    config: Annotated[
        Path | None, typer.Argument(metavar="CONFIG.toml", help="Or give --source instead.")
    ] = None,
    source: Annotated[
        list[str] | None,
        typer.Option(
            "--source",
            "-s",
            metavar="SOURCE",
            help="mic[:NAME], file:PATH, loop:PATH, rtlsdr[:SERIAL], rtl_tcp://HOST:PORT, "
            "gnuradio://HOST:PORT, rtsp://URL or stdin. Repeat it for several.",
        ),
    ] = None,
    model: ModelOption = None,
    rate: RateOption = None,
    frequency: FrequencyOption = None,
    sample_format: SampleFormatOption = None,
    listen: ListenOption = None,
    state: StateOption = None,
    device: DeviceOverride = None,
    no_clips: Annotated[bool, typer.Option("--no-clips", help="Keep no recording of any event.")] = False,
) -> int:
    """Watch sources and report what they hear, until stopped.

    Events go to stdout: a live table on a terminal, otherwise one JSON line each.
    """
    from sigwatch_nodes.config.flags import configure
    from sigwatch_nodes.supervise.supervisor import Supervisor

    read = partial(
        configure,
        config,
        source or [],
        source_settings={
            "model": model,
            "rate_hz": rate,
            "centre_hz": frequency,
            "sample_format": sample_format,
        },
        settings={"listen": listen, "state": state, "device": device and device.value},
        clips=not no_clips,
    )
    return Supervisor(read).run()
