from pathlib import Path

import numpy as np
import pytest
import soundfile
from matplotlib.figure import Figure

import sigwatch
from sigwatch.coding.operators import synthesise
from sigwatch.frontend.audio import TREND_FRAMES, AudioFrontEnd
from sigwatch.frontend.radio import RadioFrontEnd
from sigwatch.model import analyser_of
from sigwatch.pictures.bands import as_spectrum, mark_bands, sections
from sigwatch.pictures.explanation import draw_explanation
from sigwatch.pictures.parts import SHARED, Trace
from sigwatch.signals import Signal
from support.radios import as_cu8
from support.sounds import scene
from support.transmitters import band

SCENE = scene([(1, "beep"), (6, "sweep")], 9, 16_000)


@pytest.fixture(scope="module")
def model(toy_model):
    return sigwatch.load(toy_model, device="cpu")


@pytest.fixture(scope="module")
def trace(model):
    return Trace.follow(analyser_of(model), Signal("audio", 16_000), np.array_split(SCENE, 7))


def brightest(axes):
    """Where the largest value of a panel's image is drawn."""
    (image,) = axes.images
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()
    row, column = np.unravel_index(values.argmax(), values.shape)
    return left + (right - left) * (column + 0.5) / values.shape[1], bottom + (top - bottom) * (
        row + 0.5
    ) / len(values)


def test_a_trace_has_the_events_and_scores_of_labelling(trace, model):
    result = model.label(SCENE, rate_hz=16_000)
    assert [(e.label, e.start_s, e.end_s) for e in trace.events] == [
        (e.label, e.start_s, e.end_s) for e in result.events
    ]
    peaks = np.max([window.scores for window in trace.windows], axis=0)
    np.testing.assert_allclose(peaks, list(result.scores.values()), atol=1e-4)


def test_each_part_lies_on_its_own_sound(trace, model):
    frontend = trace.analyser.manifest.frontend
    for name, start_s in (("beep", 1), ("sweep", 6)):
        part = as_spectrum(frontend, trace.part([model.classes.index(name)]))
        energy = np.sum(np.maximum(part, 0) ** 2, axis=1)
        times_s = np.arange(len(energy)) * frontend.frame_s
        assert energy[abs(times_s - start_s - 0.5) < 0.7].sum() > 0.7 * energy.sum()


def test_the_parts_add_up_to_the_reconstruction(model):
    trace = Trace.follow(analyser_of(model), Signal("audio", 16_000), [SCENE[:40_000]])
    (window,) = trace.windows
    parts = [trace.part([owner]) for owner in (SHARED, 0, 1, 2)]
    np.testing.assert_allclose(
        sum(parts), synthesise(trace.analyser.coder.atoms, window.codes[None])[0], atol=1e-4
    )


def test_as_spectrum_undoes_the_sound_features():
    frontend, rng = AudioFrontEnd(), np.random.default_rng(0)
    logs = rng.uniform(-0.4, 0.4, (frontend.n_frames, 1)) + rng.uniform(-2, 2, len(frontend.centres_hz))
    spectrum = as_spectrum(frontend, frontend.features(np.exp(logs[None], dtype=np.float32))[0])
    level = logs[:, : frontend.n_mels] - spectrum
    assert np.ptp(level, axis=1).max() < 0.05  # the same in all bands
    assert np.abs(np.diff(level[:, 0])).max() < 2 / TREND_FRAMES  # and slow


@pytest.mark.parametrize("frontend", [AudioFrontEnd(), RadioFrontEnd()], ids=["sound", "radio"])
def test_ticks_stand_at_the_bands_that_they_name(frontend):
    axes, runs = Figure().subplots(), sections(frontend)
    mark_bands(axes, runs, 6.0, ticks=True, names=True)
    centres = np.concatenate([section.centres for section in runs])
    assert len(centres) == frontend.n_bands
    assert len(axes.get_yticks()) > 8
    for place, label in zip(axes.get_yticks(), axes.get_yticklabels(), strict=True):
        number, _, unit = label.get_text().partition(" ")
        value = float(number) * {"kHz": 1e3, "ms": 1e-3}.get(unit, 1)
        assert np.interp(place, np.arange(len(centres)), centres) == pytest.approx(value)


