"""Speed, start-up and memory of `sigwatch label`, as whole processes on one core.

    python benchmarks/labelling.py DATA

The sound is ESC-10 clips end to end over a noise floor, so that no window is skipped as silent. The busy band
is real captures end to end: a transmission about every half second.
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
from pathlib import Path

import numpy as np
import soundfile as sf

from sigwatch.files.datasets import read_dataset

SOUND_HZ, BAND_HZ, BAND_S = 44_100, 250_000, 120


def run(*arguments, feed=()):
    """The wall time in seconds and the peak memory in MB of one command."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "sigwatch_nodes", *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        peak_kb = 0
        for piece in feed:
            process.stdin.write(piece)
            peak_kb = int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])
    if process.returncode:
        sys.exit(f"{command} exited with {process.returncode}")
    return time.perf_counter() - start, peak_kb / 1000


def clips(data):
    rng = np.random.default_rng(0)
    for example in read_dataset(data / "esc10", split="test"):
        samples = sf.read(example.path, always_2d=True)[0][: 5 * SOUND_HZ, 0]
        samples = 0.8 * np.pad(samples, (0, 5 * SOUND_HZ - len(samples))) + rng.normal(0, 1e-3, 5 * SOUND_HZ)
        yield (np.clip(samples, -1, 1) * 32767).astype("<i2")


def hours_of(pieces, n_hours):
    return itertools.islice(itertools.cycle(pieces), n_hours * 720)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds esc10/ and ism/")
    data = parser.parse_args().data
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(
        f"{cpu[1] if cpu else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    )
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    def row(measure, figure):
        print(f"{measure:48}{figure}", flush=True)

    with tempfile.TemporaryDirectory() as folder:
        pieces, clip, hour = list(clips(data)), Path(folder, "clip.wav"), Path(folder, "hour.wav")
        sf.write(clip, pieces[0], SOUND_HZ)
        sf.write(hour, np.concatenate(list(hours_of(pieces, 1))), SOUND_HZ)
        captures = [
            np.fromfile(example.path, np.uint16) for example in read_dataset(data / "ism", split="test")
        ]
        band = Path(folder, "busy_433.92M_250k.cu8")
        np.resize(np.concatenate(captures), BAND_S * BAND_HZ).tofile(band)

        run("label", clip)  # Fills the compile cache.
        row("--help, best of 5", f"{min(run('--help')[0] for _ in range(5)):.2f} s")
        row("one clip, best of 5", f"{min(run('label', clip)[0] for _ in range(5)):.2f} s")
        row("an hour of 44.1 kHz WAV", f"{3600 / run('label', hour)[0]:.0f} times real time")
        row(f"{BAND_S} s of a busy band at 250 kS/s", f"{BAND_S / run('label', band)[0]:.1f} times real time")
    for n_hours in (1, 10):
        piped = ("label", "--sample-format", "s16", "--rate", SOUND_HZ, "-")
        row(
            f"peak memory on {n_hours} h of sound from a pipe",
            f"{run(*piped, feed=hours_of(pieces, n_hours))[1]:.0f} MB",
        )


if __name__ == "__main__":
    main()
