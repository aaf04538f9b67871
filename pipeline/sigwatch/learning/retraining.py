"""From a model and a few more recordings to a better model, without the data that it was first trained on.

The old atoms stay as they are, so the model's memory stays true, and only the head learns. A new class gets
atoms too, which place its events in time and draw its explanation.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple, TypeAlias

import msgspec
import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from sigwatch.backend import Array, Floats, choose_device, to_host
from sigwatch.detection.head import N_STATISTICS, Head, sigmoid
from sigwatch.errors import UsageError
from sigwatch.learning import calibration, memory
from sigwatch.learning.bags import Corpus
from sigwatch.learning.comparison import Margins, Verdict, judge
from sigwatch.learning.corpora import Pathlike, Progress, corpus_of, kind_of
from sigwatch.learning.lessons import BATCH_INSTANCES, OPEN, Lesson, Rows, as_recorded, augmented
from sigwatch.learning.recipe import Recipe, SoundAugmentation, read_recipe
from sigwatch.learning.revision import logits_of, revised
from sigwatch.learning.size import check_size
from sigwatch.manifest import Manifest, damaged, fingerprint
from sigwatch.model import Model, analyser_of, to_bytes, weights_of
from sigwatch.paper.online import learn_dictionary
from sigwatch.signals import KIND_NAMES

N_FOLDS = 5
ROWS_PER_LESSON, ROWS_PER_TOPIC, MAX_ROWS = 400, 2400, 40_000
UNTAGGED_WEIGHT = 0.5
"""Of recordings that state nothing, against one lesson. A new class may be in them, so they must lose."""
NEW_ALARM_SHARE = 0.01
"""A new class's threshold lets this share of the memory through."""
NEW_ATOM_NORM = 1 / 16
"""Atoms compete for a signal. One this small moves the old atoms' codes 256 times less than their peers."""

Topic: TypeAlias = tuple[frozenset[str], frozenset[str]]
"""What lessons state: the classes that they have, and those that they lack."""


class _Manner(NamedTuple):
    """How lessons are augmented, and how many of their bags each step draws against the memory's."""

    settings: Recipe
    n_bags: int = 64


class _Attempt(NamedTuple):
    thresholds: tuple[float, ...]
    verdict: Verdict
    weights: dict[str, Floats]


class Candidate(NamedTuple):
    model: Model
    verdict: Verdict


def retrain(
    parent: Model,
    lessons: Sequence[Lesson],
    *,
    recipe: Pathlike | None = None,
    seed: int | None = None,
    name: str | None = None,
    progress: Progress | None = None,
) -> Candidate:
    """`parent` after `lessons`, with the verdict of rehearsals that each held out some of the fresh ones.

    Of `recipe`, only the augmentation counts. By default it is the parent's.
    """
    old, examples = analyser_of(parent).manifest, [lesson.example for lesson in lessons]
    if (kind := kind_of(examples)) != old.kind:
        raise UsageError(
            f"the data is {KIND_NAMES[kind]}, but the model {old.name} is not; start from another"
        )
    if not len(weights_of(parent).get("memory", ())):
        raise UsageError(f"the model {old.name} has no memory, so it would forget; train one afresh")
    if seed is not None and seed < 0:
        raise UsageError(f"the seed must not be negative, and is {seed}")
    settings, report = _settings(old, recipe, seed), progress or (lambda stage, share: None)
    counts = Counter(label for example in examples for label in example.labels)
    classes = (*old.classes, *sorted(counts.keys() - old.classes))
    added = tuple(
        np.repeat(range(len(old.classes), len(classes)), settings.dictionary.atoms_per_class).tolist()
    )
    check_size(settings, len(classes), len(old.owners) + len(added))

    def attempt(manner: _Manner) -> _Attempt:
        corpus = corpus_of(examples, classes, manner.settings, choose_device(parent.device), report)
        with closing(corpus), threadpool_limits(1):
            course = _Course(parent, classes, lessons, corpus, manner, report)
            return _Attempt(*course.rehearse(), course.weights())

    thresholds, verdict, weights = attempt(_Manner(settings))
    if not verdict.passed and (narrow := _as_heard(settings, lessons)):
        second = attempt(narrow)
        before, after = second.verdict.figures.false_alarms
        if second.verdict.passed and (after < before or not before):  # Or it passed by learning nothing.
            thresholds, verdict, weights = second
    provenance = {
        "recipe": msgspec.to_builtins(settings),
        "examples": dict(sorted((Counter(old.provenance.get("examples", {})) | counts).items())),
        "retrained": {"parent": fingerprint(to_bytes(parent)), **msgspec.to_builtins(verdict)},
    }
    manifest = replace(
        old,
        name=name or old.name,
        classes=classes,
        thresholds=thresholds,
        owners=old.owners + added,
        provenance={key: value for key, value in old.provenance.items() if key != "held_out"} | provenance,
    )
    return Candidate(Model(manifest, weights, choose_device(parent.device)), verdict)


