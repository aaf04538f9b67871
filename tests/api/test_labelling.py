import subprocess
import sys

import numpy as np
import pytest
import soundfile as sf
import soxr

import sigwatch
from support.sounds import scene

PLAYED = [(2.0, "beep"), (8.0, "sweep"), (14.0, "hiss"), (20.0, "beep"), (20.3, "sweep")]


@pytest.fixture(scope="module")
def model(toy_model):
    return sigwatch.load(toy_model)


@pytest.mark.parametrize(("rate_hz", "gain"), [(44_100, 1.0), (8000, 1.0), (96_000, 0.1)])
def test_sounds_are_named_and_placed_also_when_they_overlap(model, rate_hz, gain):
    result = model.label(gain * soxr.resample(scene(PLAYED, 26, 44_100), 44_100, rate_hz), rate_hz=rate_hz)
    assert [event.label for event in result.events] == [name for _, name in PLAYED]
    for event, (start_s, _) in zip(result.events, PLAYED, strict=True):
        assert (event.start_s, event.end_s) == pytest.approx((start_s, start_s + 1), abs=0.4)
    assert sorted(result.labels) == sorted(result.scores) == list(model.classes)
    assert result.duration_s == 26


def test_a_file_an_array_and_a_stream_of_odd_blocks_agree(model, tmp_path):
    samples = (scene(PLAYED, 26, 44_100) * 32768).astype(np.int16)
    sf.write(tmp_path / "scene.wav", samples, 44_100)
    stream = model.stream(44_100)
    blocks = np.split(samples, np.sort(np.random.default_rng(0).integers(len(samples), size=90)))
    streamed = [event for block in blocks for event in stream.feed(block)] + stream.close()
    expected = model.label(tmp_path / "scene.wav").events
    assert len(expected) == len(PLAYED)
    for events in (
        model.label(samples, rate_hz=44_100).events,
        sorted(streamed, key=lambda event: event.start_s),
    ):
        assert [(e.label, e.start_s, e.end_s) for e in events] == [
            (e.label, e.start_s, e.end_s) for e in expected
        ]
        assert [e.score for e in events] == pytest.approx([e.score for e in expected], abs=1e-5)


@pytest.mark.parametrize("level", [0, 1e-4, 3e-3])
def test_an_empty_room_gives_no_event(model, level):
    result = model.label(level * np.random.default_rng(0).standard_normal(30 * 16_000), rate_hz=16_000)
    assert (result.events, result.labels) == ([], [])
    assert sorted(result.scores) == list(model.classes)


def test_a_recording_shorter_than_a_window_is_labelled(model):
    (event,) = model.label(scene([(0, "sweep")], 1, 16_000), rate_hz=16_000).events
    assert event.label == "sweep"
    assert 0 <= event.start_s < event.end_s <= 1


@pytest.mark.parametrize(
    ("samples", "rate_hz", "message"),
    [
        (np.zeros(100), None, "give rate_hz"),
        (np.zeros(100), 0, "outside the range"),
        (np.zeros(100), float("nan"), "outside the range"),
        (np.zeros(0), 8000, "no samples"),
        (np.zeros((100, 2)), 8000, "one axis"),
        (np.zeros(100, complex), 8000, "is for sound"),
        (np.zeros(100, np.uint8), 8000, "signed integers"),
        (np.array([0, np.nan]), 8000, "NaN"),
    ],
)
def test_a_wrong_array_is_refused_with_its_fault(model, samples, rate_hz, message):
    with pytest.raises(sigwatch.SigwatchError, match=message):
        model.label(samples, rate_hz=rate_hz)


def test_radio_given_to_a_sound_model_is_named_as_such(model, tmp_path):
    path = tmp_path / "g001_433.92M_250k.cu8"
    path.write_bytes(bytes(1000))
    with pytest.raises(sigwatch.InputError, match=r"g001.*this is radio.*is for sound.*ism433"):
        model.label(path)


def test_a_closed_stream_refuses_samples(model):
    stream = model.stream(16_000)
    assert stream.close() == stream.close() == []
    with pytest.raises(sigwatch.UsageError, match="closed"):
        stream.feed(np.zeros(10))


def test_the_library_never_imports_the_nodes():
    program = "import sys; from sigwatch import *; print({'sigwatch_nodes', 'zmq'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "set()\n"
