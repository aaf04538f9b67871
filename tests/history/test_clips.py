"""Clips hold exactly the signal around an event, and stay within their limits."""

import threading
import time
import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest
import sigmf
import soundfile

from sigwatch.files.recordings import open_recording
from sigwatch.frontend.windows import Window
from sigwatch.signals import Signal
from sigwatch_nodes.history import clips, keeper
from sigwatch_nodes.history.config import ClipsConfig, HistoryConfig
from support.services import eventually

RATE = 8000
SOUND = Signal("audio", RATE)
NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, 60 * RATE).astype(np.float32)
FIVE_SECONDS_MB = 0.125


def record_events(p, starts_s):
    """Events of one second, 5 s or more apart, so each has a clip of five."""
    for start_s in starts_s:
        p.hear(SOUND, NOISE, start_s - 2, start_s + 3)
        p.event(start_s, start_s + 1)


def assert_holds(path, from_s, to_s):
    samples, rate_hz = soundfile.read(path)
    assert (rate_hz, soundfile.info(path).format) == (RATE, "FLAC")
    np.testing.assert_allclose(samples, NOISE[int(from_s * RATE) : int(to_s * RATE)], atol=2**-22)


def files(folder):
    return sorted(path for path in (folder / "clips").rglob("*") if path.is_file())


@pytest.mark.parametrize(("span_s", "clip_s"), [((30.25, 31.5), (28.25, 33.5)), ((0.5, 1), (0, 3))])
def test_a_clip_is_the_event_and_its_surroundings(publisher, span_s, clip_s):
    p = publisher()
    noticed_s = int(span_s[0]) + 3
    p.hear(SOUND, NOISE, 0, noticed_s)
    notice = p.start(*span_s)
    p.hear(SOUND, NOISE, noticed_s, noticed_s + 3)
    p.finish(notice)
    assert_holds(eventually(lambda: p.entries()[0].clip), *clip_s)


def test_an_endless_event_gets_one_clip_of_bounded_length_without_waiting_for_its_end(publisher, tmp_path):
    p = publisher(max_length_s=7.5)
    p.hear(SOUND, NOISE, 0, 6)
    notice = p.start(5, 6)
    p.hear(SOUND, NOISE, 6, 60)
    assert_holds(eventually(lambda: p.entries()[0].clip), 3, 10.5)
    p.finish(notice, end_s=58)
    p.recorder.close()
    assert len(files(tmp_path)) == 1


def test_a_clip_never_spans_a_gap(publisher):
    p = publisher()
    p.hear(SOUND, NOISE, 0, 6)
    before = p.start(5, 6)
    p.hear(SOUND, NOISE, 9, 13)
    p.finish(before)
    p.event(8, 9)
    p.recorder.close()
    first, second = p.entries()
    assert_holds(first.clip, 3, 6)
    assert_holds(second.clip, 7, 11)


def test_windows_seen_again_supply_the_clip_that_a_crash_lost_and_no_second_one(publisher, tmp_path):
    crashed = publisher()
    record_events(crashed, [5])
    crashed.start(15, 16)
    eventually(lambda: files(tmp_path) and crashed.metric("clips_saved_total"))
    restarted = publisher()
    record_events(restarted, [5, 15])
    restarted.recorder.close()
    assert [entry.clip for entry in restarted.entries()] == files(tmp_path)
    assert_holds(files(tmp_path)[1], 13, 18)


def test_an_iq_clip_is_valid_sigmf_that_reads_back_as_the_live_samples(publisher):
    radio, samples = Signal("iq", RATE, 433.92e6), NOISE.view(np.complex64)
    p = publisher(iq_pre_roll_s=0.25)
    p.hear(radio, samples, 0, 6)
    p.event(4, 4.5, "remote", offset_hz=1000.0, bandwidth_hz=500.0)
    path = eventually(lambda: p.entries()[0].clip)

    with open_recording(path) as recording:
        assert recording.signal == radio
        np.testing.assert_array_equal(np.concatenate(list(recording.blocks())), samples[30_000:38_000])
    theirs = sigmf.sigmffile.fromfile(str(path))
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), samples[30_000:38_000])
    assert theirs.get_annotations() == [
        {
            "core:sample_start": 2000,
            "core:sample_count": 4000,
            "core:label": "remote",
            "core:freq_lower_edge": 433_920_750,
            "core:freq_upper_edge": 433_921_250,
        }
    ]
    began = datetime.fromisoformat(theirs.get_captures()[0]["core:datetime"])
    assert p.announced[-1].start_utc - began == timedelta(seconds=0.25)


def test_samples_beyond_full_scale_do_not_wrap(publisher):
    p = publisher()
    p.hear(SOUND, NOISE * 4, 0, 3)
    p.event(1, 2)
    samples, _ = soundfile.read(eventually(lambda: p.entries()[0].clip))
    np.testing.assert_allclose(samples, np.clip(NOISE[: 3 * RATE] * 4, -1, 1), atol=2**-22)


