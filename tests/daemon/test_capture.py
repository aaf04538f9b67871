"""The acquirer's parts: clock, cutter, meter, outbox, and choosing a microphone."""

import logging
import time
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigwatch.errors import InputError
from sigwatch.files.iq import parse_sample_format
from sigwatch.frontend.windows import Geometry, Windower
from sigwatch.signals import Signal
from sigwatch_nodes import logs
from sigwatch_nodes.acquire import outbox as outbox_module
from sigwatch_nodes.acquire.clock import SampleClock
from sigwatch_nodes.acquire.meter import Meter
from sigwatch_nodes.acquire.outbox import Outbox
from sigwatch_nodes.acquire.samples import Cut, Cutter
from sigwatch_nodes.acquire.sources import mic
from sigwatch_nodes.acquire.sources.ring import Ring
from sigwatch_nodes.backoff import Backoff
from sigwatch_nodes.wire.messages import MAX_UNACKNOWLEDGED


def stamp_error_s(clock, taken_at_s):
    """How far the stamp of the latest sample is from the monotonic time at which it was taken."""
    return clock.zero_utc_s - time.time() + time.monotonic() + clock.position_s - taken_at_s


@pytest.mark.parametrize("ppm", [-200, 0, 200])
def test_stamps_follow_a_drifting_crystal_through_jitter(ppm):
    clock, rng, errors_s = SampleClock(), np.random.default_rng(0), []
    for n in range(1, 36_000):  # An hour, in which counting alone would be out by 0.7 s.
        taken_at_s = n * 0.1 / (1 + ppm * 1e-6)
        assert not clock.arrive(0.1, taken_at_s + rng.exponential(0.02), after_loss=False)
        errors_s.append(stamp_error_s(clock, taken_at_s))
    assert np.percentile(np.abs(errors_s), 99) < 0.005
    assert clock.drift_ratio * 1e6 == pytest.approx(ppm, abs=2)


def test_a_step_of_the_system_clock_moves_stamps_and_makes_no_gap(monkeypatch):
    clock, wall = SampleClock(), time.time
    clock.arrive(0.1, 0.1, after_loss=False)
    before_s = clock.zero_utc_s
    monkeypatch.setattr(time, "time", lambda: wall() - 3600)
    assert not any(clock.arrive(0.1, n * 0.1, after_loss=False) for n in range(2, 200))
    assert clock.zero_utc_s - before_s == pytest.approx(-3600, abs=1)


def test_samples_lost_without_a_word_become_a_gap():
    clock = SampleClock()
    gaps = [clock.arrive(0.1, n * 0.1, after_loss=False) for n in range(1, 300) if not 100 <= n < 120]
    assert sum(gaps) == 1
    assert clock.position_s == pytest.approx(29.9)


def test_samples_that_are_only_late_make_no_gap():
    clock = SampleClock()
    arrivals_s = [13.0 if 100 <= n < 130 else n * 0.1 for n in range(1, 300)]
    assert not any(clock.arrive(0.1, now_s, after_loss=False) for now_s in arrivals_s)
    assert clock.position_s == pytest.approx(29.9)


@given(
    st.sampled_from(
        [("cu8", 8e3), ("cs16", 8e3), ("cf32", 8e3), ("s16", 8e3), ("s16", 44.1e3), ("cu8", 20e3)]
    ),
    st.lists(st.integers(1, 3000), min_size=1, max_size=30),
)
def test_blocks_of_any_size_give_the_windows_of_the_whole_file(source, sizes):
    (name, rate_hz), geometry = source, Geometry(8e3, 1000, 300)
    stored = parse_sample_format(name)
    signal, rng = Signal(stored.kind, rate_hz), np.random.default_rng(0)
    raw = rng.bytes(sum(sizes) * stored.sample_bytes)
    raw = rng.standard_normal(2 * sum(sizes), np.float32).tobytes() if name == "cf32" else raw
    whole = Windower(signal, geometry)
    expected = whole.feed(stored.decode(raw)) + whole.flush()

    cutter, ends = Cutter(signal, name, geometry, 0.0), np.cumsum([0, *sizes]) * stored.sample_bytes
    cuts = [cut for a, b in pairwise(ends) for cut in cutter.feed(raw[a:b])] + cutter.flush()
    assert [cut.start_sample for cut in cuts] == [window.start_sample for window in expected]
    for cut, window in zip(cuts, expected, strict=True):
        np.testing.assert_array_equal(parse_sample_format(cut.sample_format).decode(cut.data), window.samples)


