"""Teach each unlabelled radio device from its first captures, and see whether its last one is recognised.

    python benchmarks/teach_device.py LABELS.csv [--recipe quick] [--split train] [--from MODEL]

A device is a group of the label table that has no label and at least two captures. Its model sees up to three
of them and nothing else, as a user's first model would, or is retrained on them `--from` another. One capture
of every other group in the table then shows how often the new class claims a device that is not its own.
"""

import argparse
import shutil
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import sigwatch
from sigwatch.files.datasets import Example, read_dataset

MAX_CAPTURES = 3
TAUGHT = "taught"


def teach(captures: list[Example], recipe: str, start_from: str | None) -> sigwatch.Model:
    with tempfile.TemporaryDirectory() as data:
        folder = Path(data, TAUGHT)
        folder.mkdir()
        for capture in captures:
            shutil.copy(capture.path, folder)
        return sigwatch.train(
            data, start_from=start_from, recipe=None if start_from else recipe, device="cpu"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", type=Path)
    parser.add_argument("--recipe", default="quick")
    parser.add_argument("--split")
    parser.add_argument("--from", dest="start_from", metavar="MODEL")
    args = parser.parse_args()

    groups = defaultdict(list)
    for example in read_dataset(args.table, split=args.split):
        groups[example.group or example.path.name].append(example)
    devices = {name: own for name, own in groups.items() if len(own) > 1 and not own[0].labels}

    n_recognised = n_claimed = 0
    print(f"{'device':<22}{'captures':>8}{'CPU s':>7}{'score':>7}  {'result':<12}also claims")
    for name, (*lessons, exam) in devices.items():
        started_s = time.process_time()
        model = teach(lessons[:MAX_CAPTURES], args.recipe, args.start_from)
        spent_s = time.process_time() - started_s
        result = model.label(exam.path)
        claimed = [
            other
            for other, own in groups.items()
            if other != name and TAUGHT in model.label(own[0].path).labels
        ]
        n_recognised += TAUGHT in result.labels
        n_claimed += len(claimed)
        print(
            f"{name:<22}{len(lessons[:MAX_CAPTURES]):>8}{spent_s:>7.1f}{result.scores[TAUGHT]:>7.2f}  "
            f"{'recognised' if TAUGHT in result.labels else 'missed':<12}{', '.join(claimed)}",
            flush=True,
        )
    print(f"other devices claimed: {n_claimed} of {len(devices) * (len(groups) - 1)}")
    print(f"recognised: {n_recognised} of {len(devices)}")


if __name__ == "__main__":
    main()
