"""``rtl_tcp://HOST:PORT``: a dongle served by rtl_tcp.

The server greets with 12 bytes and then sends unsigned 8-bit I and Q without any framing. A command is an
opcode and a big-endian 32-bit value, and gets no reply.
"""

import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

from sigwatch.errors import InputError
from sigwatch.signals import Signal
from sigwatch_nodes.acquire.sources import dongle
from sigwatch_nodes.acquire.sources.address import host_and_port
from sigwatch_nodes.acquire.sources.driver import Block, Capture, Driver
from sigwatch_nodes.config.source import SourceConfig

_DEFAULT_PORT = 1234
_GREETING_BYTES = 12
_GREETING_TIMEOUT_S = 5.0
_READ_BYTES = 2**18


class _Set(IntEnum):
    FREQUENCY = 0x01
    RATE = 0x02
    MANUAL_GAIN = 0x03
    GAIN_TENTH_DB = 0x04
    PPM = 0x05
    BIAS_TEE = 0x0E


def _check(source: SourceConfig) -> None:
    host_and_port(source, _DEFAULT_PORT)
    dongle.tuning(source)


@contextmanager
def _open(source: SourceConfig) -> Iterator[Capture]:
    rate_hz, centre_hz = dongle.tuning(source)
    try:
        connection = socket.create_connection(host_and_port(source, _DEFAULT_PORT), _GREETING_TIMEOUT_S)
    except OSError as error:
        reason = error.strerror or "no answer"
        raise InputError(
            f"cannot reach {source.public_input} ({reason}): start rtl_tcp there (with -a if remote)"
        ) from error
    with connection:
        _greet(connection, source, _commands(source, rate_hz, centre_hz))
        yield Capture(Signal("iq", float(rate_hz), float(centre_hz)), "cu8", _blocks(connection, source))


def _commands(source: SourceConfig, rate_hz: int, centre_hz: int) -> bytes:
    values = {
        _Set.RATE: rate_hz,
        _Set.PPM: source.ppm,
        _Set.FREQUENCY: centre_hz,
        _Set.MANUAL_GAIN: source.gain_db is not None,
        _Set.GAIN_TENTH_DB: None if source.gain_db is None else round(10 * source.gain_db),
        _Set.BIAS_TEE: source.bias_tee,
    }
    return b"".join(
        struct.pack(">BI", code, value % 2**32) for code, value in values.items() if value is not None
    )


def _greet(connection: socket.socket, source: SourceConfig, commands: bytes) -> None:
    greeting = b""
    try:
        while len(greeting) < _GREETING_BYTES and (piece := connection.recv(_GREETING_BYTES - len(greeting))):
            greeting += piece
        if len(greeting) < _GREETING_BYTES or not greeting.startswith(b"RTL0"):
            raise InputError(f"{source.public_input} does not answer as rtl_tcp does: check the port")
        connection.sendall(commands)
    except OSError as error:
        raise InputError(
            f"{source.public_input} sent no greeting: rtl_tcp serves one client at a time, so stop any other"
        ) from error
    connection.settimeout(None)


def _blocks(connection: socket.socket, source: SourceConfig) -> Iterator[Block]:
    try:
        while data := connection.recv(_READ_BYTES):
            yield Block(data)
    except OSError as error:
        raise InputError(f"lost {source.public_input}: {error.strerror}") from error
    raise InputError(f"{source.public_input} hung up, as rtl_tcp does when its dongle stops")


DRIVER = Driver(open=_open, kind="iq", settings=dongle.SETTINGS, check=_check)
