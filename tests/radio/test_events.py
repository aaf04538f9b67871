"""How the windows of a transmission are joined."""

import pytest

from sigwatch.detection.readings import Observation, Reading
from sigwatch.detection.tracker import Tracker
from sigwatch.frontend.instances import Band
from sigwatch.manifest import locate, read_manifest

MANIFEST = read_manifest(locate("ism433"))
WHOLE = (0, 0.256)


def events(*windows):
    """Each window holds one transmitter: its score for the first class, its span and its offset."""
    tracker, notices, n_classes = Tracker(MANIFEST), [], len(MANIFEST.classes)
    for n, (score, span_s, offset_hz) in enumerate(windows):
        scores = [score] + [0.0] * (n_classes - 1)
        seen = Observation(scores, [span_s] * n_classes, span_s, 1.0, Band(offset_hz, 2e3, 30))
        notices += tracker.push(Reading(0.192 * n, 0.192 * n + 0.256, [seen]))
    finished = [notice.event for notice in notices + tracker.flush() if notice.finished]
    return [(event.label != "unknown", event.start_s, event.end_s) for event in finished]


def test_scraps_too_short_to_name_belong_to_the_event():
    assert events((0, (0.15, 0.256), 0), (1, WHOLE, 0), (0, (0, 0.1), 0)) == [(True, 0.15, 0.484)]


def test_a_stranger_that_follows_on_the_same_frequency_does_not_prolong_it():
    assert events((1, WHOLE, 0), *[(0, WHOLE, 0)] * 4) == [(True, 0, 0.256), (False, 0.384, 1.024)]


@pytest.mark.parametrize(("drift_hz", "n_events"), [(4e3, 1), (20e3, 2)])
def test_a_carrier_may_drift_a_little(drift_hz, n_events):
    assert len(events((1, WHOLE, 0), (1, WHOLE, drift_hz))) == n_events
