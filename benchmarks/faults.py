"""Random kills and stops of nodes, broker outages and a full disk, against the real daemon.

    python benchmarks/faults.py [--faults 100] [--seed 0]

Needs Linux, Mosquitto and the right to mount a tmpfs. Exits with 1 if a target is missed.
"""

import argparse
import random
import sys
import tempfile
from pathlib import Path
from statistics import median

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.faults import FAULTS, run_faults
from support.sounds import scene

MAX_RECOVERY_S = 10.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--model", default="esc10")
    options = parser.parse_args()
    model = Path(options.model).resolve() if Path(options.model).is_file() else options.model

    rng = random.Random(options.seed)
    faults, samples = rng.choices(FAULTS, k=options.faults), scene([(0.5, "sweep")], 7, 16_000)
    with tempfile.TemporaryDirectory() as folder:
        audit = run_faults(Path(folder), model, samples, 16_000, faults, lambda: rng.uniform(0, 2))

    print("| Fault | Times | Windows flow again: median | longest |\n|---|---|---|---|")
    for fault in FAULTS:
        if times_s := [time_s for each, time_s in audit.recoveries_s if each == fault]:
            print(f"| {fault} | {len(times_s)} | {median(times_s):.1f} s | {max(times_s):.1f} s |")
    print(
        f"\nEvents: {audit.n_announced} announced, {audit.n_missing} not stored, "
        f"{len(audit.stored_twice)} stored twice\n"
        f"Windows: {audit.n_analysed} analysed, {audit.n_counted_lost} counted as lost, "
        f"{audit.n_unaccounted} neither"
    )
    print(f"Processes left: {audit.n_processes_left}")
    is_slow = max(time_s for _, time_s in audit.recoveries_s) > MAX_RECOVERY_S
    wrong = (audit.n_missing, len(audit.stored_twice), audit.n_unaccounted, audit.n_processes_left)
    return int(is_slow or any(wrong) or not audit.n_announced)


if __name__ == "__main__":
    sys.exit(main())
