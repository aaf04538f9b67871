"""From tagged recordings to a model: read, learn in two stages, calibrate on held-out groups."""

import os
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing
from importlib.metadata import version

import msgspec
import numpy as np
from threadpoolctl import threadpool_limits

from sigwatch.backend import Array, Floats, choose_device, to_host
from sigwatch.coding.unrolled import Coder
from sigwatch.detection.head import Head
from sigwatch.errors import UsageError
from sigwatch.files.datasets import Example, read_dataset
from sigwatch.learning import calibration
from sigwatch.learning.bags import Bags, Corpus
from sigwatch.learning.corpora import Pathlike, Progress, corpus_of, kind_of
from sigwatch.learning.lessons import lessons_in
from sigwatch.learning.memory import remember
from sigwatch.learning.recipe import Recipe, read_recipe
from sigwatch.learning.refinement import Refiner
from sigwatch.learning.retraining import retrain
from sigwatch.learning.size import check_size
from sigwatch.learning.steps import step_here, step_on
from sigwatch.manifest import FORMAT_VERSION, Manifest, membership
from sigwatch.model import Model, load
from sigwatch.paper.online import learn_dictionary
from sigwatch.workers import Workers


def train(
    data: Pathlike | Sequence[Pathlike],
    *,
    start_from: Model | Pathlike | None = None,
    recipe: Pathlike | None = None,
    split: str | None = None,
    seed: int | None = None,
    name: str = "custom",
    device: str = "auto",
    progress: Progress | None = None,
) -> Model:
    """Learn a model from recordings that are tagged with what they contain.

    Parameters
    ----------
    data
        One or several label tables, folders of class folders, or SigMF recordings with annotations.
    start_from
        A model, its bundled name or its file. The result keeps its classes, which the data need not have.
    recipe
        ``"default"``, ``"quick"``, a bundled model's name, or a TOML file.
    split
        Use only the rows with this value in the column ``split``.
    seed
        Overrules the recipe's. The same data, recipe and seed give the same model on the same machine.
    name
        What the model is called in events and metrics.
    progress
        Called now and then, from any thread, with the name of a stage and the share of it that is done.
    """
    paths = [data] if isinstance(data, str | os.PathLike) else data
    examples = [example for path in paths for example in read_dataset(os.fspath(path), split=split)]
    if start_from is not None:
        parent = start_from if isinstance(start_from, Model) else load(start_from, device=device)
        lessons = lessons_in(examples, parent.classes)
        return retrain(parent, lessons, recipe=recipe, seed=seed, name=name, progress=progress).model
    return train_on(examples, recipe=recipe, seed=seed, name=name, device=device, progress=progress)


def train_on(
    examples: Sequence[Example],
    *,
    recipe: Pathlike | None = None,
    seed: int | None = None,
    name: str = "custom",
    device: str = "auto",
    progress: Progress | None = None,
    jobs: int | None = None,
    workers: Workers | None = None,
) -> Model:
    """`train`, on examples that are already listed, with up to `jobs` runs at a time.

    `workers` take over the steps of refinement. They compute on the CPU, so `device` must be that too.
    """
    classes = tuple(sorted({label for example in examples for label in example.labels}))
    if not classes:
        raise UsageError("no recording has a label, so there is nothing to learn; tag at least one")
    if seed is not None and seed < 0:
        raise UsageError(f"the seed must not be negative, and is {seed}")
    settings, place = read_recipe(recipe, kind_of(examples)), choose_device(device)
    settings = msgspec.structs.replace(settings, seed=settings.seed if seed is None else seed)
    owners = _owners(settings, len(classes))
    report = progress or (lambda stage, share: None)

    folds = calibration.deal(examples, settings.calibration.folds)
    held_out = [fold for fold in folds if len(fold) < len(examples)][: settings.calibration.rehearsals]
    folder = workers.folder if workers else None
    with closing(corpus_of(examples, classes, settings, place, report, folder)) as corpus:
        runs = _Runs(corpus, len(examples), owners, settings, held_out, report, workers)
        coder, head, outcomes = runs.all(jobs or (1 + len(held_out) if workers else os.cpu_count() or 1))
        everything = corpus.bags(range(len(examples)))
        memory = remember(coder, head, everything, np.random.default_rng(settings.seed))

    head = Head(*map(to_host, head))
    limits: Floats = np.full(len(classes), calibration.THRESHOLD_RANGE[0])
    provenance = _provenance(examples, settings)
    if outcomes is not None:
        scaling = calibration.fit(outcomes)
        head, scores = scaling.folded_into(head), scaling.scores(outcomes.logits)
        limits = calibration.thresholds(scores, outcomes, settings.calibration.false_alarms_per_hour)
        provenance["held_out"] = calibration.figures(scores, outcomes, limits, classes)
    manifest = Manifest(
        format_version=FORMAT_VERSION,
        name=name,
        classes=classes,
        thresholds=tuple(limits.tolist()),
        frontend=settings.frontend,
        owners=owners,
        depth=coder.depth,
        step=coder.step,
        max_pause_s=settings.calibration.max_pause_s,
        provenance=provenance,
    )
    weights: dict[str, Array] = {
        "atoms": to_host(coder.atoms),
        "sparsity": to_host(coder.sparsity),
        "memory": memory,
        **head._asdict(),
    }
    if not all(np.isfinite(array).all() for array in weights.values()):
        raise UsageError("training diverged; lower refinement.learning_rate in the recipe")
    return Model(manifest, weights, place)


