"""A run that goes to a train node, with the test carrying the messages."""

from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np
import pytest

from sigwatch.signals import Signal
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.control import Control, Orders
from sigwatch_nodes.train import desk as desk_module
from sigwatch_nodes.train import node
from sigwatch_nodes.train.material import Item
from sigwatch_nodes.train.orders import Order, failure
from sigwatch_nodes.wire import messages as m
from support.services import eventually

SAMPLES = np.random.default_rng(0).normal(0, 0.1, 2_000_000).astype("f4").view("c8")


class Errand:
    """A desk with an order for a span of a capture, and for a file that has gone."""

    def __init__(self, folder, pool):
        self.sent, self.desk = [], desk_module.Desk(lambda _, *parcel: self.sent.append(parcel) or True)
        SAMPLES.tofile(path := folder / "g001_433.92M_250k.cf32")
        items = [
            Item(key="gone", origin="review", path=bytes(folder / "gone.flac")),
            Item(key="span", origin="folder", path=bytes(path), span_s=(1.0, 4.0)),
        ]
        order = Order(parent=b"model", items=items, learned=frozenset())
        assert self.desk.carry_out(order, print) is None  # No node has come yet.
        self.desk.hear(b"node", m.Standby(), [])
        self.result = pool.submit(self.desk.carry_out, order, print)
        eventually(lambda: self.desk.hear(b"node", m.Standby(), []) or self.parcels)
        self.run = self.parcels[0][0].run

    @property
    def parcels(self):
        return [parcel for parcel in self.sent if isinstance(parcel[0], m.Piece | m.Task)]

    def fetch_all(self):
        def has_task():
            self.desk.hear(b"node", m.Standby(run=self.run, n_received=len(self.parcels)), [])
            return isinstance(self.parcels[-1][0], m.Task)

        eventually(has_task)


@pytest.fixture
def errand(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        yield Errand(tmp_path, pool)


def test_the_node_gets_the_samples_and_may_reconnect_while_it_trains(errand, monkeypatch):
    for _ in range(3):
        errand.desk.hear(b"node", m.Standby(run=errand.run), [])
    assert len(errand.parcels) <= desk_module.MAX_IN_FLIGHT
    errand.fetch_all()

    orders, ending = [], failure("as arranged")
    monkeypatch.setattr(node, "carry_out", lambda order, *_: orders.append(order) or ending)
    run = node._Run(errand.run, Control(Orders(config=Config())))
    for header, (data,) in errand.parcels:
        run.take(header, data)
    [item] = eventually(lambda: orders)[0].items
    with item.example.open() as recording:
        assert recording.signal == Signal("iq", 250e3, 433.92e6)
        np.testing.assert_array_equal(np.concatenate(list(recording.blocks())), SAMPLES[250_000:])
    run.drop()
    assert not item.example.path.parent.exists()

    errand.desk.hear(b"again", m.Standby(run=errand.run, n_received=run.n_received), [])
    errand.desk.hear(b"again", m.Done(run=errand.run), [msgspec.msgpack.encode(ending)])
    assert errand.result.result().instead.reason == "as arranged"
    errand.desk.hear(b"again", m.Standby(run=errand.run), [])
    assert (m.Release(run=errand.run), ()) in errand.sent


def test_a_node_that_has_missed_a_piece_is_given_up(errand):
    errand.desk.hear(b"again", m.Standby(run=errand.run, n_received=0), [])
    assert errand.result.result(10) is None


def test_a_node_that_falls_silent_is_given_up(errand, monkeypatch):
    errand.fetch_all()
    monkeypatch.setattr(desk_module, "PATIENCE_S", 0.0)
    assert errand.result.result(10) is None