def _as_heard(settings: Recipe, lessons: Sequence[Lesson]) -> _Manner | None:
    """A rejected sound that lies near a class takes the class with it if varied, so there is a second way."""
    varied = settings.augmentation
    if not isinstance(varied, SoundAugmentation) or not any(
        own.absent for own in lessons if not own.example.labels
    ):
        return None
    as_heard = replace(varied, speeds=(), shift_bands=0, colour_db=1.5, mixed=0, joined=0, band_limited=0)
    return _Manner(replace(settings, augmentation=as_heard), n_bags=20)


def _settings(old: Manifest, recipe: Pathlike | None, seed: int | None) -> Recipe:
    try:
        settings = msgspec.convert(old.provenance.get("recipe"), Recipe)
    except msgspec.ValidationError as error:
        raise damaged(f"the model {old.name}", f"its recipe: {error}") from error
    return replace(
        settings,
        seed=settings.seed if seed is None else seed,
        frontend=old.frontend,
        augmentation=(read_recipe(recipe, old.kind) if recipe else settings).augmentation,
    )


class _Course:
    """The lessons, coded once as they were recorded and once augmented. Any head can then learn from them."""

    def __init__(
        self,
        parent: Model,
        classes: tuple[str, ...],
        lessons: Sequence[Lesson],
        corpus: Corpus,
        manner: _Manner,
        report: Progress,
    ) -> None:
        self._manner, rng = manner, np.random.default_rng(manner.settings.seed)
        self._analyser, self._old = analyser_of(parent), weights_of(parent)
        self._head = Head(*(self._old[name] for name in Head._fields))
        self._classes, self._n_old = classes, len(parent.classes)
        self._corpus, self._rng, self._report = corpus, rng, report
        self._memory = memory.recalled(self._old["memory"])
        self._labels = np.array([np.isin(classes, lesson.example.labels) for lesson in lessons])
        self._trials = [as_recorded(self._analyser, corpus.bags([n]), rng) for n in range(len(lessons))]

        fresh = [n for n, lesson in enumerate(lessons) if lesson.is_fresh]
        self._folds = np.full(len(lessons), -1)
        for fold, members in enumerate(calibration.deal([lessons[n].example for n in fresh], N_FOLDS)):
            self._folds[np.take(fresh, members)] = fold

        old_limits = _logit(self._analyser.manifest.thresholds)
        heard = np.array([(_peaks(self._head, own) >= old_limits).any(axis=0) for own in self._trials])
        self._quiet = np.flatnonzero(~heard.any(axis=1) & ~self._labels.any(axis=1))
        self._topics = self._sorted_by_topic(lessons, heard)
        self._rows = dict(self._augmented())

    def rehearse(self) -> tuple[tuple[float, ...], Verdict]:
        """Learn without each fold of the lessons and of the memory, and try the result on that fold."""
        memory_folds = self._rng.integers(N_FOLDS, size=len(self._memory))
        on_memory = np.empty((len(self._memory), len(self._classes)))
        held_out = np.flatnonzero(self._folds >= 0)
        peaks: dict[np.intp, Floats] = {}
        for fold in range(N_FOLDS):
            head = self._learn(self._memory[memory_folds != fold], without=fold)
            on_memory[memory_folds == fold] = logits_of(head, self._memory[memory_folds == fold])
            peaks |= {n: _peaks(head, self._trials[n]) for n in np.flatnonzero(self._folds == fold)}
            self._report("learning", (fold + 1) / (N_FOLDS + 1))

        lowest = sigmoid(np.quantile(on_memory[:, self._n_old :], 1 - NEW_ALARM_SHARE, axis=0))
        new = np.clip(np.ceil(100 * lowest) / 100, *calibration.THRESHOLD_RANGE)
        thresholds = (*self._analyser.manifest.thresholds, *new.tolist())
        limits = _logit(thresholds)

        def margins(before: Floats, after: Floats) -> Margins:
            unheard = ((0, 0), (0, len(new)))
            return Margins(np.pad(before, unheard, constant_values=-np.inf) - limits, after - limits)

        before = _peaks(self._head, [trial for n in held_out for trial in self._trials[n]])
        after = np.concatenate([on_memory[:0], *(peaks[n] for n in held_out)])
        truth = np.repeat(self._labels[held_out], [len(peaks[n]) for n in held_out], axis=0)
        remembered = margins(logits_of(self._head, self._memory), on_memory)
        return thresholds, judge(self._classes, len(held_out), truth, margins(before, after), remembered)

    def weights(self) -> dict[str, Floats]:
        """Those of a model that has learned from everything."""
        settings = self._manner.settings
        head, atoms = self._learn(self._memory, without=None), self._new_atoms(settings)
        taught = Rows.joined(list(self._rows.values())).inputs
        remembered = memory.extended(
            self._old["memory"], taught, logits_of(head, taught), self._n_old, self._rng
        )
        self._report("learning", 1.0)

        def padded(array: Array, axis: int = 0) -> Array:
            """The memory has no codes of the new atoms, so the head gives them no weight."""
            by_statistic = np.stack(np.split(np.moveaxis(array, axis, -1), N_STATISTICS, axis=-1), axis=-2)
            wider = np.pad(by_statistic, [(0, 0)] * array.ndim + [(0, len(atoms))])
            return np.moveaxis(wider.reshape(*wider.shape[:-2], -1), -1, axis)

        sparsity = np.full(len(atoms), NEW_ATOM_NORM * settings.dictionary.sparsity, np.float32)
        return {
            "atoms": np.concatenate([self._old["atoms"], NEW_ATOM_NORM * atoms]),
            "sparsity": np.concatenate([self._old["sparsity"], sparsity]),
            **head._replace(gain=padded(head.gain), hidden_weights=padded(head.hidden_weights))._asdict(),
            "memory": padded(remembered, axis=1),
        }

    def _sorted_by_topic(self, lessons: Sequence[Lesson], heard: Array) -> dict[Topic, list[int]]:
        """An old class that is heard in most recordings of a new one, and never tagged, is a mistake."""
        mistaken = {
            name: frozenset(np.compress(heard[own].mean(axis=0) > 0.5, self._classes).tolist())
            - frozenset(np.compress(self._labels[own].any(axis=0), self._classes).tolist())
            for name, own in zip(self._classes[self._n_old :], self._labels.T[self._n_old :], strict=True)
        }
        topics = defaultdict(list)
        for index, (example, absent, _) in enumerate(lessons):
            absent = absent.union(*(mistaken.get(label, ()) for label in example.labels))
            topics[frozenset(example.labels), absent.difference(example.labels)].append(index)
        return topics

    def _augmented(self) -> Iterator[tuple[tuple[Topic, int], Rows]]:
        """The rows of each topic in each fold. Tagged lessons are mixed with that fold's quiet ones."""
        most = min(ROWS_PER_TOPIC, MAX_ROWS // len(self._topics))
        corrected = {name for _, absent in self._topics for name in absent} & {*self._classes[: self._n_old]}
        unstated = np.where(np.isin(self._classes, list(corrected)), OPEN, np.nan)
        for n_done, (topic, members) in enumerate(self._topics.items(), start=1):
            labels, absent = topic
            otherwise = np.where(np.isin(self._classes, list(absent)), 0, unstated)
            for fold in np.unique(self._folds[members]).tolist():
                own = [n for n in members if self._folds[n] == fold]
                company = self._quiet[self._folds[self._quiet] == fold].tolist() if labels else []
                n_rows = len(own) * min(ROWS_PER_LESSON, most // len(members) + 1) * (2 if company else 1)
                drawn = augmented(
                    self._analyser, self._corpus.bags(own + company), otherwise, n_rows, self._rng
                )
                yield (topic, fold), Rows.joined(list(drawn))
            self._report("augmenting", n_done / len(self._topics))

    def _learn(self, remembered: Floats, *, without: int | None) -> Head:
        topics = []
        for topic, members in self._topics.items():
            if parts := [
                rows for (own, fold), rows in self._rows.items() if own == topic and fold != without
            ]:
                topics.append((Rows.joined(parts), len(members) ** 0.5 if any(topic) else UNTAGGED_WEIGHT))
        rows = Rows.untagged(remembered, len(self._classes))
        return revised(self._head, rows, topics, self._manner.n_bags, self._rng)

    def _new_atoms(self, settings: Recipe) -> Floats:
        """From the first stage of training, with shared atoms of its own that are then left out."""
        first, members = settings.dictionary, np.flatnonzero(self._labels[:, self._n_old :].any(axis=1))
        if not len(members):
            return self._old["atoms"][:0]
        bags = self._corpus.bags([*members, *self._quiet])
        batches = (bags.draw(self._rng, BATCH_INSTANCES) for _ in range(first.batches))
        atoms = learn_dictionary(
            ((batch.features, (batch.labels[batch.bag_of, self._n_old :] > 0) * 1.0) for batch in batches),
            n_classes=len(self._classes) - self._n_old,
            atoms_per_class=first.atoms_per_class,
            n_shared=first.shared_atoms,
            n_lags=self._old["atoms"].shape[1],
            sparsity=first.sparsity,
            seed=int(self._rng.integers(2**31)),
        )
        return to_host(atoms)[first.shared_atoms :]


def _peaks(head: Head, trials: Sequence[Floats]) -> Floats:
    """``(n_trials, n_classes)``: each class's highest logit."""
    peaks = [logits_of(head, inputs).max(axis=0, initial=calibration.UNHEARD_LOGIT) for inputs in trials]
    return np.reshape(peaks, (len(trials), len(head.output_bias)))


def _logit(thresholds: Sequence[float]) -> Floats:
    scores = np.minimum(thresholds, 1 - 1e-9)
    return np.asarray(np.log(scores / (1 - scores)))
