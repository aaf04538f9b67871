"""Models of format 1 say in every release what they said when they were made. Never make these files anew."""

from pathlib import Path

import pytest

import sigwatch
from support.sounds import scene
from support.transmitters import band

SAMPLES = Path(__file__).parent / "format1"


@pytest.mark.parametrize(
    ("name", "signal", "rate_hz", "scores", "events"),
    [
        (
            "sound",
            scene([(1, "beep"), (6, "sweep")], 9, 16_000),
            16_000,
            {"beep": 0.9999, "hiss": 0.00097, "sweep": 0.99999},
            {"beep": (0.929, 2.043), "sweep": (5.968, 7.059)},
        ),
        (
            "radio",
            band([("meter", 0.1, 0.3, -70e3), ("stranger", 0.6, 0.3, 20e3)], 1, seed=7),
            250e3,
            {"doorbell": 0.0004, "meter": 0.6979},
            {"meter": (0.1, 0.4), "unknown": (0.6, 0.9)},
        ),
    ],
    ids=["sound", "radio"],
)
def test_it_gives_the_same_scores_and_events(name, signal, rate_hz, scores, events):
    result = sigwatch.load(SAMPLES / f"{name}.safetensors").label(signal, rate_hz=rate_hz)
    assert result.scores == pytest.approx(scores, rel=0.02, abs=1e-4)
    assert [event.label for event in result.events] == list(events)
    for event in result.events:
        assert (event.start_s, event.end_s) == pytest.approx(events[event.label], abs=0.03)
