"""The paper's model as a scikit-learn estimator, without needing scikit-learn."""

# ruff: noqa: N803 (scikit-learn calls its data X.)

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from itertools import groupby
from numbers import Integral, Real
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import NDArray

from sigwatch.backend import Floats
from sigwatch.coding.descent import solve
from sigwatch.coding.operators import synthesise
from sigwatch.errors import InputError, UsageError
from sigwatch.paper.bags import Bags, join, read_labels
from sigwatch.paper.problem import Loss, Pooling, Problem, ProjectionShape
from sigwatch.paper.projection import Projection, pool, sigmoid
from sigwatch.paper.search import sample_bags, search_atoms
from sigwatch.paper.solver import Solver

REFIT_STEPS = 2000
INSTANCES_AT_ONCE = 32
MAX_TABLE_BYTES = 2**30
"""The most that the inner products of all pairs of atoms, at all frequencies, may take."""

AT_LEAST = {"n_lags": 1, "atoms_per_class": 1, "n_shared": 0, "max_epochs": 1, "n_candidates": 1}
BELOW = dict.fromkeys(["sparsity", "label_weight", "rank_weight", "tolerance"], math.inf) | {
    "extrapolation": 1
}
CHOICES = {
    "loss": get_args(Loss),
    "pooling": get_args(Pooling),
    "projection": get_args(ProjectionShape),
    "signed": (False, True),
}


