"""How the time and memory of `sigwatch train` grow with the data.

    python benchmarks/training_scale.py DATA [--copies 1 3 10]

The data is ESC-10's split=train, linked to as many times as asked. The steps of a recipe cost the same for
any amount of data, so this one has few: what is left is reading and calibrating, which do grow.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from sigwatch.errors import SigwatchError
from sigwatch.files.datasets import Example, read_dataset

RECIPE = """
dictionary = { atoms_per_class = 4, shared_atoms = 4, batches = 2 }
refinement = { hidden_units = 48, steps = 20, batch_instances = 32 }
calibration = { rehearsals = 1 }
augmentation = { speeds = [], voices = 0.0 }
"""


def train(examples: list[Example], n_copies: int) -> tuple[float, float]:
    """The CPU time in seconds and the peak memory in MB of one whole command."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "recipe.toml").write_text(RECIPE)
        for number, example in enumerate(examples * n_copies):
            link = folder / "data" / ";".join(example.labels) / f"{number}{example.path.suffix}"
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(example.path.resolve())
        arguments = ["train", "data", "--recipe", "recipe.toml", "--out", "model.safetensors"]
        command = [sys.executable, "-m", "sigwatch_nodes", *arguments]
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
            log = process.stderr.read()
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(log)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds esc10/")
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 3, 10], help="of the data")
    arguments = parser.parse_args()
    try:
        examples = read_dataset(arguments.data / "esc10", split="train")
    except SigwatchError as error:
        parser.exit(2, f"{error}\n")
    train(examples[::20], 1)  # Compiles the kernels, if they are not in the cache.
    print("| Recordings | CPU time | Peak memory |\n|---|---|---|")
    for n_copies in arguments.copies:
        cpu_s, memory_mb = train(examples, n_copies)
        print(f"| {n_copies * len(examples):,} | {cpu_s:.0f} s | {memory_mb:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
