"""``sigwatch devices``: the microphones and dongles of this computer, each as ``--source`` takes it."""

import shlex
from collections.abc import Callable

import typer

from sigwatch.errors import InputError
from sigwatch_nodes.cli.terminal import printable

Listing = list[tuple[str, str]]
"""For each device, its source and a remark."""


def command() -> None:
    """List the microphones and RTL-SDR dongles that are plugged in."""
    if sources := print_devices():
        typer.echo(f"To watch one: sigwatch run --source {sources[0]}")
    else:
        typer.echo("To see sigwatch work without any: sigwatch demo")


def print_devices() -> list[str]:
    """Print what is plugged in, and return each device's source."""
    return _section("Microphones", _microphones) + _section("RTL-SDR dongles", _dongles)


def _section(title: str, list_devices: Callable[[], Listing]) -> list[str]:
    typer.secho(title, bold=True)
    try:
        rows = [(printable(shlex.quote(source)), remark) for source, remark in list_devices()]
    except InputError as error:
        typer.echo(f"  {printable(str(error))}\n")
        return []
    width = max((len(source) for source, _ in rows), default=0)
    lines = [f"  {source:{width}}  {remark}".rstrip() for source, remark in rows]
    typer.echo("\n".join(lines or ["  none found"]) + "\n")
    return [source for source, _ in rows]


def _microphones() -> Listing:
    from sigwatch_nodes.acquire.sources.mic import list_microphones

    rows = []
    for found in sorted(list_microphones(), key=lambda found: not found.is_default):
        channels = "1 channel" if found.n_channels == 1 else f"{found.n_channels} channels"
        remark = f"{channels}, {found.rate_hz / 1e3:g} kHz" + (", the default" if found.is_default else "")
        rows.append((f"mic:{found.name}", remark))
    return rows


def _dongles() -> Listing:
    from sigwatch_nodes.acquire.sources.rtlsdr import list_dongles

    serials = list_dongles()
    clash = "shares its serial number: change one with rtl_eeprom -s"
    return [
        (f"rtlsdr:{serial}" if serial else "rtlsdr", clash * (serials.count(serial) > 1))
        for serial in serials
    ]
