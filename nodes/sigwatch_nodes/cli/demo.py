"""``sigwatch demo``."""

import signal
from typing import Annotated

import typer


def command(
    forever: Annotated[bool, typer.Option("--forever", help="Go on watching until Ctrl-C.")] = False,
) -> None:
    """Learn and watch simulated signals. Needs no hardware, network or data."""
    from sigwatch_nodes.demo.show import run_demo

    for number in (signal.SIGTERM, signal.SIGHUP):  # The daemon and its folder must not outlive the demo.
        signal.signal(number, signal.default_int_handler)
    run_demo(forever=forever)
