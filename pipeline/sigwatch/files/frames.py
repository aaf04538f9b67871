"""Blocks of frames, the form into which every file is decoded. A frame is one sample of each channel."""

from collections.abc import Iterable, Iterator
from typing import IO, Any, NamedTuple, TypeAlias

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


class Decoded(NamedTuple):
    """An open file: what it holds, and its frames, which are read as they are asked for."""

    signal: Signal
    frames: Iterator[Frames]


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


def between(blocks: Iterable[Frames], first: int, end: int) -> Iterator[Frames]:
    """The frames from index `first` up to `end`."""
    for frames in blocks:
        if len(part := frames[max(first, 0) : end]):
            yield part
        first, end = first - len(frames), end - len(frames)
        if end <= 0:
            return
