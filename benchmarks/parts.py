"""Does the part that ``sigwatch explain`` draws for a class lie on that class's sound?

    python benchmarks/parts.py DATA [--model MODEL] [--split test]

A frame is *loud* if it is within 20 dB of its clip's loudest. For each class, averaged over its ESC-10 clips:

loud     the share of the frames that are loud, which is where a part spread evenly would lie
on       the share of the class's part that lies in loud frames
near     the same, with one atom's length of slack at either side
own      the class's share of all classes' parts in the loud frames; 0.1 if all have as much
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.ndimage import binary_dilation

import sigwatch
from sigwatch.files.datasets import read_dataset
from sigwatch.model import analyser_of
from sigwatch.pictures.bands import as_spectrum
from sigwatch.pictures.parts import Trace


def shares(trace: Trace, owner: int) -> list[float]:
    manifest, n_lags = trace.analyser.manifest, trace.analyser.coder.atoms.shape[1]
    levels = trace.powers().sum(axis=1)
    loud = levels > levels.max() / 100
    near = binary_dilation(loud, iterations=n_lags)
    parts = [as_spectrum(manifest.frontend, trace.part([index])) for index in range(len(manifest.classes))]
    energies = np.sum(np.maximum(parts, 0) ** 2, axis=2) + 1e-12
    own = energies[owner]
    return [
        loud.mean(),
        own[loud].sum() / own.sum(),
        own[near].sum() / own.sum(),
        own[loud].sum() / energies[:, loud].sum(),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds esc10/")
    parser.add_argument("--model", default="esc10")
    parser.add_argument("--split", default="test")
    arguments = parser.parse_args()
    analyser = analyser_of(sigwatch.load(arguments.model, device="cpu"))
    examples = read_dataset(arguments.data / "esc10", split=arguments.split)
    print("| Class | loud | on | near | own |\n|---|---|---|---|---|")
    for owner, name in enumerate(analyser.manifest.classes):
        rows = []
        for example in (example for example in examples if name in example.labels):
            with example.open() as recording:
                rows.append(shares(Trace.follow(analyser, recording.signal, recording.blocks()), owner))
        print(f"| {name} |", " | ".join(f"{value:.2f}" for value in np.mean(rows, axis=0)), "|", flush=True)


if __name__ == "__main__":
    main()