def test_iq_leaves_as_the_bytes_that_came_in_and_without_delay():
    cutter, raw = Cutter(Signal("iq", 8e3), "cu8", Geometry(8e3, 100, 50), 1.0), bytes(range(250)) + bytes(50)
    assert cutter.feed(raw[:198]) == []
    assert cutter.feed(raw[198:200]) == [Cut(8000, Signal("iq", 8e3), "cu8", raw[:200])]
    assert [cut.data for cut in cutter.feed(raw[200:])] == [raw[100:]]


def test_values_that_are_not_numbers_become_zero():
    cutter = Cutter(Signal("audio", 8e3), "f32", Geometry(8e3, 4, 4), 0.0)
    (cut,) = cutter.feed(np.array([np.nan, np.inf, 1e30, 0.5], "f4").tobytes())
    assert np.frombuffer(cut.data, "f4").tolist() == [0, 0, 0, 0.5]


def test_the_meter_gives_level_clipping_and_zeros():
    meter = Meter(8e3, "f32")
    meter.add(np.tile(np.float32([1, -0.5, 0, 0]), 2000).tobytes())
    assert (meter.levels.level_dbfs, meter.levels.clipped_ratio, meter.levels.zero_ratio) == (-5.1, 0.25, 0.5)
    assert meter.flat_s == 0


def test_a_dongle_that_repeats_one_sample_is_flat_though_not_silent():
    meter = Meter(250e3, "cu8")
    for _ in range(3):
        meter.add(bytes([200, 127]) * 250_000)
    assert (meter.flat_s, meter.levels.zero_ratio) == (3, 0)
    meter.add(np.random.default_rng(0).bytes(500_000))
    assert meter.flat_s == 0


def fill(outbox, n_windows, n_bytes=4):
    for _ in range(n_windows):
        outbox.put(Cut(outbox.n_cut * 1000, Signal("audio", 1e3), "f32", bytes(n_bytes)), 0, 0.0)


def take(outbox):
    sent = []
    outbox.send(lambda held, _: sent.append(held.sequence) or True)
    return sent


def test_a_backlog_is_bounded_by_age_and_loses_its_oldest():
    outbox = Outbox(30, 1e6)
    fill(outbox, 100)
    assert take(outbox) == list(range(69, 69 + MAX_UNACKNOWLEDGED))


def test_a_backlog_is_bounded_by_bytes(monkeypatch):
    monkeypatch.setattr(outbox_module, "IN_FLIGHT_BYTES", 3000)
    outbox = Outbox(30, 5000)
    fill(outbox, 20, n_bytes=1000)
    assert take(outbox) == [15, 16, 17]
    fill(outbox, 10, n_bytes=1000)  # Those on their way count too.
    outbox.acknowledge(18, resend=False)
    assert take(outbox) == [28, 29]


def test_samples_that_windows_share_are_sent_once_in_a_session():
    outbox, shared = Outbox(30, 1e6), []
    fill(outbox, 3, n_bytes=12_000)
    outbox.put(Cut(3000, Signal("audio", 1e3), "f32", bytes(12_000)), 1, 0.0)  # After a break.
    for n_done in (0, 1):
        outbox.acknowledge(n_done, resend=True)
        outbox.send(lambda _, n_bytes: shared.append(n_bytes) or True)
    assert shared == [0, 8000, 8000, 0, 0, 8000, 0]


def test_what_was_not_acknowledged_is_sent_again_in_a_new_session():
    outbox = Outbox(30, 1e6)
    fill(outbox, 5)
    assert take(outbox) == [0, 1, 2, 3, 4]
    outbox.acknowledge(2, resend=False)
    assert take(outbox) == []
    outbox.acknowledge(3, resend=True)
    assert take(outbox) == [3, 4]


