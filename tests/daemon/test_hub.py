"""A real publisher, with the test playing its acquirers and analysers over real sockets."""

import time
from contextlib import ExitStack, closing

import numpy as np
import pytest
import zmq

from sigwatch.detection.readings import Observation
from sigwatch.signals import Signal
from sigwatch_nodes.wire import messages as m
from sigwatch_nodes.wire.codec import MAX_BUFFER_BYTES, PROTOCOL, decode, encode
from support.daemon import Daemon, Listener
from support.services import free_port

SOURCES = (
    "order",
    "events",
    "lost",
    "poison",
    "one",
    "two",
    "junk",
    "again",
    "cut",
    "part",
    "clash",
    "probe",
)
BEEP = [Observation([0.99, 0.0, 0.0], [(1.0, 2.0)] * 3, (1.0, 2.0), 0.0)]


class Peer:
    def __init__(self, address):
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.linger, self.socket.rcvtimeo = 0, 60_000
        self.socket.connect(address)

    def send(self, header, *buffers):
        self.socket.send_multipart(encode(header, buffers))

    def receive(self):
        return decode(self.socket.recv_multipart())


class Analyser(Peer):
    def take(self):
        """The next job, and the sequence number that each of its windows is filled with."""
        while not isinstance((parcel := self.receive()).header, m.Job):
            pass
        return parcel.header, [int(np.frombuffer(buffer, "f4")[0]) for buffer in parcel.buffers]

    def join(self, fingerprint):
        self.send(m.Ready(models=[fingerprint], device="cpu"))
        self.receive()
        return self

    def answer(self, job, observations=()):
        self.send(m.Scores(job=job.id, observations=[list(observations)] * len(job.sample_formats)))

    def work(self, n_windows, observations=()):
        while n_windows > 0:
            job, sequences = self.take()
            self.answer(job, observations)
            n_windows -= len(sequences)


class Acquirer(Peer):
    def report(self, source, stream="x", *, wait=True, **fields):
        self.send(m.Report(source=source, stream=stream, state="up", signal=Signal("audio", 8e3), **fields))
        self.grant = self.receive().header
        while wait and not isinstance(self.grant, m.Grant):
            self.grant = self.receive().header
        return self

    def window(self, sequence, *, hops=None, segment=0, n_shared=0):
        geometry = self.grant.geometry
        stamp = m.Stamp(
            source=self.grant.source,
            session=self.grant.session,
            sequence=sequence,
            segment=segment,
            start_sample=(sequence if hops is None else hops) * geometry.hop_samples,
            zero_utc_s=time.time() - 1000,
            signal=Signal("audio", geometry.rate_hz),
            sample_format="f32",
            n_shared_bytes=4 * n_shared,
        )
        self.send(stamp, np.full(geometry.window_samples - n_shared, sequence, "f4").tobytes())

    def wait_until_done(self, n_done):
        while getattr(self.receive().header, "n_done", 0) < n_done:
            pass

    def wait_until_read(self):
        """Messages are handled in order, so the answer to a report comes after all that went before it."""
        self.report(self.grant.source, self.grant.stream)


@pytest.fixture(scope="module")
def publisher(tmp_path_factory, toy_model):
    folder = tmp_path_factory.mktemp("hub")
    hub, pub = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    tables = "".join(f'[sources.{name}]\ninput = "mic"\nmodel = "{toy_model}"\n' for name in SOURCES)
    (folder / "a.toml").write_text(f'hub = "{hub}"\npub = "{pub}"\nclips.enabled = false\n{tables}')
    with Listener(pub) as listener, Daemon(folder, folder / "a.toml", command=("node", "publish")) as daemon:
        daemon.hub, daemon.listener = hub, listener
        daemon.fingerprint = daemon.source("one")["model"]["fingerprint"]

        first = Analyser(hub)
        first.send(m.Ready(models=[], device="cpu"))
        while not isinstance((parcel := first.receive()).header, m.Load):
            pass
        assert parcel == (m.Load(model=daemon.fingerprint), [toy_model.read_bytes()])
        first.join(daemon.fingerprint)
        with closing((probe := Acquirer(hub)).socket):  # No source is granted until an analyser is ready.
            daemon.wait_for(lambda: isinstance(probe.report("probe", wait=False).grant, m.Grant))
        daemon.wait_for(lambda: daemon.metric("sigwatch_analysers") == 1)
        first.socket.close()
        yield daemon


