"""A clip as files: FLAC for sound, a SigMF pair for IQ."""

import io
import re
from datetime import timedelta
from pathlib import Path

import msgspec
import numpy as np
import soundfile

from sigwatch_nodes.history.tape import Clip


def clip_path(clip: Clip) -> Path:
    """Such as ``2026-05-01/061502-porch-dog-3f9c2a1b7d04.flac``. Nothing ever parses the name."""
    record = clip.record
    words = [re.sub(r"\W+", "_", text)[:24] for text in (record.source, record.label)]
    suffix = ".flac" if clip.signal.kind == "audio" else ".sigmf-meta"
    name = "-".join([f"{record.start_utc:%H%M%S}", *words, record.id[:12]])
    return Path(f"{record.start_utc:%Y-%m-%d}", name + suffix)


def files_of(path: Path) -> list[Path]:
    """Every file of the clip at `path`, ending with that one."""
    return [path.with_suffix(".sigmf-data"), path] if path.suffix == ".sigmf-meta" else [path]


def encode(clip: Clip) -> list[bytes]:
    """The contents of the clip's files, in the order of `files_of`."""
    if clip.signal.kind == "iq":
        return [clip.samples.astype("<c8", copy=False).tobytes(), _sigmf_meta(clip)]
    flac = io.BytesIO()
    soundfile.write(flac, np.clip(clip.samples, -1, 1), round(clip.signal.rate_hz), "PCM_24", format="FLAC")
    return [flac.getvalue()]


def _sigmf_meta(clip: Clip) -> bytes:
    record, signal, n_samples = clip.record, clip.signal, len(clip.samples)
    start_utc = record.start_utc - timedelta(seconds=clip.lead_s)
    capture = {"core:sample_start": 0, "core:datetime": f"{start_utc:%Y-%m-%dT%H:%M:%S.%fZ}"}
    if signal.centre_hz is not None:
        capture["core:frequency"] = signal.centre_hz

    # A clip cut before the event finished is marked to its end.
    end_s = clip.lead_s + record.end_s - record.start_s if record.finished else np.inf
    first, last = (
        np.clip(np.array([clip.lead_s, end_s]) * signal.rate_hz, 0, n_samples).round().astype(int).tolist()
    )
    annotation = {"core:sample_start": first, "core:sample_count": last - first, "core:label": record.label}
    if record.offset_hz is not None and record.bandwidth_hz is not None:
        middle_hz = (signal.centre_hz or 0) + record.offset_hz
        annotation["core:freq_lower_edge"] = middle_hz - record.bandwidth_hz / 2
        annotation["core:freq_upper_edge"] = middle_hz + record.bandwidth_hz / 2

    header = {
        "core:datatype": "cf32_le",
        "core:sample_rate": signal.rate_hz,
        "core:version": "1.2.0",
        "core:recorder": "sigwatch",
    }
    meta = {"global": header, "captures": [capture], "annotations": [annotation]}
    return msgspec.json.format(msgspec.json.encode(meta))
