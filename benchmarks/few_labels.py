"""How good a model is when there are few tagged recordings: bag AUC on ESC-10, beside the MFCC baseline.

    python benchmarks/few_labels.py DATA [--recipe NAME|FILE] [--clips 2 5 10 24]

Each row trains on that many clips of each class from split=train, a subset of the next row's, and on nothing
else. All rows are scored on the same bags from split=test. The recipe is the default without its
calibration, which takes three quarters of the time and is there for thresholds.
"""

import argparse
import csv
import tempfile
from pathlib import Path

import numpy as np
from esc10_bags import Clips, mfcc_scores, model_scores, read_splits

import sigwatch
from sigwatch.files.datasets import Example
from sigwatch.learning.metrics import auc

RECIPE = 'kind = "audio"\ncalibration.rehearsals = 0\n'


def choose(train: Clips, n_each: int, seed: int) -> list[Example]:
    order = np.random.default_rng(seed).permutation(len(train.examples))
    by_class = [order[column] for column in train.tags[order].T]
    if not 0 < n_each <= (n_most := min(map(len, by_class))):
        raise sigwatch.UsageError(
            f"there are not {n_each} clips of each class; give --clips from 1 to {n_most}"
        )
    return [train.examples[index] for indices in by_class for index in sorted(indices[:n_each])]


def train_on(examples: list[Example], recipe: str | None, seed: int) -> sigwatch.Model:
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "labels.csv"
        rows = [(each.path.resolve(), ";".join(each.labels), each.group) for each in examples]
        with table.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([("file", "labels", "group"), *rows])
        (uncalibrated := Path(folder) / "recipe.toml").write_text(RECIPE)
        return sigwatch.train(table, recipe=recipe or uncalibrated, seed=seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds esc10/")
    parser.add_argument("--recipe", help="as for 'sigwatch train'")
    parser.add_argument("--clips", type=int, nargs="+", default=[2, 5, 10, 24], help="of each class")
    parser.add_argument("--bags", type=int, default=200, help="how many test bags")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    try:
        train, test = read_splits(arguments.data)
        subsets = [choose(train, n_each, arguments.seed) for n_each in arguments.clips]
        bags = test.draw_bags(arguments.bags, arguments.seed)
        print("| Clips a class | sigwatch | MFCC and logistic regression |\n|---|---|---|")
        for n_each, examples in zip(arguments.clips, subsets, strict=True):
            ours, _ = model_scores(train_on(examples, arguments.recipe, arguments.seed), test, bags)
            baseline = mfcc_scores(Clips.of(examples), test, bags)
            figures = [f"{auc(test.truth(bags), scores):.3f}" for scores in (ours, baseline)]
            print(f"| {n_each} | {' | '.join(figures)} |", flush=True)
    except sigwatch.SigwatchError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
