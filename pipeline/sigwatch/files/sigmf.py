"""SigMF recordings: a pair of ``.sigmf-meta`` and ``.sigmf-data`` files, or both in a ``.sigmf`` archive.

The sigmf package takes a third of a second to import and hashes a whole recording to open it, so the few
fields that locate the samples are read here.
"""

import logging
import os
import tarfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path, PurePath
from typing import IO, Annotated, Any, NamedTuple

import msgspec

from sigwatch.errors import InputError, UsageError
from sigwatch.files.frames import Decoded, decode_stored, read_pieces
from sigwatch.files.iq import parse_sample_format
from sigwatch.files.names import Hints
from sigwatch.files.text import decode_text
from sigwatch.signals import Signal

log = logging.getLogger(__name__)

MAX_METADATA_BYTES = 64 * 2**20
META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"

Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


class _Core(msgspec.Struct, frozen=True, rename="core:{}".format):
    """An object whose fields are in SigMF's ``core`` namespace."""


class Global(_Core, frozen=True):
    datatype: str
    sample_rate: float | None = None
    num_channels: Count = 1
    offset: Count = 0
    trailing_bytes: Count = 0
    dataset: str | None = None


class Capture(_Core, frozen=True):
    sample_start: Count = 0
    frequency: float | None = None
    header_bytes: Count = 0


class Annotation(_Core, frozen=True):
    sample_start: Count
    sample_count: Count | None = None
    label: str | None = None


class Metadata(msgspec.Struct, frozen=True):
    """The part of a SigMF description that sigwatch uses."""

    top: Global = msgspec.field(name="global")
    captures: list[Capture] = []
    annotations: list[Annotation] = []

    def centre_hz(self, first_sample: int = 0, end_sample: int | None = None) -> float | None:
        """The tuning between two samples of the data file. None if it is not stated, or changes."""
        found: set[float | None] = set()
        for capture in sorted(self.captures, key=lambda capture: capture.sample_start):
            start = capture.sample_start - self.top.offset
            if start <= first_sample:
                found = {capture.frequency}
            elif end_sample is None or start < end_sample:
                found.add(capture.frequency)
        return found.pop() if len(found) == 1 else None


class Pair(NamedTuple):
    """An open recording: its description as written and as understood, and its data file."""

    document: dict[str, Any]
    metadata: Metadata
    data: IO[bytes]


def sibling(path: Path, ending: str) -> Path:
    """The other file of a pair, with its ending in the same case as this one's."""
    return path.with_suffix(ending.upper() if path.suffix.isupper() else ending)


def open_pair(path: Path, resources: ExitStack) -> Pair:
    """Open either file of a pair, or an archive."""
    if path.suffix.lower() == ARCHIVE:
        return _open_archive(path, resources)
    path.stat()
    meta_path = sibling(path, META)
    if not meta_path.is_file():
        raise InputError(f"its description, {meta_path.name}, is missing")
    with meta_path.open("rb") as file:
        document, metadata = read_metadata(file)
    dataset = metadata.top.dataset
    data_path = path.parent / PurePath(dataset).name if dataset else sibling(path, DATA)
    if not data_path.is_file():
        raise InputError(f"its samples, {data_path.name}, are missing")
    return Pair(document, metadata, resources.enter_context(data_path.open("rb")))


def read_metadata(file: IO[bytes]) -> tuple[dict[str, Any], Metadata]:
    """A description as written, and as understood."""
    raw = b"".join(read_pieces(file, MAX_METADATA_BYTES + 1))
    if len(raw) > MAX_METADATA_BYTES:
        raise InputError(f"its SigMF description is larger than the limit of {MAX_METADATA_BYTES:,} bytes")
    try:
        document = msgspec.json.decode(decode_text(raw, "the description"))
        metadata = msgspec.convert(document, Metadata, strict=False)
        parse_sample_format(metadata.top.datatype)
    except (msgspec.DecodeError, UsageError, RecursionError) as error:
        raise InputError(f"not valid SigMF: {error}") from error
    return document, metadata


def open_sigmf(path: Path, hints: Hints, span_s: tuple[float, float] | None, resources: ExitStack) -> Decoded:
    """Decode a recording, or one span of it. Real-valued samples are sound."""
    _, metadata, data = open_pair(path, resources)
    top, sample_format = metadata.top, parse_sample_format(metadata.top.datatype)
    rate_hz = top.sample_rate or hints.rate_hz
    if rate_hz is None:
        raise InputError("its description has no core:sample_rate; give --rate")
    signal = Signal(sample_format.kind, rate_hz)
    first, end = (round(span_s[0] * rate_hz), round(span_s[1] * rate_hz)) if span_s else (0, None)
    if signal.kind == "iq":
        stated = any(capture.frequency is not None for capture in metadata.captures)
        signal = Signal("iq", rate_hz, metadata.centre_hz(first, end) if stated else hints.centre_hz)
        if top.num_channels > 1:
            log.warning("%s: only the first of its %d channels is read", path, top.num_channels)
    frame_bytes = sample_format.sample_bytes * top.num_channels

    def pieces_from(first_byte: int) -> Iterator[bytes]:
        yield from _pieces(data, metadata, frame_bytes, first + first_byte // frame_bytes, end)

    return decode_stored(pieces_from, data.seek(0, os.SEEK_END), signal, sample_format, top.num_channels)


def _pieces(
    data: IO[bytes], metadata: Metadata, frame_bytes: int, first: int, end: int | None
) -> Iterator[bytes]:
    """The bytes of the frames from `first` to `end`, without the headers that captures may have."""
    end_byte = data.seek(0, os.SEEK_END) - metadata.top.trailing_bytes
    headers = sorted(
        (max(capture.sample_start - metadata.top.offset, 0), capture.header_bytes)
        for capture in metadata.captures
        if capture.header_bytes
    )
    end = end_byte // frame_bytes if end is None else end
    start, skipped_bytes = 0, 0
    for stop, header_bytes in [*headers, (end, 0)]:
        from_byte = skipped_bytes + max(start, first) * frame_bytes
        to_byte = min(skipped_bytes + min(stop, end) * frame_bytes, end_byte)
        if from_byte < to_byte:
            data.seek(from_byte)
            yield from read_pieces(data, to_byte - from_byte)
        start, skipped_bytes = stop, skipped_bytes + header_bytes


def _open_archive(path: Path, resources: ExitStack) -> Pair:
    """Members are read in place. Nothing is unpacked."""
    try:
        archive = resources.enter_context(tarfile.open(path, "r:"))  # noqa: SIM115
        files = {
            member.name: file
            for member in archive
            if member.isreg() and not member.issparse() and not PurePath(member.name).name.startswith("._")
            if (file := archive.extractfile(member))
        }
    except (tarfile.TarError, MemoryError, OverflowError, ValueError) as error:  # tarfile believes any size.
        raise InputError("not a whole SigMF archive; if it is compressed, unpack it") from error
    stems = [name.removesuffix(META) for name in files if name.endswith(META)]
    if len(stems) > 1:
        raise InputError(f"it holds {len(stems)} recordings; unpack it with tar and give the folder")
    if not stems or stems[0] + DATA not in files:
        raise InputError(f"it holds no pair of {META} and {DATA} files")
    return Pair(*read_metadata(files[stems[0] + META]), files[stems[0] + DATA])