@pytest.fixture
def connect(publisher):
    """Connects an analyser or, given a source, its acquirer. No earlier test's analyser is left."""
    publisher.wait_for(lambda: publisher.metric("sigwatch_analysers") == 0)
    with ExitStack() as sockets:

        def connect(source=None, **fields):
            peer = (Acquirer if source else Analyser)(publisher.hub)
            sockets.callback(peer.socket.close)
            if source:
                return peer.report(source, **fields)
            n_before = publisher.metric("sigwatch_analysers")
            peer.join(publisher.fingerprint)
            publisher.wait_for(lambda: publisher.metric("sigwatch_analysers") > n_before)
            return peer

        yield connect


def heard(publisher, kind, source, n_messages):
    def enough():
        messages = [message for message in publisher.listener[kind] if message["source"] == source]
        return len(messages) >= n_messages and messages

    return publisher.wait_for(enough)


def test_results_are_published_in_order_and_a_dead_analysers_window_is_dealt_again(publisher, connect):
    doomed, source = connect(), connect("order")
    source.window(0)
    assert doomed.take()[1] == [0]
    survivor = connect()
    source.window(1)
    survivor.work(1)
    doomed.socket.close()
    job, sequences = survivor.take()
    assert sequences == [0]
    assert publisher.metric("sigwatch_windows_total", source="order") == 0
    survivor.answer(job)
    assert [window["sequence"] for window in heard(publisher, "window", "order", 2)] == [0, 1]


def test_an_event_is_announced_when_it_starts_and_when_its_source_is_lost(publisher, connect):
    analyser, source = connect(), connect("events")
    source.window(0)
    analyser.work(1, BEEP)
    publisher.wait_for(lambda: publisher.metric("sigwatch_events_open", source="events", label="beep"))
    assert publisher.metric("sigwatch_detections_total", source="events", label="beep") == 1
    source.socket.close()
    started, finished = heard(publisher, "event", "events", 2)
    assert (started["state"], finished["state"], finished["id"]) == ("started", "finished", started["id"])
    publisher.wait_for(lambda: finished in publisher.events)
    assert started not in publisher.events


def test_every_lost_window_is_counted_and_marked(publisher, connect):
    analyser, source = connect(), connect("lost")
    for sequence in (0, 2, 12):  # The first hole is covered by the overlap of its neighbours.
        source.window(sequence)
    source.window(13, hops=20, segment=1)
    analyser.work(4)
    source.wait_until_done(14)
    source.report("lost", n_overflows=2)
    publisher.wait_for(lambda: publisher.metric("sigwatch_source_overflows_total", source="lost") == 2)

    gaps = heard(publisher, "gap", "lost", 3)
    assert [(gap["dropped"]["overload"], gap["dropped"]["gap"]) for gap in gaps] == [(1, 0), (9, 0), (0, 7)]
    metrics = publisher.metrics()
    dropped = {
        r: metrics("sigwatch_windows_dropped_total", source="lost", reason=r) for r in gaps[0]["dropped"]
    }
    assert dropped == {"overload": 10, "gap": 7, "failed": 0}
    assert metrics("sigwatch_windows_total", source="lost") == 4
    assert metrics("sigwatch_source_gaps_total", source="lost") == 2
    assert 10 < metrics("sigwatch_source_gap_seconds_total", source="lost") < 14


