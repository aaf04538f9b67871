"""Writing events as SigMF annotations. Nothing that a description already says is changed or removed."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgspec

from sigwatch.detection.events import Event
from sigwatch.errors import InputError
from sigwatch.files import names, sigmf
from sigwatch.files.atomic import write_atomically
from sigwatch.files.exports import Labelled, band_edges_hz
from sigwatch.files.iq import SampleFormat, parse_sample_format

_SIGMF_VERSION = "1.2.0"


def annotate(labelled: Labelled, target: Path, sample_format: str | None = None) -> None:
    """Add a recording's events to the description at `target`, leaving out those that it has already.

    If there is none yet, it starts as a copy of the recording's own, or is made up from what is known.
    `sample_format` is the one that the recording was opened with, if any.
    """
    source = Path(labelled.file)
    is_sigmf = source.suffix.lower() in names.SIGMF_ENDINGS
    if is_sigmf:
        with ExitStack() as resources:
            document = sigmf.open_pair(source, resources).document
    else:
        document = _describe(labelled, sample_format)
    if target.exists():
        document = _read_existing(target, document)
    metadata = msgspec.convert(document, sigmf.Metadata, strict=False)
    present = {(note.sample_start, note.sample_count, note.label) for note in metadata.annotations}
    added = [
        note
        for note in (_annotation(event, labelled, metadata) for event in labelled.result.events)
        if (note["core:sample_start"], note["core:sample_count"], note["core:label"]) not in present
    ]
    if added or not target.exists():
        notes = [*document.get("annotations", []), *added]
        document["annotations"] = sorted(notes, key=lambda note: float(note["core:sample_start"]))
        write_atomically(target, (json.dumps(document, indent=2) + "\n").encode())


def _describe(labelled: Labelled, given_format: str | None) -> dict[str, Any]:
    """SigMF can point at a file of bare samples. Of any other file it can only hold the annotations."""
    source, signal = Path(labelled.file), labelled.signal
    format_name = given_format or names.parse_name(source.name).sample_format
    samples: dict[str, object]
    if format_name and source.is_file() and not names.has_header(source.name):
        sample_format, samples = parse_sample_format(format_name), {"core:dataset": source.name}
    else:
        sample_format, samples = SampleFormat(signal.kind, "f", 4), {"core:metadata_only": True}
    tuning = {} if signal.centre_hz is None else {"core:frequency": signal.centre_hz}
    return {
        "global": {
            "core:version": _SIGMF_VERSION,
            "core:datatype": _datatype(sample_format),
            "core:sample_rate": signal.rate_hz,
            **samples,
        },
        "captures": [{"core:sample_start": 0, **tuning}],
    }


def _datatype(sample_format: SampleFormat) -> str:
    kind, number, number_bytes, byte_order = sample_format
    order = "" if number_bytes == 1 else "_le" if byte_order == "<" else "_be"
    return f"{'c' if kind == 'iq' else 'r'}{number}{8 * number_bytes}{order}"


def _read_existing(target: Path, expected: dict[str, Any]) -> dict[str, Any]:
    try:
        with target.open("rb") as file:
            document, _ = sigmf.read_metadata(file)
    except InputError as error:
        raise InputError(f"{target} is left as it is: {error}") from error
    keys = ("core:dataset", "core:datatype", "core:sample_rate", "core:sha512")
    if any(document["global"].get(key) != expected["global"].get(key) for key in keys):
        raise InputError(
            f"{target} describes other samples, and is left as it is; choose a folder with --out"
        )
    return document


def _annotation(event: Event, labelled: Labelled, metadata: sigmf.Metadata) -> dict[str, Any]:
    first, end = (round(time_s * labelled.signal.rate_hz) for time_s in (event.start_s, event.end_s))
    end = min(end, round(labelled.result.duration_s * labelled.signal.rate_hz))
    note: dict[str, Any] = {
        "core:sample_start": metadata.top.offset + first,
        "core:sample_count": max(end - first, 1),
        "core:label": event.label,
        "core:generator": f"sigwatch, model {labelled.model}",
        "core:comment": f"score {event.score:.3f}"
        + ("" if event.snr_db is None else f", SNR {event.snr_db} dB"),
    }
    middle = (first + end) // 2
    if edges_hz := band_edges_hz(event, metadata.centre_hz(middle, middle)):
        note["core:freq_lower_edge"], note["core:freq_upper_edge"] = edges_hz
    return note
