"""``sigwatch node``."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from sigwatch_nodes.cli.run import DeviceOverride, ListenOption, StateOption


class Role(StrEnum):
    acquire = "acquire"
    analyse = "analyse"
    publish = "publish"


def command(
    role: Annotated[Role, typer.Argument(metavar="ROLE", help="acquire, analyse or publish.")],
    config: Annotated[Path, typer.Argument(metavar="CONFIG.toml")],
    source: Annotated[
        list[str] | None,
        typer.Option(
            "--source", "-s", metavar="NAME", help="Which of the file's sources to acquire.  [default: all]"
        ),
    ] = None,
    listen: ListenOption = None,
    state: StateOption = None,
    device: DeviceOverride = None,
) -> None:
    """Run one node of the daemon, under a supervisor of your own.

    Nodes that are given the same file find each other, in whatever order they start.
    """
    from sigwatch_nodes.config.flags import configure
    from sigwatch_nodes.standalone import run_node

    settings = {"listen": listen, "state": state, "device": device and device.value}
    run_node(role.value, partial(configure, config, [], source_settings={}, settings=settings), source or [])
