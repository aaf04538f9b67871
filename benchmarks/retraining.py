"""Teach a model a class from five clips, and teach it to ignore a sound from five rejections.

    python benchmarks/retraining.py DATA [--classes NAME...] [--cache DIR]

DATA is ESC-10 with a label table that has the splits train and test. Each class in turn is left out of a
model, which is a shorter run of the default recipe. All teaching goes through the trainer's own run, gate and
versions, and only what is promoted counts.

New class: five clips of the class, drawn from train, are named. The figures are those of the test split.

False alarms: the two test clips of the left-out class that the model is surest about are each played again
and again, at another pitch, level and moment and in another room each time. The first five false alarms
are rejected, and those in forty more plays are counted before and after.
"""

import argparse
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy.signal import fftconvolve, lfilter

import sigwatch
from sigwatch.backend import Floats
from sigwatch.detection.events import UNKNOWN
from sigwatch.files.datasets import Example, read_dataset
from sigwatch.learning.metrics import auc
from sigwatch.learning.training import train_on
from sigwatch.manifest import fingerprint
from sigwatch_nodes.cli.memory import reuse_freed_memory
from sigwatch_nodes.train.job import work
from sigwatch_nodes.train.material import Item
from sigwatch_nodes.train.orders import advance
from sigwatch_nodes.train.versions import Lineage

RECIPE = 'kind = "audio"\nrefinement.steps = 500\ncalibration.rehearsals = 0\n'
RATE_HZ = 22_050
N_TAUGHT, N_SOUNDS, N_PLAYS = 5, 2, 40


def read(example: Example) -> Floats:
    with example.open() as recording:
        return np.asarray(
            soxr.resample(np.concatenate(list(recording.blocks())), recording.signal.rate_hz, RATE_HZ)
        )


class Exam:
    """The clips that models are scored on."""

    def __init__(self, examples: Sequence[Example]) -> None:
        self.examples, self.clips = examples, [read(example) for example in examples]

    def sit(self, model: sigwatch.Model) -> list[sigwatch.Result]:
        return [model.label(clip, rate_hz=RATE_HZ) for clip in self.clips]

    def mark(self, results: Sequence[sigwatch.Result], classes: Sequence[str]) -> tuple[float, str]:
        """The mean AUC of the classes, and their hits and false alarms."""
        truth = np.array([[name in example.labels for name in classes] for example in self.examples])
        scores = np.array([[result.scores.get(name, 0) for name in classes] for result in results])
        said = np.array([[name in result.labels for name in classes] for result in results])
        mean_auc = float(np.mean([auc(*columns) for columns in zip(truth.T, scores.T, strict=True)]))
        return mean_auc, f"{(said & truth).sum()}/{truth.sum()} found, {(said & ~truth).sum()} false"


def teach(base: Path, reviews: Sequence[tuple[Path, str | None, str]]) -> sigwatch.Model:
    """The model that runs after these reviews: each a clip, what it is, and what the model said."""
    items = [
        Item(
            key=str(n),
            origin="review",
            path=bytes(clip),
            labels=(label,) if label else (),
            denied=said,
            group=clip.name,
        )
        for n, (clip, label, said) in enumerate(reviews)
    ]
    with tempfile.TemporaryDirectory() as folder:
        lineage, start_s = Lineage(Path(folder)), time.process_time()
        run = advance(lineage, (str(base), fingerprint(base.read_bytes())), items, work)
        print(f"    {time.process_time() - start_s:.0f} CPU-s, {run.outcome}, {run.reason}")
        return sigwatch.load(lineage.path_of(1) if run.outcome == "promoted" else base, device="cpu")


