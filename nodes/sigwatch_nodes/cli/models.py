"""``sigwatch models``: the versions that the daemon's trainer has made."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sigwatch.errors import UsageError
from sigwatch_nodes.cli.terminal import printable

if TYPE_CHECKING:
    from sigwatch_nodes.train.versions import Lineage


class Action(StrEnum):
    list = "list"
    promote = "promote"
    rollback = "rollback"


def command(
    action: Annotated[
        Action, typer.Argument(metavar="[list|promote|rollback]", show_default=False)
    ] = Action.list,
    version: Annotated[
        int | None, typer.Argument(metavar="[VERSION]", help="The one to promote; 0 is as configured.")
    ] = None,
    model: Annotated[
        str | None, typer.Option("--model", "-m", metavar="NAME", help="Which model, if there are several.")
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option("--state", metavar="DIR", help="The daemon's state folder, if not the default."),
    ] = None,
) -> None:
    """List, promote or roll back the daemon's retrained models.

    A running daemon follows within a second, and loses no window.
    """
    from sigwatch_nodes.state import default_state_dir

    if (version is None) == (action is Action.promote):
        raise UsageError("only promote takes a version, and it needs one, as in: sigwatch models promote 2")
    lineages = _lineages(state := state or default_state_dir(), model)
    if action is Action.list and lineages:
        print("\n\n".join("\n".join(map(printable, _listing(lineage))) for lineage in lineages))
    elif action is Action.list:
        print(printable(f"No model has been retrained in {state} yet."), file=sys.stderr)
    elif not lineages:
        raise UsageError(
            f"no model has been retrained in {state}: give the daemon's state folder with --state"
        )
    elif len(lineages) > 1:
        raise UsageError(f"say which model with --model: {', '.join(each.name for each in lineages)}")
    else:
        if version is None:
            version = lineages[0].roll_back()
        else:
            lineages[0].promote(version)
        print(printable(f"{lineages[0].name} is now at version {version}"), file=sys.stderr)


def _lineages(state: Path, model: str | None) -> list["Lineage"]:
    from sigwatch_nodes.config.toml import suggest
    from sigwatch_nodes.train.versions import Lineage

    found = {lineage.name: lineage for lineage in Lineage.all_in(state)}
    if not found:
        try:
            next(state.iterdir(), None)
        except OSError as error:
            raise UsageError(
                f"cannot read {state} ({error.strerror}): check --state, and run as the daemon's user"
            ) from None
    elif model is not None and model not in found:
        raise UsageError(f"there are no versions of a model {model!r}: {suggest(model, list(found))}")
    return [lineage for name, lineage in found.items() if model in (None, name)]


def _listing(lineage: "Lineage") -> Iterator[str]:
    index, time_format = lineage.read(), "%Y-%m-%d %H:%M"
    yield f"{lineage.name} in {lineage.folder}"
    yield "  version  from  made              fingerprint   classes  gate"
    yield f"{'*' if index.current == 0 else ' '} {0:7d}        as configured"
    for each in index.versions:
        made = each.created_utc and each.created_utc.astimezone().strftime(time_format)
        gate = "passed" if each.passed else "refused"
        yield (
            f"{'*' if each.number == index.current else ' '} {each.number:7d}  {each.parent:4}  {made}  "
            f"{each.fingerprint}  {len(each.classes):7d}  {gate}: {each.reason}"
        )
    if run := index.last_run:
        yield f"Last run {run.time_utc.astimezone():{time_format}}: {run.outcome}, {run.reason}"
