"""The codec, and the link that carries it."""

import json
from contextlib import closing, suppress
from pathlib import Path
from typing import get_args

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from sigwatch.detection.readings import Observation
from sigwatch.frontend.instances import Band
from sigwatch.frontend.windows import Geometry
from sigwatch.signals import Signal
from sigwatch_nodes.control import Bell
from sigwatch_nodes.wire import link as link_module
from sigwatch_nodes.wire import messages as m
from sigwatch_nodes.wire import sockets
from sigwatch_nodes.wire.codec import MAX_BUFFER_BYTES, PROTOCOL, WireError, decode, encode
from sigwatch_nodes.wire.link import Link
from sigwatch_nodes.wire.sockets import Endpoint
from support.services import eventually, free_port

IQ = Signal("iq", 250e3, 433.92e6)
STAMP = m.Stamp(
    source="a",
    session="s",
    sequence=1,
    segment=0,
    start_sample=7,
    zero_utc_s=1.7e9,
    signal=IQ,
    sample_format="cu8",
)
SEEN = Observation([0.1 + 0.2], [(0.0, 1 / 3)], (0.0, 1.0), 0.5, Band(1e3, 2e3, 20.0))
EXAMPLES = [
    (m.Report(source="a", stream="x", state="up", signal=IQ, levels=m.Levels(-20.0, 0.0, 0.0)), []),
    (m.Grant(source="a", stream="x", session="s", n_done=3, geometry=Geometry(250e3, 10, 5)), []),
    (STAMP, [b"\0\1\2\3"]),
    (m.Ready(models=["f"], device="cpu"), []),
    (m.Load(model="f"), [b"model"]),
    (m.Job(id=1, model="f", rate_hz=8e3, sample_formats=["f32", "s16"]), [bytes(4), bytes(2)]),
    (m.Scores(job=1, observations=[[SEEN], []]), []),
    (m.Failed(job=1, problem="why"), []),
    (m.Standby(run="r", n_received=2, stage="learning", share=0.5), []),
    (m.Piece(run="r", recording=0, signal=IQ, sample_format="cf32"), [bytes(8)]),
    (m.Task(run="r", recordings=[0]), [b"order"]),
    (m.Done(run="r"), [b"ending"]),
    (m.Release(run="r"), []),
    (m.Rejected(reason="version"), []),
    (m.Ping(), []),
]


def stamp_with(**changes):
    return json.dumps(json.loads(encode(STAMP)[1]) | changes).encode()


@pytest.mark.parametrize(("header", "buffers"), EXAMPLES)
def test_a_message_arrives_as_it_left(header, buffers):
    assert decode(encode(header, buffers)) == (header, buffers)


def test_every_message_and_field_is_in_the_specification():
    text = (Path(__file__).parents[2] / "docs" / "wire.md").read_text().partition("## The hub")[2]
    assert {type(header) for header, _ in EXAMPLES} == set(get_args(m.Message))
    for kind in get_args(m.Message):
        row = next(line for line in text.splitlines() if line.startswith(f"| `{kind.__struct_config__.tag}`"))
        assert [field for field in kind.__struct_fields__ if f"`{field}`" not in row] == []


def test_a_field_from_a_later_release_is_ignored():
    assert decode([PROTOCOL, stamp_with(novelty=1), bytes(2)]).header == STAMP


@pytest.mark.parametrize(
    ("frames", "reason"),
    [
        ([], "malformed"),
        ([b"hello", b"{}"], "malformed"),
        ([b"sigwatch/2", stamp_with(), bytes(2)], "version"),
        ([PROTOCOL, b'{"type": "pickle"}'], "malformed"),
        ([PROTOCOL, b'{"type": "failed", "job": 1, "problem": "\xff"}'], "malformed"),
        ([PROTOCOL, b'{"type": "ping", "x": ' + b"[" * 100_000], "malformed"),
        ([PROTOCOL, stamp_with()], "malformed"),
        ([PROTOCOL, stamp_with(), b""], "malformed"),
        ([PROTOCOL, stamp_with(), bytes(3)], "malformed"),
        ([PROTOCOL, stamp_with(), bytes(2), bytes(2)], "malformed"),
        ([PROTOCOL, stamp_with(n_shared_bytes=1), bytes(2)], "malformed"),
        ([PROTOCOL, stamp_with(sequence=-1), bytes(2)], "malformed"),
        ([PROTOCOL, stamp_with(zero_utc_s=1e300), bytes(2)], "malformed"),
        ([PROTOCOL, stamp_with(sample_format="s16"), bytes(2)], "malformed"),
        ([PROTOCOL, stamp_with(sample_format="mp3"), bytes(2)], "malformed"),
        ([PROTOCOL, stamp_with(signal={"kind": "iq", "rate_hz": 0}), bytes(2)], "malformed"),
        ([PROTOCOL, stamp_with(), *[bytes(1 << 20)] * ((MAX_BUFFER_BYTES >> 20) + 1)], "oversized"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_with_its_reason(frames, reason):
    with pytest.raises(WireError) as refusal:
        decode(frames)
    assert refusal.value.reason == reason


@given(st.sampled_from(EXAMPLES), st.integers(0, 200), st.binary(max_size=3))
def test_a_damaged_header_is_refused_or_is_another_valid_message(example, at, damage):
    protocol, text, *buffers = encode(*example)
    at %= len(text)
    with suppress(WireError):
        parcel = decode([protocol, text[:at] + damage + text[at + 1 :], *buffers])
        assert decode(encode(*parcel)) == parcel


@pytest.fixture
def hub():
    with sockets.open_socket(zmq.ROUTER) as socket:
        socket.rcvtimeo = 60_000
        socket.bind("tcp://127.0.0.1:*")
        yield socket


def test_a_link_reports_a_bad_message_and_goes_on(hub):
    with closing(Link(Endpoint(hub.last_endpoint.decode()), Bell())) as link:
        eventually(lambda: link.send(m.Ready(models=[], device="cpu")))
        peer, *_ = hub.recv_multipart()
        hub.send_multipart([peer, b"rubbish"])
        hub.send_multipart([peer, *encode(m.Ping())])
        assert eventually(lambda: link.receive(0.1)) == [(m.Ping(), [])]
        assert decode(hub.recv_multipart()[1:]).header == m.Rejected(reason="malformed")


def test_a_link_that_an_oversized_frame_has_cut_is_built_anew(hub, monkeypatch):
    monkeypatch.setattr(sockets, "MAX_BUFFER_BYTES", 1000)
    monkeypatch.setattr(link_module, "MAX_SILENCE_S", 0.5)
    with closing(Link(Endpoint(hub.last_endpoint.decode()), Bell())) as link:
        eventually(lambda: link.send(m.Ready(models=[], device="cpu")))
        first, *_ = hub.recv_multipart()
        hub.send_multipart([first, bytes(10_000)])

        def is_answered():
            link.send(m.Ready(models=[], device="cpu"))
            while hub.poll(10):
                if (peer := hub.recv_multipart()[0]) != first:
                    hub.send_multipart([peer, *encode(m.Ping())])
            return link.receive(0.05)

        assert eventually(is_answered)[0].header == m.Ping()


def test_a_link_without_a_hub_queues_nothing():
    with closing(Link(Endpoint(f"tcp://127.0.0.1:{free_port()}"), Bell())) as link:
        assert not link.send(m.Ping())
