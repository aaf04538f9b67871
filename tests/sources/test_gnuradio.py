import struct
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from sigwatch.errors import InputError, UsageError
from sigwatch.signals import Signal
from sigwatch_nodes.acquire.sources import check_source
from sigwatch_nodes.acquire.sources.gnuradio import DRIVER
from sigwatch_nodes.config.source import SourceConfig
from support.services import DEADLINE_S

SAMPLES = (np.arange(100) * (1 + 2j)).astype(np.complex64).tobytes()
# As GNU Radio 3.10 serialises a time, a dictionary, three uniform vectors, a complex, a vector and a pair.
VALUES = [
    *("0c000000020b0000000000000007043fe0000000000000", "0907020001610d000001000000000006"),
    *("0a080000000201003f80000040000000", "0a0a000000010100000000003f800000", "0a00000000030100010203"),
    *("0500000000000000003ff0000000000000", "08000000020000", "07030000000106"),
]


def tagged(index, values=()):
    tags = b"".join(
        struct.pack("<Q", index) + b"\x02\x00\x03key" + bytes.fromhex(v) + b"\x01" for v in values
    )
    return struct.pack("<HBQQ", 0x5FF0, 1, index, len(values)) + tags + SAMPLES


@contextmanager
def receiving(*messages):
    with zmq.Context() as context, context.socket(zmq.XPUB) as sink:
        sink.linger, sink.rcvtimeo = 0, 1000 * DEADLINE_S
        port = sink.bind_to_random_port("tcp://127.0.0.1")
        source = SourceConfig(input=f"gnuradio://127.0.0.1:{port}", rate_hz=1e6, centre_hz=868e6)
        with DRIVER.open(source) as capture:
            assert (capture.signal, capture.sample_format) == (Signal("iq", 1e6, 868e6), "cf32")
            sink.recv()  # The subscription.
            for frames in messages:
                sink.send_multipart(frames)
            yield capture.blocks


def test_bare_samples_with_or_without_a_key():
    lookalike = b"\xf0\x5f\x01" + SAMPLES[3:]
    with receiving([SAMPLES], [b"key", SAMPLES], [lookalike]) as blocks:
        assert [next(blocks) for _ in range(3)] == [(SAMPLES, False), (SAMPLES, False), (lookalike, False)]


def test_tags_are_skipped_and_a_jump_in_the_index_is_a_loss():
    with receiving([tagged(500, VALUES)], [b"key", tagged(600)], [tagged(900, VALUES[:1])]) as blocks:
        assert [next(blocks) for _ in range(3)] == [(SAMPLES, False), (SAMPLES, False), (SAMPLES, True)]


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (SAMPLES[:-4], "not a whole number of samples"),
        (tagged(0, ["ff"]), "turn off Pass Tags"),
        (tagged(0, ["08ffffffff"]), "turn off Pass Tags"),
        (tagged(0, ["0a0bffffffff00"]), "turn off Pass Tags"),
    ],
    ids=["floats", "unknown type", "endless vector", "endless uniform vector"],
)
def test_anything_else_is_refused(message, cause):
    with receiving([message]) as blocks, pytest.raises(InputError, match=cause):
        next(blocks)


def test_the_rate_and_the_port_are_asked_for():
    with pytest.raises(UsageError, match="set rate_hz"):
        check_source(SourceConfig(input="gnuradio://127.0.0.1:5555"))
    with pytest.raises(UsageError, match="gnuradio://HOST:PORT"):
        check_source(SourceConfig(input="gnuradio://127.0.0.1", rate_hz=1e6))
