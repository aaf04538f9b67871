import pytest

from sigwatch.detection.readings import Observation, Reading
from sigwatch.detection.tracker import Rule, Tracker
from sigwatch.frontend.audio import AudioFrontEnd
from sigwatch.frontend.instances import Band
from sigwatch.manifest import Manifest

MANIFEST = Manifest(
    format_version=1,
    name="two",
    classes=("dog", "rain"),
    thresholds=(0.6, 0.5),
    frontend=AudioFrontEnd(),
    owners=(0, 1),
    depth=1,
    step=1.0,
    max_pause_s=0.0,
    provenance={},
)


def seen(dog=0.0, rain=0.0, span_s=(0.0, 3.0), salience=0.0, band=None):
    return Observation([dog, rain], [span_s, span_s], span_s, salience, band)


def notices(*windows, **options):
    """Windows of 3 s, one a second. Each is an observation, a list of them, or None when idle."""
    tracker, found = Tracker(MANIFEST, **options), []
    for second, window in enumerate(windows):
        observations = window if isinstance(window, list) else [window] if window else []
        found += [(second, notice) for notice in tracker.push(Reading(second, second + 3, observations))]
    return found + [("end", notice) for notice in tracker.flush()]


def events(*windows, **options):
    finished = [notice.event for _, notice in notices(*windows, **options) if notice.finished]
    return [(event.label, event.start_s, event.end_s) for event in finished]


def test_one_sound_in_three_windows_is_one_event_announced_at_once():
    bark = [
        seen(dog=0.7, span_s=(2.2, 2.6)),
        seen(dog=0.9, span_s=(1.2, 1.6)),
        seen(dog=0.8, span_s=(0.2, 0.6)),
    ]
    (first, started), (last, ended) = notices(*bark, None, None)
    assert (first, started.finished, last, ended.finished) == (0, False, 3, True)
    assert started.serial == ended.serial
    assert (ended.event.start_s, ended.event.end_s, ended.event.score, ended.event.threshold) == (
        2.2,
        2.6,
        0.9,
        0.6,
    )


def test_a_score_too_low_to_open_an_event_keeps_one_going():
    assert events(*[seen(dog=0.4)] * 6) == []
    assert events(seen(dog=0.6), *[seen(dog=0.4)] * 5) == [("dog", 0, 8)]
    assert events(seen(dog=0.6), *[seen(dog=0.3)] * 5, seen(dog=0.6)) == [("dog", 0, 3), ("dog", 6, 9)]


def test_rules_overrule_the_model_and_drop_short_events():
    short = seen(dog=0.9, rain=0.3, span_s=(1.0, 1.5))
    assert events(short, rules={"dog": Rule(0.6, min_duration_s=1), "rain": Rule(0.2)}) == [("rain", 1, 1.5)]


def test_activity_that_no_window_names_is_one_unknown_event():
    spans_s = [(2.0, 3.0), (1.0, 3.0), (0.0, 3.0), (0.0, 2.0)]
    assert events(*[seen(salience=0.8, span_s=span_s) for span_s in spans_s], None) == [("unknown", 2, 5)]
    assert events(seen(salience=0.4)) == []


def test_the_edges_of_a_known_sound_are_never_announced_as_unknown():
    edge, middle = seen(salience=0.9, span_s=(2.8, 3.0)), seen(dog=0.9, salience=0.9, span_s=(1.8, 2.5))
    found = notices(edge, middle, None, seen(salience=0.9, span_s=(0.0, 0.5)), None)
    assert {notice.event.label for _, notice in found} == {"dog"}


def test_transmitters_at_different_frequencies_are_different_events():
    low, high = Band(-50e3, 8e3, 20.0), Band(70e3, 8e3, 12.0)
    window = [seen(dog=0.9, band=low), seen(dog=0.8, band=high), seen(salience=0.7, band=Band(0.0, 8e3, 9.0))]
    finished = [notice.event for _, notice in notices(window, window, centre_hz=433e6) if notice.finished]
    assert [(event.label, event.centre_hz) for event in finished] == [
        ("dog", 432.95e6),
        ("dog", 433.07e6),
        ("unknown", 433e6),
    ]


def test_scores_below_the_threshold_are_visible():
    tracker = Tracker(MANIFEST)
    tracker.push(Reading(0, 3, [seen(dog=0.3, rain=0.1)]))
    tracker.push(Reading(1, 4, [seen(dog=0.2, rain=0.15)]))
    assert tracker.scores == pytest.approx({"dog": 0.2, "rain": 0.15})
    assert tracker.peaks == pytest.approx({"dog": 0.3, "rain": 0.15})


@pytest.mark.parametrize(
    ("dog_s", "tail_s", "labels"),
    [
        (0.95, 0.05, ["dog"]),
        (0.75, 0.2, ["dog"]),
        (0.95, 1.0, ["dog", "unknown"]),
        (0.5, 0.05, ["dog", "unknown"]),
    ],
)
def test_the_tail_of_a_known_sound_is_not_unknown(dog_s, tail_s, labels):
    found = events(seen(dog=0.9, span_s=(0.0, dog_s)), seen(salience=0.9, span_s=(0.0, tail_s)), None, None)
    assert [label for label, *_ in found] == labels
