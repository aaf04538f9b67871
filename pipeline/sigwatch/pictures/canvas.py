"""The look that all pictures share, and their files."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from sigwatch.errors import UsageError
from sigwatch.files.atomic import write_atomically

ENDINGS = (".png", ".svg", ".pdf")
INK, FAINT = "#222222", "#b8b8b8"
MAX_CAPTION = 40

_STYLE: dict[Any, Any] = {
    "axes.edgecolor": "#888888",
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.6,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.titlesize": 10,
    "figure.titlesize": 12,
    "font.size": 8.5,
    "legend.frameon": False,
    "savefig.dpi": 130,
    "svg.fonttype": "none",
    "text.color": INK,
    "text.parse_math": False,  # a class or a file may have dollar signs in its name
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
}


def check_target(path: Path) -> None:
    """Refuse a place for a picture before the work is done. Its ending also keeps a recording from harm."""
    if path.suffix.lower() not in ENDINGS or os.path.isdir(path):  # noqa: PTH112 (Path's raises for a long name.)
        raise UsageError(f"{path} cannot be a picture; give a file that ends in {', '.join(ENDINGS)}")
    if not os.path.isdir(path.parent):  # noqa: PTH112
        raise UsageError(f"there is no folder {path.parent}; make it, or put the picture elsewhere")


@contextmanager
def canvas(path: Path) -> Iterator[Figure]:
    """A figure that goes to `path` when the block ends. It needs no display, and ignores matplotlibrc."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, file = Figure(layout="constrained"), io.BytesIO()
        yield figure
        figure.savefig(file, format=path.suffix[1:].lower())
    write_atomically(path, file.getvalue())


def colour(index: int) -> Any:
    """One of 18 colours, none of them grey, the strong ones first."""
    hue = index % 9
    return matplotlib.colormaps["tab20"](2 * (hue + (hue >= 7)) + index // 9 % 2)


def caption(name: str) -> str:
    """Someone else's text, made to fit on one short line."""
    text = "".join(letter if letter.isprintable() else "?" for letter in name)
    return text if len(text) <= MAX_CAPTION else f"{text[: MAX_CAPTION // 2]}…{text[1 - MAX_CAPTION // 2 :]}"
