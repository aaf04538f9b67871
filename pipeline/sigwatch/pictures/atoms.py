"""The picture of a model's dictionary."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from sigwatch.analysis import Analyser
from sigwatch.backend import Floats, to_host
from sigwatch.pictures.bands import mark_bands, sections
from sigwatch.pictures.canvas import caption

MAX_CLASSES = 40
PANEL_IN = (3.3, 3.9)


def draw_atoms(figure: Figure, analyser: Analyser, classes: Sequence[str]) -> None:
    """A panel for each of `classes` and one for the shared atoms, with the atoms side by side in each."""
    manifest, atoms = analyser.manifest, to_host(analyser.coder.atoms)
    atoms = atoms / (np.linalg.norm(atoms, axis=(1, 2), keepdims=True) + 1e-12)  # retraining adds small ones
    owners = np.array(manifest.owners)
    panels = [(caption(name), atoms[owners == manifest.classes.index(name)]) for name in classes]
    if -1 in manifest.owners:
        panels.append(("shared (background)", atoms[owners == -1]))
    n_rows = max(1, math.floor(math.sqrt(len(panels)) - 0.25))
    n_columns = math.ceil(len(panels) / n_rows)
    figure.set_size_inches(PANEL_IN[0] * n_columns + 1.2, PANEL_IN[1] * n_rows + 1)
    figure.suptitle(f"Atoms of {caption(manifest.name)}")
    limit = float(np.quantile(np.abs(atoms), 0.997)) or 1.0
    duration_ms = 1e3 * atoms.shape[1] * manifest.frontend.frame_s
    for index, (title, own) in enumerate(panels):
        axes = figure.add_subplot(n_rows, n_columns, index + 1)
        image = _draw_panel(axes, own, duration_ms, limit)
        axes.set_title(title, fontweight="bold")
        ends_row = (index + 1) % n_columns == 0
        mark_bands(
            axes, sections(manifest.frontend), PANEL_IN[1] - 0.6, ticks=index % n_columns == 0, names=ends_row
        )
    label = "weight: red where an atom looks for more, blue for less"
    shrink, aspect = 1 / n_columns, 40
    figure.colorbar(
        image, ax=figure.axes, location="bottom", shrink=shrink, aspect=aspect, pad=0.01, label=label
    )


def _draw_panel(axes: Axes, atoms: Floats, duration_ms: float, limit: float) -> AxesImage:
    n_atoms, n_lags, n_bands = atoms.shape
    columns = atoms.reshape(n_atoms * n_lags, n_bands).T
    extent = (0, n_atoms, -0.5, n_bands - 0.5)
    image = axes.imshow(
        columns,
        "RdBu_r",
        vmin=-limit,
        vmax=limit,
        origin="lower",
        aspect="auto",
        interpolation="none",
        extent=extent,
    )
    axes.vlines(range(1, n_atoms), *extent[2:], color="white", linewidth=min(2.0, 24 / n_atoms))
    axes.set_xticks([0, 1], ["0 ", f"{duration_ms:.0f} ms each"], fontsize=7.5)
    for label, side in zip(axes.get_xticklabels(), ("right", "left"), strict=True):
        label.set(horizontalalignment=side)
    return image
