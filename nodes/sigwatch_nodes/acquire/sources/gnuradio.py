"""``gnuradio://HOST:PORT``: a flowgraph's ZMQ PUB Sink.

A message is a frame of bare samples, after a frame with the key if the sink has one. With *Pass Tags*, the
samples follow a header that gives the index of the first, by which losses are seen, and then the tags.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager

import zmq

from sigwatch.errors import InputError, UsageError
from sigwatch.files.iq import parse_sample_format
from sigwatch.signals import Signal
from sigwatch_nodes.acquire.sources.address import host_and_port
from sigwatch_nodes.acquire.sources.driver import Block, Capture, Driver
from sigwatch_nodes.config.source import SourceConfig

_DEFAULT_FORMAT = "cf32"
_MAX_MESSAGE_BYTES = 16 * 2**20
_QUEUE_MESSAGES = 256

_TAG_MAGIC = b"\xf0\x5f\x01"
_TAG_HEADER = struct.Struct("<3sQQ")  # Magic and version, index of the first sample, number of tags.

# A tag's key, value and origin are serialised PMTs: a type byte, then big-endian content.
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM_VECTOR, _TUPLE = 0x02, 0x07, 0x08, 0x09, 0x0A, 0x0C
_SCALAR_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def _signal(source: SourceConfig) -> Signal:
    if source.rate_hz is None:
        raise UsageError("GNU Radio does not send its sample rate: set rate_hz (--rate) to the flowgraph's")
    if parse_sample_format(source.sample_format or _DEFAULT_FORMAT).kind != "iq":
        raise UsageError("a gnuradio source takes complex samples: set sample_format to cf32, cs16 or cs8")
    try:
        return Signal("iq", source.rate_hz, source.centre_hz)
    except InputError as error:
        raise UsageError(str(error)) from error


def _check(source: SourceConfig) -> None:
    host_and_port(source)
    _signal(source)


@contextmanager
def _open(source: SourceConfig) -> Iterator[Capture]:
    host, port = host_and_port(source)
    sample_format = source.sample_format or _DEFAULT_FORMAT
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger, socket.rcvhwm, socket.maxmsgsize = 0, _QUEUE_MESSAGES, _MAX_MESSAGE_BYTES
        socket.ipv6 = ":" in host
        socket.subscribe(b"")
        try:
            socket.connect(f"tcp://[{host}]:{port}" if socket.ipv6 else f"tcp://{host}:{port}")
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {source.public_input}: {error.strerror}") from error
        messages = iter(lambda: socket.recv_multipart()[-1], None)
        blocks = _blocks(messages, parse_sample_format(sample_format).sample_bytes)
        yield Capture(_signal(source), sample_format, blocks)


def _blocks(messages: Iterator[bytes], sample_bytes: int) -> Iterator[Block]:
    has_tags, expected_index = None, None
    for message in messages:
        if has_tags is None:  # Decided once, as samples will sooner or later look like the magic.
            has_tags = message.startswith(_TAG_MAGIC)
        index, samples = _strip_tags(message) if has_tags else (None, message)
        if len(samples) % sample_bytes:
            raise InputError(
                f"GNU Radio sent {len(samples):,} bytes, which is not a whole number of samples: "
                "use a ZMQ PUB Sink (not a Message Sink) whose type matches sample_format"
            )
        yield Block(samples, after_loss=expected_index not in (None, index))
        expected_index = None if index is None else index + len(samples) // sample_bytes


def _strip_tags(message: bytes) -> tuple[int, bytes]:
    """The index of a message's first sample, and its samples."""
    try:
        magic, index, n_tags = _TAG_HEADER.unpack_from(message)
        position = _TAG_HEADER.size
        for _ in range(n_tags):
            position = _skip_values(message, position + 8, 3)
        if magic == _TAG_MAGIC and position <= len(message):
            return index, message[position:]
    except (struct.error, LookupError):
        pass
    raise InputError("GNU Radio sent tags that cannot be read: turn off Pass Tags in the ZMQ PUB Sink")


def _skip_values(message: bytes, position: int, n_values: int) -> int:
    """Where the next `n_values` serialised PMTs end. A container adds its members to the count."""
    while n_values:
        kind, position, n_values = message[position], position + 1, n_values - 1
        if kind in (_PAIR, _DICT):
            n_values += 2
        elif kind in (_VECTOR, _TUPLE):
            n_values += struct.unpack_from(">I", message, position)[0]
            position += 4
        elif kind == _SYMBOL:
            position += 2 + struct.unpack_from(">H", message, position)[0]
        elif kind == _UNIFORM_VECTOR:
            element, length, padding_bytes = struct.unpack_from(">BIB", message, position)
            position += 6 + padding_bytes + length * _ELEMENT_BYTES[element]
        else:
            position += _SCALAR_BYTES[kind]
    return position


DRIVER = Driver(
    open=_open, kind="iq", settings=frozenset({"rate_hz", "centre_hz", "sample_format"}), check=_check
)
