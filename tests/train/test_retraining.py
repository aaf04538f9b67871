"""Teaching a trained model, with none of the data that it was trained on."""

import numpy as np
import pytest
import soundfile as sf

import sigwatch
from sigwatch.detection.head import Head
from sigwatch.files.datasets import Example
from sigwatch.learning import memory, revision
from sigwatch.learning.comparison import Margins, judge
from sigwatch.learning.lessons import OPEN, Lesson, Rows
from sigwatch.learning.retraining import retrain
from sigwatch.model import analyser_of, from_bytes, to_bytes, weights_of
from support.daemon import sigwatch as run
from support.sounds import CLASSES, scene
from support.taught import KNOCKS_S, RATE_HZ, knocks, reversing_lorry
from support.transmitters import band


def heard(model, samples):
    return model.label(samples, rate_hz=RATE_HZ).labels


def knows_the_toy_sounds(model):
    return all(heard(model, scene([(1, name)], 4, RATE_HZ, seed=77)) == [name] for name in CLASSES)


def written(folder, clips):
    folder.mkdir(parents=True)
    for n, samples in enumerate(clips):
        sf.write(folder / f"{n}.wav", samples, RATE_HZ)
    return sorted(folder.iterdir())


def test_a_new_class_is_found_and_timed_and_the_old_ones_stay(toy_model, taught_model):
    model, old = from_bytes(to_bytes(taught_model)), sigwatch.load(toy_model)
    assert model.classes == (*CLASSES, "knock")
    assert old.thresholds.items() <= model.thresholds.items()
    (event,) = model.label(knocks(np.random.default_rng(99), 8), rate_hz=RATE_HZ).events
    assert event.label == "knock"
    assert (event.start_s, event.end_s) == pytest.approx(KNOCKS_S, abs=0.4)
    assert knows_the_toy_sounds(model)
    assert heard(model, scene([], 6, RATE_HZ)) == []


def test_new_atoms_leave_the_old_codes_and_so_the_memory_true(toy_model, taught_model):
    old, new = analyser_of(sigwatch.load(toy_model)), analyser_of(taught_model)
    window = np.resize(knocks(np.random.default_rng(5))[RATE_HZ:], (1, 66_048))
    features = old.manifest.frontend.instances(window, 22_050).features
    before, after = old.coder.encode(features), new.coder.encode(features)
    assert after[:, :, before.shape[2] :].any()
    assert np.linalg.norm(after[:, :, : before.shape[2]] - before) < 0.01 * np.linalg.norm(before)


def test_background_cuts_a_false_alarm_in_a_second_retraining(taught_model, tmp_path):
    rng = np.random.default_rng(0)
    taught, later = ([reversing_lorry(rng) for _ in range(n)] for n in (5, 5))
    assert all(heard(taught_model, clip) for clip in later)
    written(tmp_path / "data" / "background", taught)
    taught_model.save(tmp_path / "old.safetensors")
    result = run("train", tmp_path / "data", "--from", tmp_path / "old.safetensors", "-o", tmp_path / "new")
    assert result.returncode == 0, result.stderr
    assert "before: " in result.stderr
    model = sigwatch.load(tmp_path / "new")
    assert not any(heard(model, clip) for clip in later)
    assert knows_the_toy_sounds(model)
    assert heard(model, knocks(rng)) == ["knock"]


def test_rejecting_the_real_thing_fails_the_gate(toy_model, tmp_path):
    paths = written(tmp_path / "clips", [scene([(1, "beep")], 4, RATE_HZ, seed=n) for n in range(3)])
    lessons = [Lesson(Example(path, ()), frozenset(["beep"])) for path in paths]
    verdict = retrain(sigwatch.load(toy_model), lessons).verdict
    assert not verdict.passed
    assert "of beep" in verdict.reason


def test_a_radio_model_learns_a_device_and_drops_a_false_alarm(tmp_path):
    def write(folder, device):
        (tmp_path / folder).mkdir(parents=True)
        for n in range(3):
            band([(device, 0.05, 0.3, 30e3 * n)], 0.4, seed=n).tofile(tmp_path / folder / f"{n}_250k.cf32")

    def labels(model, device):
        return model.label(band([(device, 0.1, 0.4, -70e3)], 0.6, seed=9), rate_hz=250e3).labels

    write("first/doorbell", "doorbell")
    write("first/meter", "meter")
    write("second/thermometer", "thermometer")
    write("third/background", "doorbell")
    first = sigwatch.train(tmp_path / "first", recipe="quick", device="cpu")
    second = sigwatch.train(tmp_path / "second", start_from=first)
    for device in ("doorbell", "meter", "thermometer"):
        assert labels(second, device) == [device]
    assert labels(second, "stranger") == []
    third = sigwatch.train(tmp_path / "third", start_from=second)
    before, after = (
        model.label(band([("doorbell", 0.1, 0.4, 0)], 0.6), rate_hz=250e3).scores["doorbell"]
        for model in (second, third)
    )
    assert after < before - 0.2
    assert labels(third, "thermometer") == ["thermometer"]


