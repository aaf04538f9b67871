"""From a sound that the model lacks to a model that knows it, through the page, on real recordings."""

import subprocess
from itertools import groupby

import numpy as np
import pytest
import soundfile as sf
import soxr

from sigwatch.files.datasets import read_dataset
from sigwatch.learning.training import train_on
from sigwatch.model import analyser_of
from sigwatch.signals import Signal
from support.browser import chromium
from support.daemon import Daemon, Listener
from support.services import eventually, free_port

NEW, OLD = "rooster", ("chainsaw", "clock_tick", "dog", "sneezing")
RATE_HZ, TURN_S, LEAD_S, CLIP_S = 22_050, 24, 6, 5
RECIPE = """
kind = "audio"
dictionary = { atoms_per_class = 4, shared_atoms = 4, batches = 3 }
refinement = { depth = 2, hidden_units = 48, steps = 120, batch_instances = 32, learning_rate = 0.01 }
calibration.rehearsals = 0
augmentation = { speeds = [], shift_bands = 1, voices = 0.0 }
"""
CONFIG = """
analysers = 1
pub = "{pub}"
training = {{ after_reviews = 0, nice = 0 }}
sources.farm = {{ input = "stdin", sample_format = "f32", rate_hz = 22050, model = "base.safetensors" }}
sources.lane = {{ input = "loop:lane.wav", model = "base.safetensors" }}
"""


def quiet(duration_s, seed):
    return np.random.default_rng(seed).normal(0, 1e-3, duration_s * RATE_HZ).astype(np.float32)


class Farm:
    """Plays recordings to the daemon's standard input, faster than real time, with quiet between them."""

    def __init__(self, daemon, model):
        self._daemon, self._n_turns = daemon, 0
        self._hop_s = analyser_of(model).manifest.geometry(Signal("audio", RATE_HZ)).hop_samples / RATE_HZ

    def play(self, examples):
        """For each recording, the events that it led to, the longest first."""
        starts_s = [(self._n_turns + n) * TURN_S + LEAD_S for n in range(len(examples))]
        for example in examples:
            recorded, rate_hz = sf.read(example.path, dtype="float32")
            sound = soxr.resample(recorded, rate_hz, RATE_HZ)[: CLIP_S * RATE_HZ]
            turn = quiet(TURN_S, self._n_turns)
            turn[LEAD_S * RATE_HZ :][: len(sound)] += 0.5 * sound
            self._daemon.process.stdin.buffer.write(turn.tobytes())
            self._daemon.process.stdin.flush()
            self._n_turns += 1
        self._daemon.wait_for(lambda: self._analysed_s() > starts_s[-1] + CLIP_S + 6)
        events = self._daemon.get("/api/v1/events?source=farm&limit=500").json()["events"]
        events.sort(key=lambda event: event["start_s"] - event["end_s"])
        return [[e for e in events if e["start_s"] < at + CLIP_S and e["end_s"] > at] for at in starts_s]

    def _analysed_s(self):
        return self._hop_s * self._daemon.source("farm")["n_windows"]


@pytest.mark.timeout(900)
def test_a_new_class_is_named_trained_promoted_and_then_detected(recordings, tmp_path):
    examples = read_dataset(recordings / "esc10", split="train")
    old = [each for each in examples if each.labels[0] in OLD and each.group != "fold3"]
    (tmp_path / "recipe.toml").write_text(RECIPE)
    base = train_on(old, recipe=tmp_path / "recipe.toml", name="base", device="cpu")
    base.save(tmp_path / "base.safetensors")
    lessons = [each for each in examples if NEW in each.labels and each.group == "fold1"][:5]
    unseen = [each for each in examples if NEW in each.labels and each.group == "fold3"]
    others = [each for each in examples if each.labels[0] in OLD and each.group == "fold3"][::4]
    sf.write(tmp_path / "lane.wav", quiet(5, seed=99), RATE_HZ)
    pub = f"tcp://127.0.0.1:{free_port()}"
    (tmp_path / "farm.toml").write_text(CONFIG.format(pub=pub))

    with Listener(pub) as heard, Daemon(tmp_path, tmp_path / "farm.toml", stdin=subprocess.PIPE) as daemon:
        farm = Farm(daemon, base)
        daemon.wait_for(lambda: heard["window"])
        first_heard = farm.play(lessons)
        assert all(first_heard), "each crow should make an event, unknown or wrong"
        assert NEW not in daemon.source("farm")["classes"]

        with chromium() as browser:
            browser.open(f"{daemon.url}/#history?source=farm")
            for longest, *_ in first_heard:
                browser.click(f"[data-id='{longest['id']}'] .open")
                browser.wait_for("dialog audio")
                browser.type("dialog [name=label]", "Rooster\n")
                browser.wait_for(".outcome", "Named “rooster”")
                browser.click("dialog [aria-label=Close]")

            browser.click("nav [href='#models']")
            browser.wait_for(".model .about", "5 new clips")
            browser.click("[name=train]")
            browser.wait_for(".training", "Training")
            browser.wait_for(".model .notice", ".", deadline_s=600)
            assert "A new version is in use" in browser.texts(".model .notice")[0]
            assert f"{NEW}new" in browser.texts(".versions [aria-current] .chip")
            daemon.wait_for(lambda: NEW in daemon.source("farm")["classes"])

            found = [NEW in {event["label"] for event in events} for events in farm.play(unseen + others)]
            print(f"found {sum(found[: len(unseen)])} of {len(unseen)}; {sum(found[len(unseen) :])} false")
            assert np.mean(found[: len(unseen)]) >= 0.6
            assert np.mean(found[len(unseen) :]) <= 0.2
            browser.click("nav [href='#live']")
            browser.wait_for("[aria-label=farm] .scores .name", NEW)

            browser.click("nav [href='#models']")
            browser.click("[name=rollback]")
            browser.wait_for(".versions [aria-current] h3", "Version 0")
            daemon.wait_for(lambda: NEW not in daemon.source("farm")["classes"])
            assert browser.errors() == []

        # The lane is live, so it would drop windows rather than wait, and it ran through both swaps.
        def lane():
            return [window for window in heard["window"] if window["source"] == "lane"]

        eventually(lambda: [knew for knew, _ in groupby(NEW in w["scores"] for w in lane())] == [0, 1, 0])
        assert set(np.diff([window["sequence"] for window in lane()])) == {1}
        assert (heard["gap"], daemon.metric("sigwatch_windows_dropped_total")) == ([], 0)