def test_a_window_that_cannot_be_analysed_is_given_up_alone(publisher, connect):
    source = connect("poison")
    for sequence in range(3):
        source.window(sequence)
    source.wait_until_read()
    analyser, batches = connect(), []
    for _ in range(5):
        job, sequences = analyser.take()
        batches.append(sequences)
        if 1 in sequences:
            analyser.send(m.Failed(job=job.id, problem="test"))
            analyser.send(m.Ready(models=[publisher.fingerprint], device="cpu"))
        else:
            analyser.answer(job)
    assert batches == [[0, 1, 2], [0], [1], [1], [2]]
    source.wait_until_done(3)
    assert publisher.metric("sigwatch_windows_total", source="poison") == 2
    assert publisher.metric("sigwatch_windows_dropped_total", source="poison", reason="failed") == 1


def test_a_backlog_is_batched_across_sources_and_shows_as_lag(publisher, connect):
    for sequence, name in enumerate(("one", "two")):
        source = connect(name, n_done=sequence)
        source.window(sequence)
        source.wait_until_read()
    publisher.wait_for(lambda: publisher.metric("sigwatch_lag_seconds", source="one") > 900)
    analyser = connect()
    job, sequences = analyser.take()
    assert sequences == [0, 1]
    analyser.answer(job)
    source.wait_until_done(2)


def test_bad_messages_are_counted_and_the_hub_keeps_receiving(publisher, connect):
    analyser, source = connect(), connect("junk")
    reasons, before = ("malformed", "version", "oversized", "unexpected"), publisher.metrics()
    source.socket.send_multipart([b"junk"])
    source.socket.send_multipart([b"sigwatch/99", b"{}"])
    source.socket.send_multipart([PROTOCOL, b'{"type": "ping"}', bytes(MAX_BUFFER_BYTES + 1)])
    source.send(m.Report(source="stranger", stream="x", state="up"))
    source.window(0)
    job, _ = analyser.take()
    analyser.answer(job, [Observation([0.5], [(0, 1)], (0, 1), 0)])  # One class, where the model has three.
    analyser.send(m.Ready(models=[publisher.fingerprint], device="cpu"))
    analyser.work(1)
    source.wait_until_done(1)
    name, after = "sigwatch_messages_rejected_total", publisher.metrics()
    assert [after(name, reason=reason) - before(name, reason=reason) for reason in reasons] == [2, 1, 1, 1]


def test_windows_sent_again_after_a_reconnection_count_once(publisher, connect):
    before = connect("again")
    before.window(0)
    before.wait_until_read()
    after = connect("again")
    assert after.grant.session != before.grant.session
    before.window(5)  # Still on its way, from the old session.
    for sequence in (0, 1):
        after.window(sequence)
    connect().work(2)
    after.wait_until_done(2)
    assert publisher.metric("sigwatch_windows_total", source="again") == 2
    assert publisher.metric("sigwatch_windows_dropped_total", source="again") == 0


def test_a_window_over_a_new_connection_waits_for_those_lost_with_the_old(publisher, connect):
    before = connect("cut")
    with closing((after := Acquirer(publisher.hub)).socket):
        after.grant = before.grant
        after.window(2)
        after.wait_until_read()
        for sequence in range(3):
            after.window(sequence)
        connect().work(3)
        after.wait_until_done(3)
    assert publisher.metric("sigwatch_windows_dropped_total", source="cut") == 0


def test_a_window_is_completed_from_the_one_before_or_asked_for_again(connect):
    analyser, source = connect(), connect("part")
    source.window(0)
    analyser.work(1)
    source.window(1, n_shared=100)
    while not isinstance((parcel := analyser.receive()).header, m.Job):
        pass
    samples = np.frombuffer(parcel.buffers[0], "f4")
    assert samples.tolist() == [0] * 100 + [1] * (source.grant.geometry.window_samples - 100)
    analyser.answer(parcel.header)
    source.wait_until_done(2)
    session = source.grant.session
    source.window(3, n_shared=100)
    assert source.report("part").grant.session != session


def test_a_second_acquirer_cannot_take_a_source_from_the_first(connect):
    assert isinstance(connect("clash").grant, m.Grant)
    assert connect("clash", stream="y", wait=False).grant == m.Ping()