@pytest.mark.parametrize("name", ["../../up", "a/b\0c", "犬" * 200, "CON: <b>=1+1.mp3"])
def test_any_name_gives_a_file_inside_the_folder(publisher, tmp_path, name):
    p = publisher().move(source=name)
    p.hear(SOUND, NOISE, 0, 3)
    p.event(1, 2, name)
    [entry] = eventually(lambda: [entry for entry in p.entries() if entry.clip])
    assert entry.clip.resolve().parents[1] == tmp_path / "clips"
    assert entry.record.label == name


def test_an_hour_of_windows_takes_no_more_memory_than_a_clip(publisher):
    p = publisher()
    tracemalloc.start()
    for second in range(3600):
        p.recorder.hear(p.origin, SOUND, Window(second * RATE, NOISE[: 3 * RATE].copy()))
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 20 * RATE * 4 < held_bytes < 40 * RATE * 4


def test_switched_off_nothing_is_recorded_not_even_as_pre_roll(publisher, tmp_path):
    p = publisher(enabled=False)
    record_events(p, [5])
    p.recorder.configure(history=HistoryConfig(), clips=ClipsConfig(pre_roll_s=10, min_free_mb=0))
    p.hear(SOUND, NOISE, 12, 15)
    p.event(12, 13)
    eventually(lambda: p.metric("clips_saved_total"))
    p.start(14, 15)
    p.recorder.configure(history=HistoryConfig(), clips=ClipsConfig(enabled=False))
    record_events(p, [40])
    p.recorder.close()
    [only] = files(tmp_path)
    assert_holds(only, 10, 15)
    assert len(p.stored()) == 4


def test_the_quota_holds_by_deleting_the_oldest_also_across_a_restart(publisher, tmp_path):
    quota_mb = 3.5 * FIVE_SECONDS_MB
    for starts_s in ([5, 10, 15, 20], [25, 30]):
        p = publisher(quota_mb=quota_mb)
        record_events(p, starts_s)
        p.recorder.close()
    assert [entry.record.start_s for entry in p.entries() if entry.clip] == [20, 25, 30]
    assert (
        sum(path.stat().st_size for path in files(tmp_path)) <= p.metric("clips_size_bytes") <= quota_mb * 1e6
    )
    assert len(p.stored()) == 6


def test_a_clip_larger_than_the_quota_is_dropped_and_displaces_nothing(publisher):
    p = publisher(quota_mb=1.5 * FIVE_SECONDS_MB)
    record_events(p, [5])
    p.hear(SOUND, NOISE, 8, 25)
    p.event(10, 22)
    p.recorder.close()
    assert [bool(entry.clip) for entry in p.entries()] == [True, False]
    assert p.metric("clips_dropped_total", reason="quota") == 1


def test_clean_up_goes_by_the_database_and_carries_on_past_bad_files(publisher, tmp_path):
    p = publisher()
    record_events(p.move(zero_utc_s=time.time() - 10 * 86_400), [5, 10, 15])
    record_events(p.move(zero_utc_s=time.time()), [20])
    eventually(lambda: p.metric("clips_saved_total") == 4)
    stuck, missing, expired, recent = (entry.clip for entry in p.entries())
    stuck.unlink()
    stuck.mkdir()
    missing.unlink()
    stranger = stuck.with_name("not-a-time.mp3")
    stranger.touch()

    p.recorder.configure(history=HistoryConfig(), clips=ClipsConfig(keep_days=7))
    eventually(lambda: len(p.sql("SELECT * FROM clips")) == 2)
    assert not expired.exists()
    assert files(tmp_path) == [stranger, recent]
    assert p.metric("clips_cleanup_failures_total") == 1

    stuck.rmdir()
    p.recorder.configure(history=HistoryConfig(keep_days=7), clips=ClipsConfig())
    eventually(lambda: [entry.clip for entry in p.entries()] == [recent])


def test_a_stalled_disk_holds_up_no_event_and_shows_no_half_written_clip(publisher, tmp_path, monkeypatch):
    stalled, released = threading.Event(), threading.Event()
    monkeypatch.setattr(clips.os, "fsync", lambda _: (stalled.set(), released.wait()))
    monkeypatch.setattr(keeper, "MAX_QUEUED_BYTES", 2 * 5 * RATE * 4)
    p = publisher()
    record_events(p, [5])
    eventually(stalled.is_set)
    record_events(p, [10, 15, 20, 25])
    assert len(p.stored()) == 5
    assert not list(tmp_path.rglob("*.flac"))
    assert p.metric("clips_dropped_total", reason="backlog") == 2
    released.set()
    eventually(lambda: len(list(tmp_path.rglob("*.flac"))) == 3)
