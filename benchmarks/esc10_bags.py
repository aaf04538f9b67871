"""ESC-10 in the paper's bags, and the MFCC baseline, for the benchmarks that compare accuracy."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr
from scipy.fft import dct
from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sigwatch
from sigwatch.files.datasets import Example, read_dataset
from sigwatch.frontend.stft import amplitudes, mel_bank

RATE_HZ = 22_050
CLIP_SAMPLES = 5 * RATE_HZ
N_SLOTS = 5
N_CEPSTRA = 20


@dataclass(frozen=True)
class Clips:
    """Five-second clips ``(n_clips + 1, n_samples)`` and their tags. The last is silence, for empty slots."""

    examples: list[Example]
    classes: list[str]
    samples: np.ndarray
    tags: np.ndarray

    @classmethod
    def of(cls, examples: list[Example]) -> "Clips":
        classes = sorted({label for example in examples for label in example.labels})
        samples = np.zeros((len(examples) + 1, CLIP_SAMPLES), np.float32)
        tags = np.zeros((len(samples), len(classes)), bool)
        for index, example in enumerate(examples):
            with example.open() as recording:
                clip = soxr.resample(
                    np.concatenate(list(recording.blocks())), recording.signal.rate_hz, RATE_HZ
                )
            samples[index, : len(clip)] = clip[:CLIP_SAMPLES]
            tags[index] = [name in example.labels for name in classes]
        return cls(examples, classes, samples, tags)

    def draw_bags(self, n_bags: int, seed: int) -> np.ndarray:
        """The clip in each slot, ``(n_bags, 5)``. A slot is empty as often as it holds any one class."""
        rng, silence = np.random.default_rng(seed), len(self.examples)
        empty = rng.random((n_bags, N_SLOTS)) < 1 / (1 + len(self.classes))
        return np.where(empty, silence, rng.integers(silence, size=empty.shape))

    def truth(self, bags: np.ndarray) -> np.ndarray:
        return self.tags[bags].any(axis=1)


def read_splits(data: Path) -> tuple[Clips, Clips]:
    """The training and the test clips."""
    train, test = (read_dataset(data / "esc10", split=split) for split in ("train", "test"))
    if {example.group or example.path for example in train} & {
        example.group or example.path for example in test
    }:
        raise sigwatch.UsageError("a recording is in both splits of esc10; keep each group on one side")
    return Clips.of(train), Clips.of(test)


def mel_powers(clips: Clips, n_mels: int, frame_samples: int) -> np.ndarray:
    """``(n_clips + 1, n_frames, n_mels)``, from frames that overlap by half."""
    bank, _ = mel_bank(n_mels, frame_samples, RATE_HZ, 50.0, 10_500.0)
    return np.concatenate([amplitudes(clip[None], frame_samples) ** 2 @ bank for clip in clips.samples])


def mfcc_scores(train: Clips, test: Clips, bags: np.ndarray) -> np.ndarray:
    """Logistic regression on MFCC statistics, trained on single clips. A bag scores as its best slot.

    So this baseline is told where the slots lie, which no other model here is.
    """
    classifier = make_pipeline(StandardScaler(), LogisticRegression(max_iter=2000))
    classifier.fit(_statistics(_cepstra(train)[:-1]), train.tags[:-1].argmax(axis=1))
    scores = classifier.predict_proba(_statistics(_cepstra(test)))
    scores[-1] = 0
    return scores[bags].max(axis=1)


def mfcc_bag_scores(train: Clips, training_bags: np.ndarray, test: Clips, bags: np.ndarray) -> np.ndarray:
    """The same on the statistics and tags of whole bags, which is all that the paper's model is given."""

    def statistics(clips: Clips, slots: np.ndarray) -> np.ndarray:
        return _statistics(_cepstra(clips)[slots].reshape(len(slots), -1, N_CEPSTRA))

    classifier = make_pipeline(StandardScaler(), OneVsRestClassifier(LogisticRegression(max_iter=2000)))
    classifier.fit(statistics(train, training_bags), train.truth(training_bags))
    return classifier.predict_proba(statistics(test, bags))


def _cepstra(clips: Clips) -> np.ndarray:
    return dct(np.log(mel_powers(clips, 48, 1024) + 1e-10), norm="ortho")[:, :, :N_CEPSTRA]


def _statistics(cepstra: np.ndarray) -> np.ndarray:
    return np.hstack([cepstra.mean(axis=1), cepstra.std(axis=1), np.diff(cepstra, axis=1).std(axis=1)])


def model_scores(model: sigwatch.Model, test: Clips, bags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scores of each bag played as one recording, and which classes made an event."""
    if missing := set(test.classes) - set(model.classes):
        raise sigwatch.UsageError(f"the model has no class {min(missing)}; give one trained on esc10")
    results = [model.label(test.samples[bag].ravel(), rate_hz=RATE_HZ) for bag in bags]
    scores = [[result.scores[name] for name in test.classes] for result in results]
    return np.array(scores), np.array(
        [[name in result.labels for name in test.classes] for result in results]
    )
