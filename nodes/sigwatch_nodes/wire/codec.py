"""Messages as frames: the protocol's name and version, a JSON header, then raw buffers."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from sigwatch.errors import UsageError
from sigwatch.files.iq import parse_sample_format
from sigwatch_nodes.wire.messages import Done, Job, Load, Message, Piece, Reason, Stamp, Task

PROTOCOL = b"sigwatch/1"
MAX_HEADER_BYTES = 4 << 20
MAX_BUFFER_BYTES = 64 << 20
"""For all the buffers of a message together."""

_encoder = msgspec.json.Encoder()
_decoder: msgspec.json.Decoder[Message] = msgspec.json.Decoder(Message)


class WireError(Exception):
    """A message that must be dropped."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason: Reason = reason


class Parcel(NamedTuple):
    header: Message
    buffers: Sequence[bytes]


def encode(header: Message, buffers: Sequence[bytes | memoryview] = ()) -> list[bytes | memoryview]:
    return [PROTOCOL, _encoder.encode(header), *buffers]


def decode(frames: Sequence[bytes]) -> Parcel:
    """The message in `frames`, with buffers that fit its header. Any other input raises `WireError`."""
    if len(frames) < 2 or not frames[0].startswith(b"sigwatch/"):
        raise WireError("malformed", "it is not a sigwatch message")
    protocol, text, *buffers = frames
    if protocol != PROTOCOL:
        raise WireError("version", "it is of another version: run the same sigwatch on every node")
    if len(text) > MAX_HEADER_BYTES or sum(map(len, buffers)) > MAX_BUFFER_BYTES:
        raise WireError("oversized", "it is too large")
    try:
        header = _decoder.decode(text)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise WireError("malformed", f"its header is invalid: {error!s:.200}") from None
    _check_buffers(header, buffers)
    return Parcel(header, buffers)


def _check_buffers(header: Message, buffers: Sequence[bytes]) -> None:
    match header:
        case Stamp() | Piece():
            names = [header.sample_format]
        case Job():
            names = header.sample_formats
        case _:
            names = []
    if len(buffers) != (1 if isinstance(header, Load | Task | Done) else len(names)):
        raise WireError("malformed", "it has the wrong number of buffers")
    for name, buffer in zip(names, buffers, strict=False):
        try:
            sample_format = parse_sample_format(name)
        except UsageError:
            raise WireError("malformed", "its sample format is unknown") from None
        if not buffer or len(buffer) % sample_format.sample_bytes:
            raise WireError("malformed", "a buffer does not hold whole samples")
        if isinstance(header, Stamp | Piece) and sample_format.kind != header.signal.kind:
            raise WireError("malformed", "its sample format is for the other kind of signal")
        if isinstance(header, Stamp) and header.n_shared_bytes % sample_format.sample_bytes:
            raise WireError("malformed", "it shares a part of a sample")
