"""What workers gain: `sigwatch label` and `sigwatch train` alone, with --jobs, and on a local Dask cluster.

    python benchmarks/jobs.py DATA [--only label|train] [--scale 1] [--recipe NAME|FILE] [--seeds 0]

The archive is one long WAV file of ESC-10 clips end to end, 100 single clips, and a busy band of real
captures. Training is on ESC-10's split=train, and is judged on the clips of split=test. Times are of whole
commands, start-up included, but the cluster is already running. CPU time includes its scheduler and workers.
"""

import argparse
import itertools
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import soundfile as sf
from distributed import Client
from labelling import BAND_HZ, SOUND_HZ, clips

import sigwatch
from sigwatch.files.datasets import read_dataset
from sigwatch.learning.metrics import auc

N_LONG_CLIPS, N_SHORT_CLIPS, BAND_S = 600, 100, 160


class Cluster:
    """A scheduler on the loopback interface, with single-threaded workers."""

    def __init__(self, folder, stack):
        self._folder, self._stack, self.processes = folder, stack, []
        self._start("scheduler", "--port", "0")
        self._client = stack.enter_context(Client(scheduler_file=str(folder / "address"), timeout=60))
        self.flags = "--scheduler", self._client.scheduler.address

    def grow_to(self, n_workers):
        while len(self.processes) <= n_workers:
            self._start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".")
        self._client.wait_for_workers(n_workers, timeout=60)

    def _start(self, *arguments):
        common = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file address"
        command = [sys.executable, "-m", "dask", *arguments, *common.split()]
        process = psutil.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        self.processes.append(process)


def run(*arguments, cluster=None):
    """The wall time and CPU time of a command in seconds, and its output."""

    def clocks():
        others = sum(sum(process.cpu_times()[:2]) for process in (cluster.processes if cluster else ()))
        return np.array([time.perf_counter(), sum(os.times()[2:4]) + others])

    command = [
        sys.executable,
        "-m",
        "sigwatch_nodes",
        *map(str, arguments),
        *(cluster.flags if cluster else ()),
    ]
    start, done = clocks(), subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command} exited with {done.returncode}:\n{done.stderr}")
    return *(clocks() - start), done.stdout


def write_archive(data, folder, scale):
    folder.mkdir()
    pieces = list(clips(data))
    with sf.SoundFile(folder / "a_long.wav", "w", SOUND_HZ, 1) as long:
        for piece in itertools.islice(itertools.cycle(pieces), round(scale * N_LONG_CLIPS)):
            long.write(piece)
    captures = [np.fromfile(example.path, np.uint16) for example in read_dataset(data / "ism", split="test")]
    np.resize(np.concatenate(captures), round(scale * BAND_S * BAND_HZ)).tofile(folder / "b_433.92M_250k.cu8")
    for n in range(round(scale * N_SHORT_CLIPS)):
        sf.write(folder / f"clip{n:03}.wav", pieces[n % len(pieces)], SOUND_HZ)
    sf.write(folder.parent / "clip.wav", pieces[0], SOUND_HZ)


def label(data, folder, scale, cluster):
    write_archive(data, folder / "archive", scale)
    run("label", folder / "clip.wav")  # Fills the compile cache.
    print("\n| `label` | Time | CPU time | Against one worker | Same output |\n|---|---|---|---|---|")
    outputs = []

    def row(way, *flags, one_s=None, cluster=None):
        wall_s, cpu_s, output = run("label", "-f", "jsonl", folder / "archive", *flags, cluster=cluster)
        outputs.append(output)
        ratio, same = f"{one_s / wall_s:.2f} times" if one_s else "", "yes" if output == outputs[0] else "NO"
        print(f"| {way} | {wall_s:.1f} s | {cpu_s:.1f} s | {ratio} | {same} |", flush=True)
        return wall_s

    row("One process")
    row("`--jobs 2`", "--jobs", 2, one_s=row("`--jobs 1`", "--jobs", 1))
    cluster.grow_to(1)
    one_s = row("Dask, 1 worker", cluster=cluster)
    cluster.grow_to(2)
    row("Dask, 2 workers", one_s=one_s, cluster=cluster)


def train(data, folder, recipe, seeds, cluster):
    cluster.grow_to(2)
    tests, out = read_dataset(data / "esc10", split="test"), folder / "model.safetensors"
    print("\n| `train` | Seed | Time | CPU time | Test accuracy | Test AUC |\n|---|---|---|---|---|---|")
    ways = [("One process", (), None), ("`--jobs 2`", ("--jobs", 2), None), ("Dask, 2 workers", (), cluster)]
    for seed, (way, flags, where) in itertools.product(seeds, ways):
        options = "--split", "train", "--recipe", recipe, "--seed", seed, "--out", out, *flags
        wall_s, cpu_s, _ = run("train", data / "esc10", *options, cluster=where)
        model = sigwatch.load(out)
        scores = np.array([list(model.label(example.path).scores.values()) for example in tests])
        truth = np.array([np.isin(model.classes, example.labels) for example in tests])
        quality = f"{truth[range(len(tests)), scores.argmax(axis=1)].mean():.3f} | {auc(truth, scores):.3f}"
        print(f"| {way} | {seed} | {wall_s:.1f} s | {cpu_s:.1f} s | {quality} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds esc10/ and ism/")
    parser.add_argument("--only", choices=["label", "train"])
    parser.add_argument("--scale", type=float, default=1.0, help="of the archive")
    parser.add_argument("--recipe", default="quick", help="as for 'sigwatch train'")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    arguments = parser.parse_args()
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(
        f"{cpu[1] if cpu else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    )
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        cluster = Cluster(folder, stack)
        if arguments.only != "train":
            label(arguments.data, folder, arguments.scale, cluster)
        if arguments.only != "label":
            train(arguments.data, folder, arguments.recipe, arguments.seeds, cluster)


if __name__ == "__main__":
    main()
