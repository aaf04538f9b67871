"""The work behind ``sigwatch evaluate``, and its report."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from sigwatch.backend import Floats
from sigwatch.detection.events import UNKNOWN, Result
from sigwatch.errors import InputError, UsageError
from sigwatch.files.datasets import Example
from sigwatch.learning.metrics import Flags, Metrics, dynamic_threshold, measure
from sigwatch.manifest import Manifest, default_model
from sigwatch.model import analyser_of, load
from sigwatch.stream import label_recording
from sigwatch_nodes.cli.terminal import complain

MAX_CONFUSIONS = 10
"""In the table. JSON has them all."""


class Confusion(msgspec.Struct):
    """Recordings that have the same tags and got the same wrong answer."""

    tagged: tuple[str, ...]
    said: tuple[str, ...]
    files: list[str]


class Report(msgspec.Struct, kw_only=True):
    """What ``--format json`` prints. An undefined figure is NaN here and null there."""

    model: str
    examples: int
    failed: int
    at_model_thresholds: dict[str, float]
    at_dynamic_threshold: dict[str, float]
    classes: dict[str, dict[str, float]]
    background_s: float
    false_alarms: int
    confusions: list[Confusion]


@dataclass(frozen=True)
class Trial:
    """What a model said of each example that could be read."""

    manifest: Manifest
    outcomes: list[tuple[Example, Result]]
    n_failed: int

    @classmethod
    def run(
        cls,
        examples: Sequence[Example],
        model: str | None,
        device: str,
        progress: Callable[[str, float], None],
    ) -> "Trial":
        """Each example that fails gets a line on standard error."""
        analyser = analyser_of(load(model or _default_model(examples), device=device))
        _check_tags(examples, analyser.manifest)
        outcomes = []
        for index, example in enumerate(examples):
            try:
                with example.open() as recording:
                    outcomes.append((example, label_recording(analyser, recording)))
            except InputError as error:
                complain(str(error))
            progress("labelling", (index + 1) / len(examples))
        if not outcomes:
            raise InputError("no recording could be labelled, so there is nothing to measure")
        return cls(analyser.manifest, outcomes, len(examples) - len(outcomes))

    def tables(self) -> tuple[Flags, Floats, Flags]:
        """The tags, the scores, and the classes that made an event, each ``(n_examples, n_classes)``."""
        classes = self.manifest.classes
        truth = np.array([[name in example.labels for name in classes] for example, _ in self.outcomes])
        scores = np.array([[result.scores[name] for name in classes] for _, result in self.outcomes])
        said = np.array([[name in result.labels for name in classes] for _, result in self.outcomes])
        return truth, scores, said

    def report(self) -> Report:
        (truth, scores, said), manifest = self.tables(), self.manifest
        dynamic = dynamic_threshold(scores)
        background = [
            result for (_, result), tags in zip(self.outcomes, truth, strict=True) if not tags.any()
        ]
        classes = {
            name: {"examples": int(truth[:, index].sum()), "threshold": manifest.thresholds[index]}
            | measure(truth[:, index], scores[:, index], said[:, index])._asdict()
            for index, name in enumerate(manifest.classes)
        }
        return Report(
            model=manifest.name,
            examples=len(self.outcomes),
            failed=self.n_failed,
            at_model_thresholds=measure(truth, scores, said)._asdict(),
            at_dynamic_threshold={"threshold": dynamic} | measure(truth, scores, scores > dynamic)._asdict(),
            classes=classes,
            background_s=round(sum(result.duration_s for result in background), 3),
            false_alarms=sum(event.label != UNKNOWN for result in background for event in result.events),
            confusions=self._confusions(),
        )

    def _confusions(self) -> list[Confusion]:
        """The commonest first."""
        files = defaultdict(list)
        for example, result in self.outcomes:
            if set(result.labels) != set(example.labels) & set(self.manifest.classes):
                said = sorted(result.labels) or [UNKNOWN] * bool(result.events)
                name = str(example.path).encode(errors="backslashreplace").decode()
                files[tuple(sorted(example.labels)), tuple(said)].append(name)
        return sorted(
            (Confusion(*key, files[key]) for key in sorted(files)), key=lambda each: -len(each.files)
        )


def to_table(report: Report) -> Iterator[str]:
    """The lines of the report for people."""
    dynamic = f"dynamic threshold {report.at_dynamic_threshold['threshold']:.2f}"
    width = max(map(len, (dynamic, *report.classes)))
    headings = "".join(f"{heading:>11}" for heading in ("accuracy", "recall", "precision", "F1", "AUC"))
    left_out = f", leaving out {report.failed:,} that failed" if report.failed else ""
    yield f"{report.model} on {report.examples:,} recordings{left_out}"
    yield ""
    yield f"{'all classes at':{width}}{headings}"
    for title, figures in (
        ("the model's thresholds", report.at_model_thresholds),
        (dynamic, report.at_dynamic_threshold),
    ):
        yield f"{title:{width}}{_cells(figures)}"
    yield ""
    yield f"{'class':{width}}{headings}   examples  threshold"
    for name, figures in report.classes.items():
        yield f"{name:{width}}{_cells(figures)}{figures['examples']:11,d}{figures['threshold']:11.2f}"
    if report.background_s:
        yield ""
        yield f"False alarms in {report.background_s:,.0f} s of background: {report.false_alarms:,}"
    yield from _confusion_lines(report.confusions)


def _cells(figures: dict[str, float]) -> str:
    return "".join(
        f"{'-':>11}" if math.isnan(figures[key]) else f"{figures[key]:11.3f}" for key in Metrics._fields
    )


def _confusion_lines(confusions: list[Confusion]) -> Iterator[str]:
    rows = [("count", "tagged", "said", "for example")]
    for each in confusions[:MAX_CONFUSIONS]:
        tagged, said = ", ".join(each.tagged) or "(background)", ", ".join(each.said) or "(nothing)"
        rows.append((f"{len(each.files):,}", tagged, said, each.files[0]))
    yield ""
    if not confusions:
        yield "Every recording got exactly its tags."
        return
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for count, tagged, said, file in rows:
        yield f"{count:>{widths[0]}}  {tagged:{widths[1]}}  {said:{widths[2]}}  {file}"
    if rest := confusions[MAX_CONFUSIONS:]:
        yield f"and {sum(len(each.files) for each in rest):,} more, which --format json lists"


def _default_model(examples: Sequence[Example]) -> str:
    """The bundled one for the first example that opens."""
    failures = []
    for example in examples:
        try:
            with example.open() as recording:
                return default_model(recording.signal.kind)
        except InputError as error:
            failures.append(error)
    raise failures[0]


def _check_tags(examples: Sequence[Example], manifest: Manifest) -> None:
    tags = {label for example in examples for label in example.labels}
    if foreign := sorted(tags - set(manifest.classes)):
        listed = ", ".join(foreign[:10]) + (", ..." if len(foreign) > 10 else "")
        if len(foreign) == len(tags):
            raise UsageError(
                f"the model {manifest.name!r} has none of the tags ({listed}); give another --model"
            )
        complain(f"the model has no class for some tags, which count as background: {listed}")