@dataclass(kw_only=True, eq=False)
class MIMLCDL:
    """Multi-instance multi-label convolutional dictionary learning (Chen and Tan).

    `X` holds bags with time on their first axis: an array ``(n_bags, n_frames, ...)``, or a list whose bags
    are arrays, or lists of instances, of any lengths. `y` is 0 or 1, ``(n_bags, n_classes)``.

    Parameters
    ----------
    n_lags
        The atoms' length in frames.
    atom_height
        For 2-D bags, how many bands an atom covers; it then shifts along both axes. By default, all.
    atoms_per_class, n_shared
        The sizes of each class's dictionary and of the shared one.
    sparsity, label_weight, rank_weight
        λ, η and μ in ``mean(F / 4 + λ ‖z‖₁ + η loss) + μ ‖D₀‖_*``. A patch is coded only if it matches a
        unit-norm atom by more than λ, so λ scales with the data.
    loss
        ``"cross-entropy"`` or ``"hinge"``.
    pooling
        ``"average"``, ``"max"``, or ``"learnable"``: a mix of the two, learned for each atom.
    projection
        ``"block-diagonal"``, in which a class hears only its own atoms, or ``"full"``.
    signed
        Whether codes may be negative.
    extrapolation
        The δ of BPG-M, from 0 to below 1.
    max_epochs, tolerance
        Training ends after that many epochs, or when one changes the objective by less than that share.
    n_candidates
        How many patches of the data are tried as the start of each atom.
    random_state
        Seeds the choice of patches.

    Attributes
    ----------
    atoms_
        ``(n_atoms, n_lags, ...)``: the shared atoms, then each class's.
    weights_, biases_
        The projection: ``transform(X) @ weights_ + biases_`` are the logits.
    objective_
        Its value after the search for a start, and after each epoch.
    """

    n_lags: int = 16
    atom_height: int | None = None
    atoms_per_class: int = 2
    n_shared: int = 1
    sparsity: float = 0.1
    label_weight: float = 0.01
    rank_weight: float = 0.01
    loss: Loss = "cross-entropy"
    pooling: Pooling = "average"
    projection: ProjectionShape = "block-diagonal"
    signed: bool = False
    extrapolation: float = 0.95
    max_epochs: int = 30
    tolerance: float = 1e-4
    n_candidates: int = 64
    random_state: int | None = None

    atoms_: Floats = field(init=False, repr=False)
    weights_: Floats = field(init=False, repr=False)
    biases_: Floats = field(init=False, repr=False)
    objective_: Floats = field(init=False, repr=False)
    classes_: NDArray[np.intp] = field(init=False, repr=False)
    _problem: Problem = field(init=False, repr=False)
    _frame_shape: tuple[int, ...] = field(init=False, repr=False)

    def fit(self, X: Any, y: Any) -> Self:
        """Minimise the objective, then fit the projection afresh to codes that have not seen the labels."""
        self._check_parameters()
        bags = Bags.read(X, self.n_lags)
        labels = read_labels(y, len(bags.instances))
        problem, scale = self._pose(bags, labels.shape[1]), bags.scale()
        atoms, history = self._minimise(problem.divided(scale), bags.divided(scale), labels)
        atom_shape = bags.frame_shape if self.atom_height is None else (self.atom_height,)
        self.atoms_ = atoms.reshape(problem.n_atoms, self.n_lags, *atom_shape)
        self.objective_, self.classes_ = scale**2 * np.array(history), np.arange(problem.n_classes)
        self._problem, self._frame_shape = problem, bags.frame_shape
        projection = Projection(problem, labels)
        projection.update(self._pool(bags) / scale, labels, REFIT_STEPS)
        self.weights_ = projection.weights.reshape(-1, problem.n_classes) / scale
        self.biases_ = projection.biases
        return self

    def encode(self, X: Any) -> Any:
        """Label-free codes ``(n_positions, n_atoms)`` for each bag or instance, nested like `X`.

        With `atom_height` they are ``(n_positions, n_offsets, n_atoms)``.
        """
        bags = self._read(X)
        codes = map(self._by_offset, self._code(bags))
        return bags.arrange(codes if self._problem.n_offsets > 1 else (each[:, 0] for each in codes))

    def reconstruct(self, X: Any) -> Any:
        """Each bag or instance split into parts on a new first axis: the shared atoms', then each class's.

        The parts add up to the whole reconstruction. The result is nested like `X`.
        """
        bags, problem = self._read(X), self._problem
        placed, owners = self._placed(), np.repeat(problem.owners, problem.n_offsets)

        def split(codes: Floats) -> Floats:
            masked = np.stack([codes * (owners == owner) for owner in range(1 + problem.n_classes)])
            return np.asarray(synthesise(placed, masked)).reshape(len(masked), -1, *self._frame_shape)

        return bags.arrange(map(split, self._code(bags)))

    def transform(self, X: Any) -> Floats:
        """Pooled magnitudes of the codes, ``(n_bags, n_atoms)``. Learnable pooling: means, then peaks."""
        pooled = self._pool(self._read(X))
        return pooled.reshape(-1, pooled.shape[2]).T

    def fit_transform(self, X: Any, y: Any) -> Floats:
        return self.fit(X, y).transform(X)

    def decision_function(self, X: Any) -> Floats:
        """Logits, ``(n_bags, n_classes)``."""
        return self.transform(X) @ self.weights_ + self.biases_

    def predict_proba(self, X: Any) -> Floats:
        """The probability that each bag holds each class, ``(n_bags, n_classes)``."""
        return np.asarray(sigmoid(self.decision_function(X)))

    def predict(self, X: Any) -> NDArray[np.int_]:
        """1 where a class is more likely present than not, ``(n_bags, n_classes)``."""
        return (self.decision_function(X) > 0).astype(int)

    def score(self, X: Any, y: Any) -> float:
        """The paper's accuracy: the share of all (bag, class) pairs that `predict` gets right."""
        said = self.predict(X)
        labels = read_labels(y, len(said))
        if labels.shape != said.shape:
            raise InputError(f"y has {labels.shape[1]} classes: give the {said.shape[1]} that were fitted")
        return float(np.mean(said == labels))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.init}

    def set_params(self, **parameters: Any) -> Self:
        if unknown := parameters.keys() - self.get_params():
            raise UsageError(f"MIMLCDL has no parameter {min(unknown)}: use {', '.join(self.get_params())}")
        vars(self).update(parameters)
        return self

    def __sklearn_tags__(self) -> Any:
        from sklearn import utils  # only scikit-learn calls this

        return utils.Tags(
            estimator_type="classifier",
            target_tags=utils.TargetTags(
                required=True, two_d_labels=True, multi_output=True, single_output=False
            ),
            transformer_tags=utils.TransformerTags(preserves_dtype=["float32"]),
            classifier_tags=utils.ClassifierTags(multi_label=True),
            input_tags=utils.InputTags(three_d_array=True),
        )

    def _check_parameters(self) -> None:
        optional = {"atom_height": 1, "random_state": 0}
        for name, least in (AT_LEAST | optional).items():
            value = getattr(self, name)
            if not (isinstance(value, Integral) and int(value) >= least) and not (
                value is None and name in optional
            ):
                raise UsageError(f"{name} is {value!r}: give a whole number of at least {least}")
        for name, limit in BELOW.items():
            if not (isinstance(value := getattr(self, name), Real) and 0 <= float(value) < limit):
                raise UsageError(f"{name} is {value!r}: give a number from 0 to below {limit}")
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise UsageError(f"{name} is {value!r}: give one of {', '.join(map(repr, choices))}")

    def _pose(self, bags: Bags, n_classes: int) -> Problem:
        shape, height = bags.frame_shape, self.atom_height
        if height is not None and (len(shape) != 1 or height > shape[0]):
            raise UsageError(
                f"atom_height {height} does not fit frames of shape {shape}: lower it, or leave it out"
            )
        problem = Problem(
            n_classes=n_classes,
            atoms_per_class=int(self.atoms_per_class),
            n_shared=int(self.n_shared),
            n_offsets=1 if height is None else shape[0] - int(height) + 1,
            sparsity=float(self.sparsity),  # a NumPy scalar from a grid would widen float32 arrays
            label_weight=float(self.label_weight),
            rank_weight=float(self.rank_weight),
            extrapolation=float(self.extrapolation),
            **{name: getattr(self, name) for name in CHOICES},
        )
        if 4 * problem.n_placed**2 * int(bags.lengths.max()) > MAX_TABLE_BYTES:
            raise UsageError(
                f"{problem.n_atoms} atoms at {problem.n_offsets} offsets in {bags.lengths.max()} frames "
                "need too much memory: use fewer atoms, taller atoms or shorter bags"
            )
        return problem

    def _minimise(self, problem: Problem, bags: Bags, labels: Floats) -> tuple[Floats, list[float]]:
        """The atoms, and the objective on the way to them."""
        rng = np.random.default_rng(self.random_state)
        sampled = sample_bags(labels, rng)
        sample = join([bags.instances[index] for index in sampled], labels[sampled], self.n_lags)
        atoms = search_atoms(problem, sample, rng, self.n_candidates)
        solver = Solver(problem, atoms, bags.batches(labels, self.n_lags, problem.n_placed))
        history = [solver.objective()]
        for _ in range(self.max_epochs):
            solver.run_epoch()
            history.append(solver.objective())
            if abs(history[-2] - history[-1]) <= self.tolerance * history[-1]:
                break
        return solver.dictionary.atoms, history

    def _read(self, given: Any) -> Bags:
        if not hasattr(self, "weights_"):
            raise UsageError("this MIMLCDL has not been fitted: call fit(X, y) first")
        bags = Bags.read(given, self.atoms_.shape[1])
        if bags.frame_shape != self._frame_shape:
            raise InputError(f"frames have the shape {bags.frame_shape}: give {self._frame_shape}, as in fit")
        return bags

    def _placed(self) -> Floats:
        return np.asarray(self._problem.place(self.atoms_.reshape(*self.atoms_.shape[:2], -1)))

    def _code(self, bags: Bags) -> Iterator[Floats]:
        """``(n_positions, n_placed)`` for each instance in turn."""
        placed, problem = self._placed(), self._problem
        for _, alike in groupby((instance for bag in bags.instances for instance in bag), key=len):
            run = list(alike)
            for start in range(0, len(run), INSTANCES_AT_ONCE):
                signals = np.stack(run[start : start + INSTANCES_AT_ONCE])
                yield from solve(placed, signals, problem.sparsity, signed=problem.signed)

    def _by_offset(self, codes: Floats) -> Floats:
        problem = self._problem
        shape = (len(codes), problem.n_offsets, -1)
        return np.concatenate(
            [codes[:, problem.placed(group)].reshape(shape) for group in problem.groups], axis=2
        )

    def _pool(self, bags: Bags) -> Floats:
        """``(n_pooled, n_atoms, n_bags)``, over the codes of all of each bag's instances."""
        codes, pooled = self._code(bags), []
        for bag in bags.instances:
            joined = self._by_offset(np.concatenate([next(codes) for _ in bag]))
            places = joined.reshape(-1, self._problem.n_atoms, 1)
            pooled.append(pool(places, len(places), self._problem.pooling))
        return np.concatenate(pooled, axis=2)
