"""``sigwatch explain``: draw why a model says what it does of a recording."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sigwatch.errors import InputError, UsageError
from sigwatch_nodes.cli.inspect import PictureOption, choose_classes
from sigwatch_nodes.cli.options import FrequencyOption, ModelOption, RateOption, SampleFormatOption
from sigwatch_nodes.cli.terminal import complain, printable

if TYPE_CHECKING:
    from sigwatch.files.recordings import Recording
    from sigwatch.signals import Samples

DEFAULT_DURATION_S = {"audio": 60.0, "iq": 5.0}
MAX_DURATION_S = {"audio": 600.0, "iq": 60.0}
MAX_START_S = 1e9


def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A sound or IQ file, or - for standard input.")],
    model: ModelOption = None,
    out: PictureOption = None,
    classes: Annotated[
        list[str] | None,
        typer.Option("--class", metavar="NAME", help="Draw this class, detected or not. May be repeated."),
    ] = None,
    start_s: Annotated[float, typer.Option("--start", metavar="SECONDS", help="Where to begin.")] = 0.0,
    duration_s: Annotated[
        float | None,
        typer.Option("--duration", metavar="SECONDS", help="How much to draw: 60 for sound, 5 for radio."),
    ] = None,
    rate_hz: RateOption = None,
    centre_hz: FrequencyOption = None,
    sample_format: SampleFormatOption = None,
) -> None:
    """Draw a recording, the part that each detected class accounts for, and the scores."""
    from sigwatch.files.recordings import STDIN, open_recording
    from sigwatch.manifest import default_model
    from sigwatch.model import analyser_of, load
    from sigwatch.pictures.canvas import canvas, caption, check_target
    from sigwatch.pictures.explanation import MAX_CLASSES, draw_explanation
    from sigwatch.pictures.parts import Trace

    if not 0 <= start_s < MAX_START_S:
        raise UsageError(f"--start is {start_s:g}; give a time in the recording, in seconds")
    name = "stdin" if file == STDIN else Path(file).name
    check_target(out := out or Path(f"{Path(name).stem}.explained.png"))
    span_s = (start_s, start_s + max(MAX_DURATION_S.values()) + 1)
    with open_recording(
        file, rate_hz=rate_hz, centre_hz=centre_hz, sample_format=sample_format, span_s=span_s
    ) as recording:
        signal, longest_s = recording.signal, MAX_DURATION_S[recording.signal.kind]
        if duration_s is not None and not 0 < duration_s <= longest_s:
            raise UsageError(
                f"--duration is {duration_s:g}; give more than 0 and up to {longest_s:g} seconds"
            )
        analyser = analyser_of(load(model or default_model(signal.kind), device="cpu"))
        known = analyser.manifest.classes
        asked = choose_classes(classes or [], known, MAX_CLASSES)
        blocks = _excerpt(
            recording, start_s, duration_s or DEFAULT_DURATION_S[signal.kind], warn=not duration_s
        )
        trace = Trace.follow(analyser, signal, blocks)
    if not trace.windows:
        raise InputError(f"{recording.name}: that is too short to draw; give a longer --duration")
    by_score = sorted(trace.events, key=lambda event: -event.score)
    drawn = asked or choose_classes(
        [event.label for event in by_score if event.label in known], known, MAX_CLASSES
    )
    with canvas(out) as figure:
        draw_explanation(
            figure, f"{caption(name)}, model {caption(analyser.manifest.name)}", trace, drawn, start_s
        )
    for event in trace.events:
        span = f"{start_s + event.start_s:.3f} to {start_s + event.end_s:.3f} s"
        print(f"{span}  {printable(event.label)}  {event.score:.2f}")
    print(printable(f"Wrote {out}"))


def _excerpt(recording: "Recording", start_s: float, duration_s: float, *, warn: bool) -> Iterator["Samples"]:
    n_left = round(duration_s * recording.signal.rate_hz)
    try:
        for block in recording.blocks():
            yield block[:n_left]
            if (n_left := n_left - len(block)) < 0:
                if warn:
                    complain(
                        f"drawing {duration_s:g} s of a longer recording; choose with --start and --duration"
                    )
                return
    except InputError as error:
        if start_s:
            raise InputError(f"{error} from {start_s:g} s on; give an earlier --start") from error
        raise
