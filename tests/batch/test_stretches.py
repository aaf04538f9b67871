"""A stretch that is read alone is the same, to the bit, as in a reading from the start."""

import numpy as np
import pytest
import soundfile

import sigwatch
from sigwatch import stretches
from sigwatch.files.recordings import open_recording
from sigwatch.frontend.windows import Geometry, Windower
from sigwatch.signals import Signal
from sigwatch.stretches import Layout, analyse_in_turn, analyse_stretch
from support.sounds import scene


class Echo:
    """In place of an analyser: its observation of a window is the window."""

    def observe(self, windows, rate_hz):
        return windows


@pytest.fixture(autouse=True)
def short_stretches(monkeypatch):
    monkeypatch.setattr(stretches, "STRETCH_SAMPLES", 1)


def in_turn(layout, frames):
    return list(analyse_in_turn(Echo(), layout, frames))


def as_bytes(stretch):
    return stretch.duration_s, [(each.start_s, each.observations.tobytes()) for each in stretch.readings]


@pytest.mark.parametrize(("kind", "rate_hz"), [("iq", 1000), ("audio", 1000), ("audio", 1700)])
def test_stretches_hold_each_window_of_a_stream_once_wherever_it_ends(kind, rate_hz):
    layout = Layout(Signal(kind, rate_hz), Geometry(1000, 700, 300))
    noise = np.random.default_rng(0).uniform(-1, 1, 30_000).astype(np.float32)
    noise = noise.view(np.complex64) if kind == "iq" else noise
    edges = [edge for n in (0, 1) for edge in (layout.frames(n).stop, layout.frames(n + 1).start)]
    for n_frames in [1, 699, 700, *(edge + step for edge in edges for step in (-1, 0, 1, 350))]:
        windower = Windower(layout.signal, layout.geometry)
        expected = windower.feed(noise[:n_frames]) + windower.flush()
        found = in_turn(layout, np.array_split(noise[:n_frames, None], min(n_frames, 7)))
        readings = [reading for stretch in found for reading in stretch.readings]
        assert (len(found), found[-1].duration_s) == (layout.count(n_frames), n_frames / rate_hz)
        assert [reading.start_s for reading in readings] == [start / 1000 for start, _ in expected]
        for reading, window in zip(readings, expected, strict=True):
            np.testing.assert_allclose(reading.observations, window.samples, atol=1e-5)


@pytest.mark.parametrize(("name", "rate_hz"), [("a.wav", 11_025), ("a.flac", 8000), ("a.aiff", 8001)])
def test_a_stretch_alone_is_the_same_even_when_the_mix_changes(name, rate_hz, tmp_path):
    left = scene([(3, "beep")], 20, rate_hz)
    right = left * np.repeat([1, -1, 0, -1, 1], 4 * rate_hz)
    soundfile.write(tmp_path / name, np.stack([left, right], axis=1), rate_hz)
    layout = Layout(Signal("audio", rate_hz), Geometry(4000, 2800, 1234))
    with open_recording(tmp_path / name) as recording:
        expected = in_turn(layout, recording.frames())
        assert layout.count(recording.max_frames) == len(expected) == 4
    for index, stretch in enumerate(expected):
        with open_recording(tmp_path / name) as recording:
            alone = analyse_stretch(Echo(), layout, index, recording.frames(layout.frames(index).start))
        assert as_bytes(alone) == as_bytes(stretch)


def test_an_event_across_a_seam_is_that_of_an_unbroken_stream():
    model, samples = sigwatch.load("esc10"), scene([(15.5, "beep"), (16.5, "beep")], 22, 16_000)
    stream = model.stream(16_000)
    expected = sorted(stream.feed(samples) + stream.close(), key=lambda event: (event.start_s, event.label))
    found = model.label(samples, rate_hz=16_000).events
    assert any(event.start_s < 16 < event.end_s for event in found)
    assert [(e.label, e.start_s, e.end_s) for e in found] == [(e.label, e.start_s, e.end_s) for e in expected]
    assert [e.score for e in found] == pytest.approx([e.score for e in expected], abs=1e-4)