def _owners(settings: Recipe, n_classes: int) -> tuple[int, ...]:
    n_shared, n_each = settings.dictionary.shared_atoms, settings.dictionary.atoms_per_class
    check_size(settings, n_classes, n_shared + n_classes * n_each)
    return (-1,) * n_shared + tuple(index for index in range(n_classes) for _ in range(n_each))


def _provenance(examples: Sequence[Example], settings: Recipe) -> dict[str, object]:
    return {
        "sigwatch": version("sigwatch"),
        "recipe": msgspec.to_builtins(settings),
        "examples": dict(sorted(Counter(label for example in examples for label in example.labels).items())),
        "background_examples": sum(not example.labels for example in examples),
    }


class _Runs:
    """The run on all examples that makes the model, and a rehearsal of it without each held-out fold."""

    def __init__(
        self,
        corpus: Corpus,
        n_examples: int,
        owners: tuple[int, ...],
        settings: Recipe,
        held_out: list[list[int]],
        report: Progress,
        workers: Workers | None,
    ) -> None:
        self._corpus, self._everyone, self._settings = corpus, set(range(n_examples)), settings
        self._membership = membership(owners)
        self._held_out, self._report, self._workers = held_out, report, workers
        self._n_batches = (1 + len(held_out)) * (settings.dictionary.batches + settings.refinement.steps)
        self._n_drawn, self._lock, self._stop = 0, threading.Lock(), threading.Event()

    def all(self, jobs: int) -> tuple[Coder, Head, calibration.Outcomes | None]:
        """Run them side by side. Each has its own random numbers, so their order does not matter."""
        rng, *others = np.random.default_rng(self._settings.seed).spawn(1 + len(self._held_out))
        with threadpool_limits(1), ThreadPoolExecutor(jobs) as pool:
            try:
                final = pool.submit(self._learn, self._corpus.bags(sorted(self._everyone)), rng)
                rehearsed = list(pool.map(self._rehearse, self._held_out, others))
                coder, head = final.result()
            finally:
                self._stop.set()
        columns = map(np.concatenate, zip(*rehearsed, strict=True))
        return coder, head, calibration.Outcomes(*columns) if rehearsed else None

    def _rehearse(self, fold: list[int], rng: np.random.Generator) -> calibration.Outcomes:
        coder, head = self._learn(self._corpus.bags(sorted(self._everyone - set(fold))), rng)
        return calibration.try_out(coder, head, self._corpus.bags(fold).trials(rng))

    def _learn(self, bags: Bags, rng: np.random.Generator) -> tuple[Coder, Head]:
        first, second = self._settings.dictionary, self._settings.refinement

        def instances_with_labels() -> Iterator[tuple[Array, Array]]:
            for _ in self._counted(first.batches):
                features, bag_of, labels = bags.draw(rng, second.batch_instances)
                yield features, np.asarray(labels[bag_of] > 0, np.float32)

        atoms = learn_dictionary(
            instances_with_labels(),
            n_classes=self._membership.shape[1],
            atoms_per_class=first.atoms_per_class,
            n_shared=first.shared_atoms,
            n_lags=first.atom_frames,
            sparsity=first.sparsity,
            seed=int(rng.integers(2**31)),
        )
        sample = bags.draw(rng, second.batch_instances).features
        prominence = self._settings.frontend.prominence
        refiner = Refiner(atoms, first.sparsity, self._membership, sample, second, rng, prominence)
        if self._workers:
            step = step_on(self._workers, bags, second.batch_instances, rng)
        else:
            step = step_here(bags, second.batch_instances, rng)
        for _ in self._counted(second.steps):
            refiner.update(step(refiner.loss()))
        return refiner.coder(), refiner.head()

    def _counted(self, n_batches: int) -> Iterator[None]:
        for _ in range(n_batches):
            if self._stop.is_set():
                raise CancelledError
            yield
            with self._lock:
                self._n_drawn += 1
                self._report("learning", self._n_drawn / self._n_batches)
