"""A source's thread, with a scripted device in place of hardware."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest

from sigwatch.errors import InputError
from sigwatch.frontend.windows import Geometry
from sigwatch.signals import Signal
from sigwatch_nodes.acquire.feed import Feed
from sigwatch_nodes.acquire.sources.driver import Block, Capture, Driver
from sigwatch_nodes.config.source import SourceConfig
from sigwatch_nodes.wire.messages import Grant
from support.services import eventually

SIGNAL = Signal("audio", 1000)
NOISE, SILENCE = np.random.default_rng(0).bytes(2000), bytes(2000)  # A second of each.


@pytest.fixture
def play():
    """Runs a feed whose device gives the next script at each opening, and returns it when all are played."""
    played, done = threading.Event(), threading.Event()

    def blocks(script, is_last):
        for item in script:
            if isinstance(item, Exception):
                raise item
            yield item
        if is_last:
            played.set()
            done.wait()

    def play(*scripts):
        remaining = list(scripts)

        @contextmanager
        def open_device(_):
            yield Capture(SIGNAL, "s16", blocks(remaining.pop(0), not remaining))

        feed = Feed("a", SourceConfig(input="mic"), Driver(open=open_device, kind="audio"), "x", lambda: None)
        feeds.append(feed)
        geometry = Geometry(1000, 1000, 1000)
        feed.accept(Grant(source="a", stream="x", session="s", n_done=0, signal=SIGNAL, geometry=geometry))
        assert played.wait(60)
        return feed

    feeds = []
    yield play
    feeds[0].stop()
    done.set()
    eventually(lambda: not feeds[0].is_running)


def windows(feed):
    sent = []
    feed.outbox.send(lambda held, _: sent.append((held.segment, held.cut.data)) or True)
    return sent


def test_an_overflow_is_counted_and_no_window_spans_it(play):
    feed = play([Block(NOISE[:1001]), Block(NOISE[1001:]), Block(NOISE[:500]), Block(NOISE, after_loss=True)])
    assert windows(feed) == [(0, NOISE), (0, NOISE[500:] + NOISE[:500]), (1, NOISE)]
    assert feed.report().n_overflows == 1


@pytest.mark.parametrize("failure", [InputError("unplugged"), OSError("reset"), KeyError("a driver's bug")])
def test_a_device_that_fails_is_opened_again_and_the_break_is_marked(play, failure):
    feed = play([Block(NOISE), failure], [Block(NOISE)])
    assert windows(feed) == [(0, NOISE), (1, NOISE)]
    assert (feed.report().state, feed.report().problem) == ("up", None)


@pytest.mark.parametrize(("then", "state"), [(SILENCE, "flat"), (NOISE, "up")], ids=["flat", "cured"])
def test_a_device_that_stays_flat_for_a_minute_is_opened_again(play, caplog, then, state):
    feed = play([*[Block(SILENCE)] * 60, AssertionError("read for too long")], [Block(then)])
    assert (feed.report().state, caplog.text) == (state, "")
