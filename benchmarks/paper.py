"""Both experiments of the paper: its synthetic signals, and bags of ESC-10 clips.

    python benchmarks/paper.py DATA [--model MODEL] [--only synthetic|esc10|model]

Exits with 1 if the synthetic experiment misses a target. Times are CPU time on one thread.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from esc10_bags import Clips, mel_powers, mfcc_bag_scores, mfcc_scores, model_scores, read_splits
from threadpoolctl import threadpool_limits

import sigwatch
from sigwatch.learning.metrics import Metrics, dynamic_threshold, measure
from sigwatch.model import analyser_of
from sigwatch.paper.bags import Bags
from sigwatch.paper.problem import Problem
from sigwatch.paper.solver import Solver
from sigwatch.paper.start import unit_norm

# Chosen by fitting 150 of the training signals and scoring the other 400.
SYNTHETIC = {"n_lags": 30, "atoms_per_class": 1, "n_shared": 1, "sparsity": 2.0, "pooling": "max"}
MIN_ACCURACY, MIN_CORRELATION, MAX_TRAINING_S = 0.9827, 0.95, 60.0

# Chosen by fitting bags from folds 1 and 2 and scoring bags from fold 3.
ESC10 = {
    "n_lags": 4,
    "atoms_per_class": 4,
    "n_shared": 4,
    "sparsity": 0.5,
    "max_epochs": 10,
    "n_candidates": 4,
    "pooling": "learnable",
    "projection": "full",
}
N_TRAINING_BAGS, N_TEST_BAGS = 800, 200
PUBLISHED = Metrics(accuracy=0.6330, recall=0.5506, precision=0.5321, f1=0.5423, auc=0.6753)


def synthetic(data: Path, seed: int) -> bool:
    """Print the figures, and say whether all meet their targets."""
    arrays = np.load(data / "paper-synthetic.npz")
    started_s = time.process_time()
    model = sigwatch.MIMLCDL(**SYNTHETIC, tolerance=0.0, max_epochs=10, random_state=seed)
    model.fit(arrays["train_x"], arrays["train_y"])
    training_s = time.process_time() - started_s
    accuracy = model.score(arrays["test_x"], arrays["test_y"])
    matches = [
        np.abs(np.correlate(learned, true, "full")).max() / np.linalg.norm(learned) / np.linalg.norm(true)
        for learned, true in zip(model.atoms_, arrays["atoms"], strict=True)
    ]
    objective = model.objective_
    rows = [
        ("Label accuracy", f"{accuracy:.4f}", f"at least {MIN_ACCURACY}", accuracy >= MIN_ACCURACY),
        (
            "Correlation with each true atom, shared first",
            ", ".join(f"{match:.3f}" for match in matches),
            f"at least {MIN_CORRELATION}",
            min(matches) >= MIN_CORRELATION,
        ),
        (
            "Objective, after the search and after the last epoch",
            f"{objective[0]:.2f}, {objective[-1]:.2f}",
            "falls",
            objective[-1] < objective[0],
        ),
        ("Training", f"{training_s:.0f} s", f"under {MAX_TRAINING_S:.0f} s", training_s < MAX_TRAINING_S),
    ]
    print("| Synthetic signals | Result | Target |\n|---|---|---|")
    for name, result, target, met in rows:
        print(f"| {name} | {result} | {target}{'' if met else ' (MISSED)'} |", flush=True)
    averaging = model.set_params(pooling="average").fit(arrays["train_x"], arrays["train_y"])
    accuracy = averaging.score(arrays["test_x"], arrays["test_y"])
    print(f"| Label accuracy with average pooling, which the paper used | {accuracy:.4f} | |")
    curve = ", ".join(
        f"{value:.0f}" for value in from_random_atoms(arrays["train_x"], arrays["train_y"], seed)[::5]
    )
    print(f"| Objective from random atoms, as the paper starts, every 5 epochs | {curve} | |", flush=True)
    return all(met for *_, met in rows)


def from_random_atoms(signals: np.ndarray, labels: np.ndarray, seed: int) -> list[float]:
    """The learning curve of BPG-M alone, without the estimator's search for a start."""
    settings = sigwatch.MIMLCDL(**SYNTHETIC).get_params()
    n_lags, shared = settings["n_lags"], settings.keys() & Problem.__dataclass_fields__
    problem = Problem(n_classes=labels.shape[1], **{name: settings[name] for name in shared})
    atoms = np.random.default_rng(seed).standard_normal((problem.n_atoms, n_lags, 1), np.float32)
    batches = Bags.read(signals, n_lags).batches(labels.astype(np.float32), n_lags, problem.n_placed)
    solver = Solver(problem, unit_norm(atoms), batches)
    curve = [solver.objective()]
    for _ in range(20):
        solver.run_epoch()
        curve.append(solver.objective())
    return curve