def plays(sound: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    """The sound, as a microphone would hear it on different days."""
    while True:
        dry = soxr.resample(sound, RATE_HZ, RATE_HZ * rng.uniform(0.94, 1.06))
        time_s = np.arange(RATE_HZ // 2) / RATE_HZ
        echoes = rng.standard_normal(len(time_s)) * 10 ** (-3 * time_s / rng.uniform(0.1, 0.5))
        echoes *= rng.uniform(0.1, 0.7) / np.linalg.norm(echoes)
        echoes[0] = 1
        wet = np.pad(fftconvolve(dry, echoes), (int(rng.uniform(1, 2) * RATE_HZ), RATE_HZ))
        noise = lfilter([1], [1, -rng.uniform(0.5, 0.98)], rng.standard_normal(len(wet)))
        heard = wet + noise * (wet.std() / noise.std() * 10 ** (-rng.uniform(15, 35) / 20))
        yield (heard / np.abs(heard).max() * 10 ** (-rng.uniform(3, 20) / 20)).astype(np.float32)


def alarms(model: sigwatch.Model, samples: Floats) -> list[str]:
    """The labels of the events, the surest first."""
    events = sorted(model.label(samples, rate_hz=RATE_HZ).events, key=lambda event: -event.score)
    return [event.label for event in events if event.label != UNKNOWN]


def new_class(base: Path, name: str, pool: Sequence[Example], exam: Exam) -> None:
    old, own = sigwatch.load(base, device="cpu"), [example for example in pool if name in example.labels]
    chosen = [own[n] for n in np.random.default_rng(0).permutation(len(own))[:N_TAUGHT]]
    print(f"  naming five clips of {name}")
    reviews = [(each.path, name, next(iter(alarms(old, read(each))), UNKNOWN)) for each in chosen]
    results = exam.sit(teach(base, reviews))
    print("    new class: AUC {:.3f}, {}".format(*exam.mark(results, [name])))
    print("    old classes: AUC {:.3f}, {}".format(*exam.mark(results, old.classes)), flush=True)


def false_alarm(base: Path, sound: Floats, exam: Exam) -> list[list[int]]:
    """Before and after, the false alarms with a rejected label and with any."""
    old, heard = sigwatch.load(base, device="cpu"), plays(sound, np.random.default_rng(0))
    noticed = (
        (n, samples, said) for n, samples in enumerate(islice(heard, 100)) for said in alarms(old, samples)
    )
    with tempfile.TemporaryDirectory() as folder:
        reviews = []
        for n, samples, said in islice(noticed, N_TAUGHT):
            soundfile.write(clip := Path(folder, f"{n}.flac"), samples, RATE_HZ, "PCM_24")
            reviews.append((clip, None, said))
        new = teach(base, reviews)
    later = list(islice(heard, N_PLAYS))
    before, after = (
        Counter(label for each in later for label in alarms(model, each)) for model in (old, new)
    )
    rejected = [said for _, _, said in reviews]
    print(f"    rejected {dict(Counter(rejected))}; before {dict(before)}; after {dict(after)}")
    print("    old classes: AUC {:.3f}, {}".format(*exam.mark(exam.sit(new), old.classes)), flush=True)
    return [[sum(counts[label] for label in set(rejected)), counts.total()] for counts in (before, after)]


def leave_out(base: Path, name: str, pool: Sequence[Example], exam: Exam) -> Iterator[list[list[int]]]:
    old = sigwatch.load(base, device="cpu")
    results = exam.sit(old)
    print("without {}: AUC {:.3f}, {}".format(name, *exam.mark(results, old.classes)))
    new_class(base, name, pool, exam)
    own = [n for n, example in enumerate(exam.examples) if name in example.labels]
    for n in sorted(own, key=lambda n: -max(results[n].scores.values()))[:N_SOUNDS]:
        print(f"  rejecting {exam.examples[n].path.name}, taken for {', '.join(results[n].labels)}")
        yield false_alarm(base, exam.clips[n], exam)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--classes", nargs="+", default=["chainsaw", "dog", "rain"])
    parser.add_argument("--cache", type=Path, help="keeps the models with a class left out for the next run")
    arguments = parser.parse_args()
    reuse_freed_memory()
    pool, exam = read_dataset(arguments.data, split="train"), Exam(read_dataset(arguments.data, split="test"))
    counts = []
    with tempfile.TemporaryDirectory() as scratch:
        (recipe := Path(scratch, "recipe.toml")).write_text(RECIPE)
        for name in arguments.classes:
            base = Path(arguments.cache or scratch, f"without-{name}.safetensors")
            if not base.exists():
                others = [example for example in pool if name not in example.labels]
                train_on(others, recipe=recipe, device="cpu").save(base)
            counts += leave_out(base, name, pool, exam)
    for which, (before, after) in zip(("a rejected", "any"), np.sum(counts, axis=0).T, strict=True):
        print(
            f"false alarms with {which} label: {before} before, {after} after, {1 - after / before:.0%} fewer"
        )


if __name__ == "__main__":
    main()
