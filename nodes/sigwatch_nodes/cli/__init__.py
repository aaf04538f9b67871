"""The command line. A command imports what it needs when it runs, so that ``--help`` is instant."""

import io
import os
import sys
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from sigwatch.errors import SigwatchError, UsageError
from sigwatch_nodes.cli.terminal import complain

# Each is a module here with a function called `command`. Help lists them in this order.
COMMANDS: tuple[str, ...] = (
    "demo",
    "label",
    "run",
    "devices",
    "doctor",
    "events",
    "train",
    "models",
    "evaluate",
    "inspect",
    "explain",
    "node",
    "keys",
)  # fmt: skip

_BLAS_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def main() -> NoReturn:
    """Run ``sigwatch``. Exits with 0 when done, 1 if some input failed and 2 for wrong usage."""
    _limit_blas_threads()
    _fill_standard_streams()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A file name need not fit the terminal's encoding.
    sys.exit(_run(sys.argv[1:] or ["--help"]))


def _limit_blas_threads() -> None:
    """The matrices are small, so more threads only spin. This must happen before NumPy is imported."""
    if not any(name in os.environ for name in _BLAS_THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_BLAS_THREAD_VARIABLES, "1"))


def _fill_standard_streams() -> None:
    """If one was closed, a file or a socket would take its number, and be printed into."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
        name, mode = (("stdin", "r"), ("stdout", "w"), ("stderr", "w"))[descriptor]
        setattr(sys, name, os.fdopen(descriptor, mode, closefd=False))
    os.close(descriptor)


def _run(arguments: list[str]) -> int:
    try:
        status = _application()(arguments, prog_name="sigwatch", standalone_mode=False)
        sys.stdout.flush()
    except SigwatchError as error:
        complain(str(error))
        return 2 if isinstance(error, UsageError) else 1
    except typer.TyperException as error:
        command = f"sigwatch {arguments[0]}" if arguments[0] in COMMANDS else "sigwatch"
        complain(f"{error.format_message()} See '{command} --help'.")
        return 2
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            complain(
                f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
            )
        _abandon_unwritable_output()
        return 1
    except MemoryError:
        complain("out of memory; close other programs, or give less data at a time")
        return 1
    return status if isinstance(status, int) else 0


def _abandon_unwritable_output() -> None:
    """Otherwise Python tries again as it exits, and prints a second complaint."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _application() -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    application.callback()(_sigwatch)
    for name in COMMANDS:
        application.command(name)(import_module(f"{__name__}.{name}").command)
    return application


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"sigwatch {version('sigwatch')}")
        raise typer.Exit


def _sigwatch(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Watch microphones and radios, and say what they hear. To see it work: sigwatch demo"""
