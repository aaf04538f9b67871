"""``sigwatch node``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sigwatch.errors import UsageError
from sigwatch_nodes.cli.run import DeviceOverride, ListenOption, StateOption


class Role(StrEnum):
    acquire = "acquire"
    analyse = "analyse"
    publish = "publish"
    train = "train"


def command(
    role: Annotated[Role, typer.Argument(metavar="ROLE", help="acquire, analyse, publish or train.")],
    config: Annotated[
        Path | None, typer.Argument(metavar="CONFIG.toml", help="analyse and train need none, given --hub.")
    ] = None,
    source: Annotated[
        list[str] | None,
        typer.Option(
            "--source", "-s", metavar="NAME", help="Which of the file's sources to acquire.  [default: all]"
        ),
    ] = None,
    hub: Annotated[
        str | None,
        typer.Option(metavar="tcp://HOST:PORT", help="Where the nodes meet: the publisher's host."),
    ] = None,
    key: Annotated[
        str | None, typer.Option(metavar="FILE", help="This host's key, from `sigwatch keys`.")
    ] = None,
    listen: ListenOption = None,
    state: StateOption = None,
    device: DeviceOverride = None,
) -> None:
    """Run one node of the daemon, on another host or under a supervisor of your own.

    Nodes that are given the same hub find each other, in whatever order they start.
    """
    from sigwatch_nodes.config.flags import overruled
    from sigwatch_nodes.config.schema import Config
    from sigwatch_nodes.config.toml import read_config
    from sigwatch_nodes.standalone import run_node

    if config is None and (hub is None or role in (Role.acquire, Role.publish)):
        cure = "" if role in (Role.acquire, Role.publish) else ", or --hub"
        raise UsageError(f"`node {role}` needs a CONFIG.toml{cure}")
    settings = {"hub": hub, "key": key, "listen": listen, "state": state, "device": device and device.value}
    run_node(
        role.value, lambda: overruled(read_config(config) if config else Config(), settings), source or []
    )
