"""The picture of why a model said what it did: the signal, its parts by class, and the scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from sigwatch.backend import Floats
from sigwatch.detection.events import UNKNOWN
from sigwatch.frontend.audio import AudioFrontEnd
from sigwatch.pictures.bands import as_spectrum, mark_bands, sections, spectrum_section
from sigwatch.pictures.canvas import FAINT, INK, caption, colour
from sigwatch.pictures.parts import SHARED, Trace

MAX_CLASSES = 8
WIDTH_IN = 12.0
GREY = "#606060"
RANGE_DB = 70.0
MAX_COLUMNS = 1400
"""A longer image is thinned by taking maxima, so that no short burst falls between two pixels."""


def draw_explanation(
    figure: Figure, title: str, trace: Trace, classes: Sequence[str], start_s: float
) -> None:
    """Panels on one time axis, which begins at `start_s`. Each of `classes` gets its own."""
    _Explanation(trace, classes, start_s).draw(figure, title)


class _Explanation:
    def __init__(self, trace: Trace, classes: Sequence[str], start_s: float) -> None:
        self._trace, self._start_s, self._manifest = trace, start_s, trace.analyser.manifest
        self._frontend = self._manifest.frontend
        self._colours = {name: colour(order) for order, name in enumerate(classes)}
        self._unit, self._per_second = ("s", 1.0) if self._manifest.kind == "audio" else ("ms", 1e3)
        self._panel_in = 1.25 if self._manifest.kind == "audio" else 1.75

    def draw(self, figure: Figure, title: str) -> None:
        parts, seen = self._parts(), [] if self._manifest.kind == "audio" else [self._trace.features()]
        heights_in = [1.9, *[self._panel_in] * (len(seen) + len(parts)), 1.6]
        figure.set_size_inches(WIDTH_IN, sum(heights_in) + 0.3 * len(heights_in) + 0.7)
        figure.suptitle(title)
        top, *middle, bottom = figure.subplots(len(heights_in), sharex=True, height_ratios=heights_in)
        self._draw_spectrogram(figure, top)
        for features in seen:
            self._draw_part(middle.pop(0), "Pulse timing, as the coder sees it", features, INK, 1.0)
        limit = max(float(np.quantile(part.max(axis=1), 0.99)) for _, part, _ in parts) or 1.0
        for axes, (heading, part, hue) in zip(middle, parts, strict=True):
            self._draw_part(axes, heading, part, hue, limit)
        self._draw_scores(bottom)
        self._draw_events(bottom)
        bottom.set(xlim=self._time(np.array([0, self._trace.duration_s])), xlabel=f"time ({self._unit})")

    def _time(self, time_s: Any) -> Any:
        return (self._start_s + time_s) * self._per_second

    def _parts(self) -> list[tuple[str, Floats, Any]]:
        """The heading, image and colour of each. Together they are the whole reconstruction."""
        classes = self._manifest.classes
        chosen = [
            (f"{caption(name)}: what its atoms rebuild", [classes.index(name)], hue)
            for name, hue in self._colours.items()
        ]
        others = [index for index, name in enumerate(classes) if name not in self._colours]
        chosen.append(("Background: what the shared atoms rebuild", [SHARED], GREY))
        if others:
            chosen.append(
                ("The other classes' atoms" if self._colours else "All classes' atoms", others, GREY)
            )
        return [(heading, self._shown(self._trace.part(owners)), hue) for heading, owners, hue in chosen]

    def _shown(self, features: Floats) -> Floats:
        frontend = self._frontend
        return as_spectrum(frontend, features) if isinstance(frontend, AudioFrontEnd) else features

    def _image(self, axes: Axes, values: Floats, span: tuple[float, float], **style: Any) -> Any:
        step = -(-len(values) // MAX_COLUMNS)
        thinned = np.maximum.reduceat(values, np.arange(0, len(values), step))
        frame_s = self._frontend.frame_s
        first_s = frame_s / 2 if self._manifest.kind == "audio" else 0.0  # a sound's frames overlap by half
        extent = (self._time(first_s), self._time(first_s + len(thinned) * step * frame_s), *span)
        return axes.imshow(
            thinned.T, origin="lower", aspect="auto", interpolation="nearest", extent=extent, **style
        )

    def _draw_spectrogram(self, figure: Figure, axes: Axes) -> None:
        levels_db, signal = 10 * np.log10(self._trace.powers() + 1e-14), self._trace.signal
        top_db = max(float(levels_db.max()), -80.0)
        style = {"cmap": "magma", "vmin": top_db - RANGE_DB, "vmax": top_db}
        if isinstance(self._frontend, AudioFrontEnd):
            image = self._image(axes, levels_db, (-0.5, levels_db.shape[1] - 0.5), **style)
            mark_bands(axes, [spectrum_section(self._frontend)], 1.9, ticks=True, names=False)
        else:
            centre_hz, per_hz = (signal.centre_hz, 1e-6) if signal.centre_hz else (0.0, 1e-3)
            low_hz = centre_hz - signal.rate_hz / 2 * (1 + 1 / levels_db.shape[1])
            image = self._image(
                axes, levels_db, (low_hz * per_hz, (low_hz + signal.rate_hz) * per_hz), **style
            )
            axes.set_ylabel("frequency (MHz)" if signal.centre_hz else "offset (kHz)")
            self._box_transmitters(axes, centre_hz, per_hz)
        axes.set_title("Spectrogram")
        figure.colorbar(image, cax=axes.inset_axes((1.008, 0, 0.01, 1)), label="dBFS")

    def _box_transmitters(self, axes: Axes, centre_hz: float, per_hz: float) -> None:
        for event in self._trace.events:
            height_hz = max(event.bandwidth_hz or 0, self._trace.signal.rate_hz / 12)
            corner = self._time(event.start_s), (centre_hz + (event.offset_hz or 0) - height_hz / 2) * per_hz
            size = (event.end_s - event.start_s) * self._per_second, height_hz * per_hz
            edge, halo = self._colours.get(event.label, INK), [withStroke(linewidth=3.2, foreground="white")]
            axes.add_artist(
                Rectangle(corner, *size, fill=False, edgecolor=edge, linewidth=1.6, path_effects=halo)
            )

    def _draw_part(self, axes: Axes, heading: str, part: Floats, hue: Any, limit: float) -> None:
        shades = LinearSegmentedColormap.from_list("", ["white", hue, np.array(to_rgb(hue)) / 3])
        self._image(
            axes, part, (-0.5, part.shape[1] - 0.5), cmap=shades, norm=PowerNorm(0.8, 0, limit, clip=True)
        )
        frontend = self._frontend
        runs = [spectrum_section(frontend)] if isinstance(frontend, AudioFrontEnd) else sections(frontend)
        mark_bands(axes, runs, self._panel_in, ticks=True, names=True)
        axes.set_title(heading)

    def _draw_scores(self, axes: Axes) -> None:
        """Each window's score holds over the time that is nearer to its middle than to any other's."""
        windows, manifest = self._trace.windows, self._manifest
        middles_s = np.array([window.start_s + window.end_s for window in windows]) / 2
        edges = self._time(np.array([0, *(middles_s[1:] + middles_s[:-1]) / 2, self._trace.duration_s]))
        scores = np.array([window.scores for window in windows]).T
        for name, series, threshold in zip(manifest.classes, scores, manifest.thresholds, strict=True):
            if hue := self._colours.get(name):
                axes.stairs(series, edges, baseline=None, color=hue, linewidth=1.8, zorder=3)
                axes.axhline(threshold, color=hue, linewidth=0.8, linestyle="--")
            else:
                axes.stairs(series, edges, baseline=None, color=FAINT, linewidth=0.8)
        axes.set(
            yticks=[0, 0.5, 1], ylabel="score", title="Scores, with thresholds dashed and events as bars"
        )

    def _draw_events(self, axes: Axes) -> None:
        """Above the scores, in one lane for each label."""
        lanes = list(dict.fromkeys(event.label for event in self._trace.events))
        hues = self._colours | ({UNKNOWN: INK} if UNKNOWN in lanes else {})
        for event in self._trace.events:
            level = 1.12 + 0.07 * lanes.index(event.label)
            span = self._time(np.array([event.start_s, event.end_s]))
            axes.plot(
                span, [level] * 2, color=hues.get(event.label, FAINT), linewidth=4.5, solid_capstyle="butt"
            )
        axes.set_ylim(-0.04, 1.12 + 0.07 * len(lanes))
        key = [(caption(name), hue) for name, hue in hues.items()]
        if len(self._colours) < len(self._manifest.classes):
            key.append(("other classes" if self._colours else "all classes", FAINT))
        lines = [Line2D([], [], color=hue, linewidth=2.5) for _, hue in key]
        axes.legend(
            lines, [name for name, _ in key], loc="upper left", bbox_to_anchor=(1, 1.1), handlelength=1
        )