def spectrograms(clips: Clips, bags: np.ndarray) -> np.ndarray:
    """About the paper's resolution: each bag's clips end to end, 106 frames a clip, in 32 log-mel bands."""
    levels = np.log1p(mel_powers(clips, 32, 2048) / 1e-8) / 4
    return levels[bags].reshape(len(bags), -1, 32)


def esc10(data: Path, model: sigwatch.Model | None, seed: int, *, with_estimator: bool) -> None:
    train, test = read_splits(data)
    if model:
        _check_size(model, train)
    training_bags, bags = train.draw_bags(N_TRAINING_BAGS, seed), test.draw_bags(N_TEST_BAGS, seed)
    truth = test.truth(bags)

    def show(name: str, figures: Metrics) -> None:
        print(f"| {name} |", " | ".join(f"{figure:.3f}" for figure in figures), "|", flush=True)

    def judged(scores: np.ndarray) -> Metrics:
        return measure(truth, scores, scores > dynamic_threshold(scores))

    print("\n| ESC-10 bags, at the dynamic threshold | Accuracy | Recall | Precision | F1 | AUC |")
    print("|---" * 6 + "|")
    show("The paper's table, on its own bags", PUBLISHED)
    if with_estimator:
        estimator = sigwatch.MIMLCDL(**ESC10, random_state=seed)
        estimator.fit(spectrograms(train, training_bags), train.truth(training_bags))
        show("`MIMLCDL`: the paper alone", judged(estimator.predict_proba(spectrograms(test, bags))))
    show("MFCC baseline, on whole bags", judged(mfcc_bag_scores(train, training_bags, test, bags)))
    show("MFCC baseline, slot by slot", judged(mfcc_scores(train, test, bags)))
    if model:
        scores, said = model_scores(model, test, bags)
        show("The full model", judged(scores))
        show("The full model, at its own thresholds", measure(truth, scores, said))


def _check_size(model: sigwatch.Model, train: Clips) -> None:
    """A model trained on every clip would be scored on what it has heard."""
    counts = analyser_of(model).manifest.provenance.get("examples", {})
    if any(counts.get(name, 0) > n for name, n in zip(train.classes, train.tags.sum(axis=0), strict=True)):
        raise sigwatch.UsageError(
            "that model had more clips than split=train holds; train one with --split train"
        )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds paper-synthetic.npz and esc10/")
    parser.add_argument("--model", help="a model from 'sigwatch train DATA/esc10 --split train'")
    parser.add_argument(
        "--only", choices=("synthetic", "esc10", "model"), help="model: esc10 without MIMLCDL"
    )
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    try:
        model = sigwatch.load(arguments.model) if arguments.model else None
        with threadpool_limits(1):
            met = arguments.only in ("esc10", "model") or synthetic(arguments.data, arguments.seed)
            if arguments.only != "synthetic":
                esc10(arguments.data, model, arguments.seed, with_estimator=arguments.only != "model")
    except (sigwatch.SigwatchError, OSError) as error:
        parser.exit(2, f"{error}\n")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
