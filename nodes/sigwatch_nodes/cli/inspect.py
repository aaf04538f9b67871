"""``sigwatch inspect``: say what a model is, and draw its atoms."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sigwatch.errors import UsageError
from sigwatch_nodes.cli.terminal import complain, printable

if TYPE_CHECKING:
    from sigwatch.analysis import Analyser

PictureOption = Annotated[
    Path | None, typer.Option("--out", "-o", metavar="PICTURE", help="The .png, .svg or .pdf file to write.")
]


def command(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A model file, esc10 or ism433.")],
    out: PictureOption = None,
    classes: Annotated[
        list[str] | None,
        typer.Option("--class", metavar="NAME", help="Draw only this class. May be repeated."),
    ] = None,
) -> None:
    """Describe a model, and draw the atoms that it has learned."""
    from sigwatch.manifest import fingerprint, locate, read_model
    from sigwatch.model import analyser_of, from_bytes
    from sigwatch.pictures.atoms import MAX_CLASSES, draw_atoms
    from sigwatch.pictures.canvas import canvas, check_target

    data = read_model(locate(model))
    analyser = analyser_of(from_bytes(data, model, device="cpu"))
    check_target(out := out or Path(f"{Path(model).stem}.atoms.png"))
    drawn = choose_classes(classes or analyser.manifest.classes, analyser.manifest.classes, MAX_CLASSES)
    for line in _description(analyser, fingerprint(data)):
        print(printable(line))
    with canvas(out) as figure:
        draw_atoms(figure, analyser, drawn)
    print(printable(f"Wrote {out}"))


def choose_classes(wanted: Sequence[str], known: Sequence[str], limit: int) -> list[str]:
    """The first `limit` of the classes `wanted`, once each."""
    chosen = list(dict.fromkeys(wanted))
    if strangers := [name for name in chosen if name not in known]:
        raise UsageError(f"the model has no class {strangers[0]!r}; it has {', '.join(known)}")
    if len(chosen) > limit:
        complain(f"drawing the first {limit} of {len(chosen)} classes; choose others with --class")
    return chosen[:limit]


def _description(analyser: "Analyser", fingerprint: str) -> Iterator[str]:
    from sigwatch.signals import KIND_NAMES

    manifest, (n_atoms, n_lags, n_bands) = analyser.manifest, analyser.coder.atoms.shape
    frame_ms = 1e3 * manifest.frontend.frame_s
    yield f"{manifest.name}: a model for {KIND_NAMES[manifest.kind]}, fingerprint {fingerprint}"
    yield f"Windows of {manifest.frontend.n_frames * frame_ms:,.0f} ms in frames of {frame_ms:.3g} ms"
    n_shared = manifest.owners.count(-1)
    yield f"{n_atoms} atoms of {n_lags * frame_ms:.0f} ms by {n_bands} bands; {n_shared} are shared"
    yield ""
    width = max(map(len, ("class", *manifest.classes)))
    yield f"{'class':{width}}  atoms  threshold"
    for index, (name, threshold) in enumerate(zip(manifest.classes, manifest.thresholds, strict=True)):
        yield f"{name:{width}}  {manifest.owners.count(index):5d}  {threshold:9.2f}"
    yield ""
