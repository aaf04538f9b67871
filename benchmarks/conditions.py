"""A sound model on ESC-10 clips that are quieter or saved at a lower rate, and on empty rooms at those rates.

    python benchmarks/conditions.py DATA [--model MODEL] [--split test]

The empty rooms are 10 s each of white, pink and brown noise at −65, −55, −45 and −35 dBFS.
"""

import argparse
import itertools
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile
import soxr

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import sigwatch
from sigwatch.files.datasets import read_dataset
from support.sounds import coloured_noise

CONDITIONS = ((44_100, 0), (44_100, -20), (16_000, 0), (8000, 0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds esc10/")
    parser.add_argument("--model", default="esc10")
    parser.add_argument("--split", default="test")
    arguments = parser.parse_args()
    model, examples = (
        sigwatch.load(arguments.model),
        read_dataset(arguments.data / "esc10", split=arguments.split),
    )
    clips = [soundfile.read(example.path) for example in examples]
    print("| Rate | Gain | Best score is right | Found | Wrong labels | Empty rooms labelled | Missed |")
    print("|---" * 7 + "|")
    for rate_hz, gain_db in CONDITIONS:
        heard = (10 ** (gain_db / 20) * soxr.resample(samples, own_hz, rate_hz) for samples, own_hz in clips)
        pairs = [
            (each.labels[0], model.label(x, rate_hz=rate_hz)) for each, x in zip(examples, heard, strict=True)
        ]
        best = np.mean([max(result.scores, key=result.scores.get) == tag for tag, result in pairs])
        found = np.mean([tag in result.labels for tag, result in pairs])
        n_wrong = sum(label != tag for tag, result in pairs for label in result.labels)
        rooms = [
            model.label(coloured_noise(slope, dbfs + gain_db, 10, rate_hz), rate_hz=rate_hz).labels
            for slope, dbfs in itertools.product((0, 1, 2), (-65, -55, -45, -35))
        ]
        labelled = f"{sum(map(bool, rooms))} of {len(rooms)}"
        misses = Counter(tag for tag, result in pairs if tag not in result.labels)
        missed = ", ".join(f"{n} {tag}" for tag, n in misses.most_common())
        figures = f"{best:.2f} | {found:.2f} | {n_wrong} | {labelled} | {missed}"
        print(f"| {rate_hz:,} Hz | {gain_db} dB | {figures} |")


if __name__ == "__main__":
    main()
