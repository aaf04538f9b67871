"""Reviews: how they are stored and found, and what they keep from expiring."""

import time
from datetime import UTC, datetime

import numpy as np
import pytest
import soundfile as sf

from sigwatch.errors import UsageError
from sigwatch.frontend.windows import Window
from sigwatch.signals import Signal
from sigwatch_nodes.history import browse
from sigwatch_nodes.history.config import ClipsConfig, HistoryConfig
from sigwatch_nodes.history.reader import Query, read_events
from sigwatch_nodes.history.reviews import class_name, read_reviews
from support.services import eventually

SIGNAL = Signal("audio", 8000)
NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, 8000 * 60).astype(np.float32)


def record_clips(p, starts_s):
    for start_s in starts_s:
        p.hear(SIGNAL, NOISE, start_s - 5, start_s + 5)
        p.event(start_s, start_s + 1)
    eventually(lambda: p.metric("clips_saved_total") >= len(starts_s))
    return [record.id for record in p.stored()]


def test_the_trainer_gets_the_latest_word_on_each_clip(publisher, tmp_path):
    assert read_reviews(tmp_path) == []
    p = publisher()
    dog, fox, wind, withdrawn, _ = record_clips(p, [5, 15, 25, 35, 45])
    p.event(500, 501)
    clipless = p.stored()[-1].id
    for event_id, label in [(fox, "cat"), (fox, "fox"), (dog, "dog"), (wind, None), (withdrawn, "dog")]:
        p.recorder.reviews.put(event_id, label)
    p.recorder.reviews.put(clipless, "fox")
    p.recorder.reviews.put("no such event", "fox")
    p.recorder.reviews.withdraw(withdrawn)

    reviews = read_reviews(tmp_path)
    assert [(one.record.id, one.label) for one in reviews] == [(dog, "dog"), (fox, "fox"), (wind, None)]
    assert [one.lead_s for one in reviews] == pytest.approx([2, 2, 2], abs=1e-3)
    assert browse.count_reviews(tmp_path) == {"dog": 1, "fox": 1}

    def found(**query):
        return [entry.record.id for entry in read_events(tmp_path, Query(**query))]

    assert found(labels=["fox"]) == found(review="relabelled") == [fox, clipless]
    assert (found(review="confirmed"), found(review="rejected")) == ([dog], [wind])
    assert len(found(review="none")) == 2


def test_what_is_reviewed_outlives_age_and_quota_until_the_review_is_withdrawn(publisher):
    p = publisher().move(zero_utc_s=time.time() - 86_400)
    kept, _ = record_clips(p, [5, 15])
    p.event(500, 501)
    clipless = p.stored()[-1].id
    p.recorder.reviews.put(kept, None)
    p.recorder.reviews.put(clipless, "fox")
    harsh = {"history": HistoryConfig(keep_days=0.1), "clips": ClipsConfig(quota_mb=0)}
    p.recorder.configure(**harsh)
    eventually(lambda: [record.id for record in p.stored()] == [kept, clipless])
    assert p.entries()[0].clip
    assert p.metric("clips_size_bytes") == 0

    p.recorder.reviews.withdraw(kept)
    p.recorder.configure(**harsh)
    eventually(lambda: [record.id for record in p.stored()] == [clipless])
    assert not list(p.state.glob("clips/*/*"))


def test_a_reviewed_clip_leaves_its_share_of_the_quota_to_new_ones(publisher):
    p = publisher(quota_mb=0.3)  # Two clips fit.
    first, _ = record_clips(p, [5, 15])
    p.recorder.reviews.put(first, "dog")
    both_bytes = p.metric("clips_size_bytes")
    p.recorder.configure(history=HistoryConfig(), clips=ClipsConfig(quota_mb=0.3, min_free_mb=0))
    eventually(lambda: p.metric("clips_size_bytes") < both_bytes)
    record_clips(p, [25])
    eventually(lambda: p.metric("clips_saved_total") == 3)
    assert [bool(entry.clip) for entry in p.entries()] == [True] * 3


def test_a_saved_stretch_is_stored_silently_and_hides_no_detection(publisher):
    p = publisher()
    saved = p.recorder.save(p.origin, SIGNAL, Window(8000, NOISE[8000:88_000]))
    clip = eventually(lambda: p.entries()[0].clip)
    assert sf.read(clip)[0] == pytest.approx(NOISE[8000:88_000], abs=1e-6)
    assert (saved.saved, saved.start_s, saved.end_s, p.announced) == (True, 1, 11, [])
    p.event(4, 5, label="unknown")
    assert [record.state for record in p.announced] == ["started", "finished"]


def test_hours_count_from_the_start_of_the_query_under_the_reviewed_label(publisher, tmp_path):
    midnight = datetime.fromisoformat("2100-05-01T00:00+05:30")
    p = publisher().move(zero_utc_s=midnight.timestamp())
    for start_s in (-1, 0, 10, 3599, 3600, 3601):
        p.event(start_s, start_s + 1)
    p.recorder.reviews.put(p.stored()[2].id, "fox")
    p.recorder.reviews.put(p.stored()[5].id, None)
    one = datetime(2100, 4, 30, 19, 30, tzinfo=UTC)
    counts = browse.count_by_hour(tmp_path, Query(since=midnight))
    assert counts == [(midnight, "dog", 2), (midnight, "fox", 1), (one, "dog", 1)]
    assert browse.count_by_hour(tmp_path, Query(since=midnight, review="rejected")) == [(one, "dog", 1)]


def test_a_name_is_tidied_as_in_a_label_table():
    assert class_name("  Garden\tGATE ") == "garden gate"


@pytest.mark.parametrize("name", ["", " ", "Unknown", "background", "dog;rain", "a\0b", "\x1b[2J", "x" * 65])
def test_a_name_that_no_class_can_have_is_refused(name):
    with pytest.raises(UsageError, match="class"):
        class_name(name)