def test_a_transmitter_is_drawn_at_its_time_and_frequency():
    samples = band([("doorbell", 0.5, 0.1, -40e3)], 0.9)
    trace = Trace.follow(
        analyser_of(sigwatch.load("ism433", device="cpu")), Signal("iq", 250e3, 433.92e6), [samples]
    )
    draw_explanation(figure := Figure(), "", trace, [], start_s=2.0)
    time_ms, frequency_mhz = brightest(figure.axes[0])
    assert 2500 <= time_ms <= 2600
    assert frequency_mhz == pytest.approx(433.88, abs=0.0005)
    assert 2500 <= brightest(figure.axes[1])[0] <= 2600
    (box,) = figure.axes[0].patches
    assert box.get_bbox().contains(time_ms, frequency_mhz)


def test_explain_draws_each_detected_class(run, toy_model, texts):
    soundfile.write("$a^$ 犬.wav", SCENE, 16_000)
    code, output, complaints = run("explain", "$a^$ 犬.wav", "-m", toy_model, "-o", "a.svg")
    assert (code, complaints) == (0, [])
    assert [line.split()[-2] for line in output.splitlines()] == ["beep", "sweep", "Wrote"]
    drawn = texts("a.svg")
    assert {text.split(":")[0] for text in drawn if "rebuild" in text} == {"beep", "sweep", "Background"}
    assert {"$a^$ 犬.wav, model toy", "1 kHz", "time (s)"} <= set(drawn)


def test_a_stretch_and_a_class_can_be_chosen(run, toy_model, texts):
    soundfile.write("a.wav", SCENE, 16_000)
    code, output, _ = run(
        "explain", "a.wav", "-m", toy_model, "--start", 5, "--duration", 3, "--class", "hiss", "-o", "a.svg"
    )
    (start_s, _, _, _, label, _), _ = map(str.split, output.splitlines())
    assert (code, label) == (0, "sweep")
    assert float(start_s) == pytest.approx(6, abs=0.5)
    assert {text.split(":")[0] for text in texts("a.svg") if "rebuild" in text} == {"hiss", "Background"}


@pytest.mark.filterwarnings("error")
def test_silence_shorter_than_a_window_and_a_long_idle_band_are_drawn(run, toy_model):
    soundfile.write("a.wav", np.zeros(100), 16_000)
    assert run("explain", "a.wav", "-m", toy_model) == (0, "Wrote a.explained.png\n", [])
    Path("b_433.92M_250k.cu8").write_bytes(as_cu8(band([], 5.2)))
    code, _, (note,) = run("explain", "b_433.92M_250k.cu8", "-o", "b.pdf")
    assert (code, Path("b.pdf").read_bytes()[:4]) == (0, b"%PDF")
    assert "drawing 5 s" in note


@pytest.mark.parametrize(
    ("arguments", "code", "complaint"),
    [
        (["missing.wav"], 1, "missing.wav"),
        (["a.wav", "--start", "100"], 1, "earlier --start"),
        (["a.wav", "--start", "nan"], 2, "--start"),
        (["a.wav", "--duration", "1e9"], 2, "--duration"),
        (["a.wav", "--duration", "1e-9"], 1, "too short"),
        (["a.wav", "--class", "owl"], 2, "no class 'owl'"),
        (["a.wav", "-m", "ism433"], 1, "is for radio"),
        (["a.wav", "-o", "a.wav"], 2, "cannot be a picture"),
        (["a.wav", "-o", "nowhere/a.png"], 2, "no folder"),
    ],
)
def test_a_mistake_gets_one_line_and_no_picture(run, toy_model, arguments, code, complaint):
    soundfile.write("a.wav", SCENE, 16_000)
    found, output, (line,) = run("explain", "-m", toy_model, *arguments)
    assert (found, output) == (code, "")
    assert complaint in line
    assert [path.name for path in Path().iterdir()] == ["a.wav"]