def test_what_cannot_be_retrained_is_refused_in_one_line(toy_model, knock_folder, tmp_path):
    with pytest.raises(sigwatch.UsageError, match=r"the data is sound.*, but the model ism433"):
        sigwatch.train(knock_folder, start_from="ism433")
    with pytest.raises(sigwatch.UsageError, match="there is no model"):
        sigwatch.train(knock_folder, start_from=tmp_path / "missing")
    model = sigwatch.load(toy_model)
    del weights_of(model)["memory"]
    with pytest.raises(sigwatch.UsageError, match="has no memory"):
        sigwatch.train(knock_folder, start_from=model)


def test_the_memory_is_bounded_and_never_loses_what_came_with_a_class():
    rng, n_first = np.random.default_rng(0), 3 * memory.ROWS_PER_CLASS
    inputs, logits = np.array([[2.0], [3.0]]) * memory.QUANTUM, np.array([[0, 30.0], [0, -30.0]])
    rows = memory.extended(np.ones((n_first, 1), np.uint8), inputs, logits, 1, rng)
    for _ in range(20):
        rows = memory.extended(rows, inputs[1:], logits[1:], 2, rng)
    counts = np.bincount(rows[:, 0])
    assert counts[1] == n_first
    assert counts[2] >= memory.ROWS_PER_CLASS
    assert len(rows) == n_first + memory.ROWS_PER_CLASS + memory.MAX_RECENT_ROWS


def test_gradients_match_finite_differences():
    rng, softness = np.random.default_rng(0), revision.TEMPERATURE
    head, teacher = (Head(None, *map(rng.standard_normal, [(4, 6), 6, (6, n), n])) for n in (3, 2))
    targets = np.array([[1, np.nan, 0.5], [np.nan, 0, np.nan], [np.nan, OPEN, 1]])
    batch = Rows(rng.standard_normal((6, 4)), np.array([2, 1, 3]), targets)

    def entropy(logit, target):
        return np.sum(np.logaddexp(0, logit) - target * logit)

    def loss(head):
        total = 0
        for inputs, wanted in zip(np.split(batch.inputs, [2, 3]), targets, strict=True):
            now, before = revision.logits_of(head, inputs), revision.logits_of(teacher, inputs)
            for n, target in enumerate(wanted):
                if np.isnan(target) and n < 2:
                    total += softness**2 * entropy(
                        now[:, n] / softness, 1 / (1 + np.exp(-before[:, n] / softness))
                    )
                elif target != OPEN:
                    total += entropy(np.logaddexp.reduce(now[:, n]), np.nan_to_num(target))
        return total / len(targets)

    for name, gradient in revision.gradients(head, teacher, batch).items():
        step = 1e-6 * rng.standard_normal(gradient.shape)
        up, down = (loss(head._replace(**{name: getattr(head, name) + sign * step})) for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx(np.sum(gradient * step), rel=1e-5)


SURE = np.tile([[3.0, -3.0], [-3.0, 3.0]], (50, 1))


def flipped(margins, n_rows, column):
    """With the first `n_rows` of the first class's rows turned over in one column."""
    margins = margins.copy()
    margins[: 2 * n_rows : 2, column] *= -1
    return margins


@pytest.mark.parametrize(
    ("recordings", "remembered", "reason"),
    [
        (SURE, flipped(SURE, 4, 0), None),
        (flipped(SURE, 1, 0), SURE, "it finds cat in 49 of 50 held-out recordings"),
        (flipped(SURE, 1, 1), SURE, "false alarms on held-out recordings rise from 0 to 1"),
        (SURE, flipped(SURE, 6, 0), "it forgets 6% of what"),
        (SURE, flipped(SURE, 20, 0), "it forgets 40% of cat"),
        (SURE, flipped(SURE, 4, 1), "new alarms on 4%"),
        (SURE[:0], SURE, "no recording could be held out"),
    ],
)
def test_the_gate_says_why(recordings, remembered, reason):
    before = SURE[: len(recordings)]
    verdict = judge(
        ("cat", "dog"), len(before), before > 0, Margins(before, recordings), Margins(SURE, remembered)
    )
    assert verdict.passed == (reason is None)
    assert (reason or "100 to 100 of 100 labels found") in verdict.reason


@pytest.mark.parametrize("n_found", [0, 1])
def test_a_new_class_must_be_found_at_least_once(n_found):
    unheard, found = np.full((3, 1), -np.inf), np.where(np.arange(3)[:, None] < n_found, 1.0, -1.0)
    verdict = judge(
        ("steam",), 3, np.ones((3, 1), bool), Margins(unheard, found), Margins(unheard, -np.ones((3, 1)))
    )
    assert verdict.passed == bool(n_found)
    assert verdict.passed or "finds the new class steam in none of 3" in verdict.reason