def test_a_new_publisher_gets_the_windows_that_overlap_its_first():
    outbox = Outbox(30, 1e6)
    fill(outbox, 6)
    take(outbox)
    outbox.acknowledge(5, resend=False)
    outbox.acknowledge(outbox.resume_at, resend=True)
    assert take(outbox) == [3, 4, 5]


def test_the_ring_wraps_and_marks_what_it_had_no_room_for():
    ring, frames = Ring(5, 2), np.arange(24, dtype="f4").reshape(12, 2)
    blocks = ring.blocks(channel=2)
    ring.write(frames[:3], after_loss=False)
    ring.write(frames[3:6], after_loss=False)
    first = next(blocks)
    ring.write(frames[6:10], after_loss=False)
    ring.close()
    heard = [(np.frombuffer(block.data, "f4").tolist(), block.after_loss) for block in (first, *blocks)]
    assert heard == [([1, 3, 5], False), ([13, 15, 17, 19], True)]


def microphones(*names):
    return [mic.Microphone(mic.stable_name(name), 1, 48e3, n == 0, n) for n, name in enumerate(names)]


def test_a_microphone_is_found_by_name_whatever_its_card_number():
    wanted = "Yeti: USB Audio (hw:71,0)"
    assert mic.choose(microphones("HDA (hw:70,0)", wanted), wanted).number == 1
    assert mic.choose(microphones("Yeti: USB Audio (hw:70,0)", "HDA (hw:71,0)"), wanted).number == 0


def test_twin_microphones_are_told_apart_by_their_usb_ports(tmp_path, monkeypatch):
    monkeypatch.setattr(mic, "SOUND_CARDS", tmp_path)
    for card, port in enumerate(["1-1.2", "1-1.3"]):
        (tmp_path / f"card{card}").mkdir()
        (tmp_path / f"card{card}" / "device").symlink_to(f"../usb1/{port}/{port}:1.0")
    twins = microphones("Yeti (hw:0,0)", "Yeti (hw:1,0)")
    assert mic.choose(twins, "[usb 1-1.3]").number == 1
    with pytest.raises(InputError, match="matches several"):
        mic.choose(twins, "yeti")


def test_a_missing_microphone_is_never_replaced_by_another():
    with pytest.raises(InputError, match=r"no microphone is named 'Yeti'.*'HDA'"):
        mic.choose(microphones("HDA"), "Yeti")


def test_a_device_is_opened_at_a_rate_and_channel_count_that_it_has():
    class StereoAt16k:
        PortAudioError = OSError

        @staticmethod
        def check_input_settings(_device, n_channels, _dtype, samplerate):
            if (n_channels, samplerate) != (2, 16_000):
                raise OSError

    device = mic.Microphone("card", 2, 44_100, True, 0)
    assert mic._negotiate(StereoAt16k, device, mic.SourceConfig(input="mic")) == (16_000, 2)
    with pytest.raises(InputError, match="cannot record at 48000 Hz"):
        mic._negotiate(StereoAt16k, device, mic.SourceConfig(input="mic", rate_hz=48e3))


def test_backoff_doubles_to_its_cap_and_starts_again_after_a_good_run():
    backoff = Backoff()
    assert [backoff.delay_s(0) for _ in range(8)] == [0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 5, 5]
    assert backoff.delay_s(4) == 1
    assert [backoff.delay_s(60), backoff.delay_s(0)] == [0.1, 0.2]


def test_the_log_holds_back_repeats_and_floods(monkeypatch):
    throttle, now_s = logs.Throttle(), 6000.0
    monkeypatch.setattr(time, "monotonic", lambda: now_s)

    def shown(text):
        record = logging.makeLogRecord({"msg": text})
        return throttle.filter(record) and record.getMessage()

    assert [shown("down") for _ in range(3)] == ["down", False, False]
    now_s += logs.REPEAT_S
    assert shown("down") == "down (and 2 times since last shown)"
    assert sum(bool(shown(f"line {n}")) for n in range(5000)) == logs.MAX_LINES_A_MINUTE - 1
