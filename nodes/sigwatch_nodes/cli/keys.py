"""``sigwatch keys``."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sigwatch.errors import UsageError
from sigwatch_nodes.cli.terminal import printable


class Action(StrEnum):
    init = "init"
    add = "add"
    remove = "remove"
    list = "list"


def _names_option(help_text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar="NAME", help=help_text)
    return option


def command(
    action: Annotated[Action, typer.Argument(metavar="init|add|remove|list")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The publisher's key, which holds the list.")],
    sensor: Annotated[list[str] | None, _names_option("A key that may deliver windows.")] = None,
    worker: Annotated[list[str] | None, _names_option("A key that may analyse and train.")] = None,
    subscriber: Annotated[list[str] | None, _names_option("A key that may read the PUB socket.")] = None,
) -> None:
    """Make and revoke the keys with which other hosts reach the publisher.

    `add` writes NAME.key into the current folder, for you to copy to its host. Repeat an option for several.
    """
    from sigwatch_nodes import keyring
    from sigwatch_nodes.wire.keys import Standing, read_key

    given: dict[Standing, list[str] | None] = {"sensor": sensor, "worker": worker, "subscriber": subscriber}
    members = [(name, standing) for standing, names in given.items() for name in names or ()]
    if bool(members) != (action in (Action.add, Action.remove)):
        raise UsageError(
            "add and remove need names, and only they take any, as in: "
            "sigwatch keys add hub.key --sensor garden --worker pool"
        )
    match action:
        case Action.init:
            keyring.create(file)
            _say(f"Made {file}. It stays on the publisher's host.")
        case Action.add:
            paths = keyring.add(file, members, Path())
            _say(f"Made {', '.join(map(str, paths))}. Move each to its host, and give it with --key.")
        case Action.remove:
            keyring.remove(file, members)
            _say("Removed. Restart the publisher to cut the connections that are open.")
        case Action.list:
            for name, member in read_key(file).allowed.items():
                print(printable(f"{member.standing:10}  {member.public}  {name}"))


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr)
