"""Blocks of frames, the form into which every file is decoded. A frame is one sample of each channel."""

from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sigwatch.errors import InputError
from sigwatch.files.iq import SampleFormat
from sigwatch.signals import Signal

Frames: TypeAlias = NDArray[Any]
"""Shape ``(n_frames, n_channels)``, full scale 1: float32 for sound, complex64 for IQ."""

MAX_CHANNELS = 256
_MAX_BLOCK_SAMPLES = 2**18
_BLOCK_S = 0.5
_PIECE_BYTES = 2**16


class Seeker(NamedTuple):
    """For a file that can be entered anywhere, and gives the very frames that reading up to there would.

    Attributes
    ----------
    max_frames
        Its length, or a little more.
    frames_from
        The frames from an index on. Call it once, and in place of reading from the start.
    """

    max_frames: int
    frames_from: Callable[[int], Iterator[Frames]]


class Decoded(NamedTuple):
    """An open file: what it holds, and its frames, which are read as they are asked for."""

    signal: Signal
    frames: Iterator[Frames]
    seeker: Seeker | None = None


def block_frames(rate_hz: float, n_channels: int) -> int:
    """Frames in a block: few enough for a live pipe, and the same for every way of storing a signal."""
    if not 1 <= n_channels <= MAX_CHANNELS:
        raise InputError(f"it claims {n_channels:,} channels, and 1 to {MAX_CHANNELS} can be read")
    return min(int(rate_hz * _BLOCK_S), _MAX_BLOCK_SAMPLES // n_channels)


def read_pieces(file: IO[bytes], n_bytes: int | None = None) -> Iterator[bytes]:
    """The next `n_bytes` of a file, or all the rest, in small pieces. Ends early if the file does."""
    read = getattr(file, "read1", file.read)  # On a pipe, read1 does not wait for a full piece.
    while n_bytes != 0 and (piece := read(min(n_bytes or _PIECE_BYTES, _PIECE_BYTES))):
        yield piece
        if n_bytes is not None:
            n_bytes -= len(piece)


def decode_pieces(
    pieces: Iterable[bytes], signal: Signal, sample_format: SampleFormat, n_channels: int = 1
) -> Decoded:
    """Interleaved samples, however they are cut, as blocks of frames. A last, partial frame is left out."""
    frame_bytes = sample_format.sample_bytes * n_channels
    block_bytes = block_frames(signal.rate_hz, n_channels) * frame_bytes

    def frames() -> Iterator[Frames]:
        held = bytearray()
        for piece in pieces:
            held += piece
            while len(held) >= block_bytes:
                yield sample_format.decode(held[:block_bytes]).reshape(-1, n_channels)
                del held[:block_bytes]
        if whole_bytes := len(held) // frame_bytes * frame_bytes:
            yield sample_format.decode(held[:whole_bytes]).reshape(-1, n_channels)

    return Decoded(signal, frames())


def decode_stored(
    pieces_from: Callable[[int], Iterable[bytes]],
    max_bytes: int,
    signal: Signal,
    sample_format: SampleFormat,
    n_channels: int = 1,
) -> Decoded:
    """`decode_pieces`, for samples that can be read from any of their bytes on."""
    frame_bytes = sample_format.sample_bytes * n_channels

    def frames_from(first: int) -> Iterator[Frames]:
        return decode_pieces(pieces_from(first * frame_bytes), signal, sample_format, n_channels).frames

    return Decoded(signal, frames_from(0), Seeker(max_bytes // frame_bytes, frames_from))


def regular(blocks: Iterable[Frames], rate_hz: float) -> Iterator[Frames]:
    """The same frames in blocks of `block_frames`, however they were cut."""
    rest: Frames = np.empty(0)
    for block in blocks:
        size = block_frames(rate_hz, block.shape[1])
        frames = np.concatenate([rest, block]) if len(rest) else block
        n_whole = len(frames) // size * size
        yield from (frames[start : start + size] for start in range(0, n_whole, size))
        rest = frames[n_whole:]
    if len(rest):
        yield rest


def between(blocks: Iterable[Frames], first: int, end: int) -> Iterator[Frames]:
    """The frames from index `first` up to `end`."""
    for frames in blocks:
        if len(part := frames[max(first, 0) : end]):
            yield part
        first, end = first - len(frames), end - len(frames)
        if end <= 0:
            return
