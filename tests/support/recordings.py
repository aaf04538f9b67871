"""Building recordings byte by byte, and reading them back."""

import json
import os
import struct
import sys
import threading
from contextlib import contextmanager, suppress
from unittest import mock

import numpy as np

from sigwatch.files.recordings import open_recording


def read(path, **options):
    """The signal and all the samples of a recording."""
    with open_recording(path, **options) as recording:
        return recording.signal, np.concatenate(list(recording.blocks()))


@contextmanager
def piped(data):
    """Make `data` this process's standard input, through a real pipe and in awkward pieces."""
    read_end, write_end = os.pipe()

    def pour():
        with suppress(BrokenPipeError), os.fdopen(write_end, "wb", buffering=0) as pipe:
            for start in range(0, len(data), 1001):
                pipe.write(data[start : start + 1001])

    threading.Thread(target=pour, daemon=True).start()
    with os.fdopen(read_end) as pipe, mock.patch.object(sys, "stdin", pipe):
        yield


def chunk(tag, body, size=None):
    return struct.pack("<4sI", tag, len(body) if size is None else size) + body + bytes(len(body) % 2)


def wav(*chunks, rate_hz=16_000, n_channels=1, bits=16, size=None):
    """A WAV file of integer samples: its format, then the given chunks."""
    frame_bytes = n_channels * bits // 8
    fmt = struct.pack("<HHIIHH", 1, n_channels, rate_hz, rate_hz * frame_bytes % 2**32, frame_bytes, bits)
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", fmt) + b"".join(chunks), size)


def write_sigmf(stem, data, datatype="cf32_le", *, top=None, captures=None, annotations=()):
    """Write a pair, and return the path of its description."""
    document = {
        "global": {
            "core:version": "1.2.0",
            "core:datatype": datatype,
            "core:sample_rate": 250e3,
            **(top or {}),
        },
        "captures": captures or [{"core:sample_start": 0, "core:frequency": 433.92e6}],
        "annotations": list(annotations),
    }
    stem.with_suffix(".sigmf-data").write_bytes(data)
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(document))
    return stem.with_suffix(".sigmf-meta")


def annotation(start, count, label):
    return {"core:sample_start": start, "core:sample_count": count, "core:label": label}
