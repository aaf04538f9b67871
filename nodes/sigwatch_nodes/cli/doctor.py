"""``sigwatch doctor``: check this computer's libraries and devices, and measure speed and parity on them."""

import platform
import tempfile
import time
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from sigwatch.errors import UsageError
from sigwatch_nodes.cli import devices
from sigwatch_nodes.cli.memory import reuse_freed_memory

if TYPE_CHECKING:
    from sigwatch import Result

LIBRARIES = ("sigwatch", "numpy", "numba", "soundfile", "sounddevice", "pyzmq", "pyrtlsdr")
PARITY = 1e-3


def command() -> None:
    """Check libraries and devices, and measure speed on this computer. Exits with 1 if a check fails."""
    from sigwatch.files.ffmpeg import INSTALL_FFMPEG, has_ffmpeg

    reuse_freed_memory()
    typer.secho("Libraries", bold=True)
    typer.echo(f"  Python {platform.python_version()} on {platform.system()} {platform.machine()}")
    for name in LIBRARIES:
        typer.echo(f"  {name} {_version(name)}")
    typer.echo("  ffmpeg found\n" if has_ffmpeg() else f"  for M4A, video and RTSP, {INSTALL_FFMPEG}\n")
    devices.print_devices()
    typer.secho("Bundled models, on simulated signals", bold=True)
    is_well = True
    for line, has_passed in _measure():
        typer.echo(f"  {line}" if has_passed else f"  FAILED: {line}")
        is_well &= has_passed
    raise typer.Exit(0 if is_well else 1)


def _version(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "is not installed"


def _measure() -> Iterator[tuple[str, bool]]:
    import numpy as np

    from sigwatch.backend import choose_device
    from sigwatch.manifest import default_model
    from sigwatch_nodes.demo.band import BAND
    from sigwatch_nodes.demo.room import ROOM

    try:
        has_gpu = choose_device("cuda").name == "cuda"
    except UsageError as error:
        has_gpu = False
        yield str(error), True
    with tempfile.TemporaryDirectory() as folder:
        for world in (ROOM, BAND):
            model = default_model(world.signal.kind)
            path, _ = world.write_show(Path(folder, model), np.random.default_rng(0))
            expected, speed = _timed(model, "cpu", path)
            yield f"{model} on cpu: {speed:,.0f} times real time", speed > 1
            if has_gpu:
                yield _on_gpu(model, path, expected)


def _on_gpu(model: str, path: Path, expected: "Result") -> tuple[str, bool]:
    try:
        found, speed = _timed(model, "cuda", path)
    except Exception as error:  # Whatever CUDA raises is the finding.
        return f"{model} on cuda: {type(error).__name__}: {error}; use --device cpu", False
    worst = max(abs(score - expected.scores[label]) for label, score in found.scores.items())
    return f"{model} on cuda: {speed:,.0f} times real time, scores within {worst:.0e} of cpu", worst <= PARITY


def _timed(name: str, device: str, path: Path) -> tuple["Result", float]:
    from sigwatch import load

    model = load(name, device=device)
    model.label(path)  # Compiles the kernels.
    start = time.perf_counter()
    result = model.label(path)
    return result, result.duration_s / (time.perf_counter() - start)
