"""A day of sound through the daemon as fast as it goes: memory, descriptors and disk must stay flat.

    python benchmarks/soak.py [--hours 24] [--quota-mb 20]

The sound is piped in, with an event every 10 s. A webhook takes every event, /metrics is scraped, and a
subscriber that never reads stays connected. Linux only. Exits with 1 if anything grows.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zmq

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.daemon import Daemon, memory_mb
from support.services import Receiver
from support.sounds import CLASSES, scene

RATE_HZ = 16_000
N_STEPS = 12
N_WARM_UP_STEPS = 4
"""Caches, the subscriber's queue and the clips' quota all fill first."""
MAX_GROWTH = 0.03
MAX_EXTRA_DESCRIPTORS = 4
"""A scrape, a delivery or a clip may be open at the moment of counting."""


class Sample(NamedTuple):
    memory_mb: float
    n_descriptors: int
    clips_mb: float
    other_files_mb: float


def size_mb(paths) -> float:
    total = 0
    for path in paths:
        with suppress(FileNotFoundError):  # A clip may just have made room for another.
            total += path.stat().st_size if path.is_file() else 0
    return total / 1e6


def measure(daemon: Daemon) -> Sample:
    pids = [daemon.process.pid, *daemon.pids().values()]
    return Sample(
        sum(memory_mb(pid, "Rss") for pid in pids),  # PSS would jump when another program frees a library.
        sum(len(list(Path(f"/proc/{pid}/fd").iterdir())) for pid in pids),
        size_mb(list((daemon.state / "clips").rglob("*"))),
        size_mb(daemon.state.iterdir()),
    )


def soak(folder: Path, options: argparse.Namespace, webhook: Receiver) -> bool:
    minute = scene([(10 * n + 1, CLASSES[n % 3]) for n in range(6)], 60, RATE_HZ)
    data = (minute * 32_767).astype("<i2").tobytes()
    model = Path(options.model).resolve() if Path(options.model).is_file() else options.model
    (folder / "soak.toml").write_text(
        f"clips = {{ quota_mb = {options.quota_mb}, min_free_mb = 0 }}\n"
        f'outputs = [{{ type = "webhook", url = "{webhook.url}" }}]\n'
        f'[sources.pipe]\ninput = "stdin"\nmodel = "{model}"\nsample_format = "s16"\nrate_hz = {RATE_HZ}\n'
    )
    n_minutes, samples = max(round(60 * options.hours / N_STEPS), 1), []
    with (
        Daemon(folder, folder / "soak.toml", stdin=subprocess.PIPE) as daemon,
        zmq.Context() as context,
        context.socket(zmq.SUB) as idler,
    ):
        idler.subscribe("")
        idler.connect(f"ipc://{daemon.state}/pub.sock")
        print("| Hours | RSS, MB | Descriptors | Clips, MB | Databases, MB |\n|---|---|---|---|---|")
        started_s = time.monotonic()
        for step in range(1, N_STEPS + 1):
            for _ in range(n_minutes):
                daemon.process.stdin.buffer.write(data)
                daemon.get("/metrics")
            samples.append(now := measure(daemon))
            print(
                f"| {step * n_minutes / 60:.1f} | {now.memory_mb:.1f} | {now.n_descriptors} "
                f"| {now.clips_mb:.1f} | {now.other_files_mb:.1f} |",
                flush=True,
            )
        metrics = daemon.metrics()
        daemon.process.stdin.close()
        exit_code = daemon.wait()

    early, late = np.array_split(np.array(samples[N_WARM_UP_STEPS:]), 2)
    growth = np.median(late[:, 0]) / np.median(early[:, 0]) - 1
    n_lost, n_restarts = metrics("sigwatch_windows_dropped_total"), metrics("sigwatch_node_restarts_total")
    print(
        f"\n{60 * N_STEPS * n_minutes / (time.monotonic() - started_s):.0f} times real time, "
        f"{len(daemon.events)} events, {n_lost:.0f} windows lost, {n_restarts:.0f} restarts, "
        f"memory {growth:+.1%} from the middle third to the last"
    )
    return (
        exit_code == n_lost == n_restarts == 0
        and growth < MAX_GROWTH
        and late[:, 1].max() <= early[:, 1].max() + MAX_EXTRA_DESCRIPTORS
        and 0 < max(sample.clips_mb for sample in samples) <= options.quota_mb
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--quota-mb", type=float, default=20)
    parser.add_argument("--model", default="esc10")
    with tempfile.TemporaryDirectory() as folder, Receiver() as webhook:
        is_flat = soak(Path(folder), parser.parse_args(), webhook)
    print("flat" if is_flat else "NOT FLAT")
    return int(not is_flat)


if __name__ == "__main__":
    sys.exit(main())
