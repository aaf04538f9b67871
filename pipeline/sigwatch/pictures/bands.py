"""What the bands of a front end's features mean, for the vertical axis of a picture."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from sigwatch.backend import Floats
from sigwatch.frontend.audio import N_CLICK_BANDS, N_TONE_BANDS, AudioFrontEnd
from sigwatch.manifest import FrontEnd
from sigwatch.pictures.canvas import INK

SHAPE_GAIN = 0.3
"""The weight of the spectrum's slow shape among the sound features."""
TICK_SPACING_IN = 0.15


class Section(NamedTuple):
    """A run of bands, with the rising value that each stands for. Without a unit it gets no ticks."""

    name: str
    centres: Floats
    unit: str


def sections(frontend: FrontEnd) -> list[Section]:
    """All bands of the features, in order."""
    if not isinstance(frontend, AudioFrontEnd):
        return [Section(scale.name, scale.centres, scale.unit) for scale in frontend.scales]
    spectrum = spectrum_section(frontend)
    listed = [
        spectrum._replace(name="slow shape"),
        spectrum._replace(name="contrast"),
        Section("clicks", np.arange(float(N_CLICK_BANDS)), ""),
        Section("tones", np.arange(float(N_TONE_BANDS)), ""),
    ]
    n_left = frontend.n_bands - sum(len(section.centres) for section in listed)
    return [*listed, Section("level", np.arange(float(n_left)), "")]


def spectrum_section(frontend: AudioFrontEnd) -> Section:
    return Section("", frontend.centres_hz[: frontend.n_mels], "Hz")


def as_spectrum(frontend: AudioFrontEnd, features: Floats) -> Floats:
    """The log spectrum ``(..., n_mels)`` that sound features stand for, less its slowly changing level."""
    n_mels = frontend.n_mels
    return features[..., :n_mels] / SHAPE_GAIN + features[..., n_mels : 2 * n_mels]


def quantity(value: float, unit: str) -> str:
    """``2 kHz`` or ``0.5 ms``."""
    if unit == "s":
        return f"{value * 1e3:g} ms"
    if unit == "Hz":
        return f"{value / 1e3:g} kHz" if value >= 1e3 else f"{value:g} Hz"
    return f"{value:g}"


def mark_bands(axes: Axes, runs: list[Section], height_in: float, *, ticks: bool, names: bool) -> None:
    """Rule off the sections of an image whose band `n` lies at height `n`; values go left and names right."""
    n_bands = sum(len(section.centres) for section in runs)
    spacing = TICK_SPACING_IN * n_bands / height_in
    marks: dict[float, str] = {}
    first, last = 0, -math.inf
    for name, centres, unit in runs:
        if first:
            axes.axhline(first - 0.5, color=INK, linewidth=0.6)
        if names:
            middle = (first + len(centres) / 2) / n_bands
            axes.text(1.008, middle, name, transform=axes.transAxes, va="center", fontsize=7.5)
        for value in _round_values(centres) if unit else []:
            place = first + float(np.interp(value, centres, np.arange(len(centres))))
            if place - last >= spacing and spacing / 4 <= place - first <= len(centres) - 1 - spacing / 4:
                marks[last := place] = quantity(value, unit)
        first += len(centres)
    axes.set_ylim(-0.5, n_bands - 0.5)
    axes.set_yticks(list(marks), list(marks.values()), fontsize=7.5)
    axes.tick_params(labelleft=ticks)


def _round_values(centres: Floats) -> list[float]:
    """Those of 1, 2, 5, 10, 20 and so on that lie among `centres`."""
    decades = range(math.floor(math.log10(centres[0])), math.ceil(math.log10(centres[-1])) + 1)
    values = [digit * 10.0**decade for decade in decades for digit in (1, 2, 5)]
    return [value for value in values if centres[0] <= value <= centres[-1]]
