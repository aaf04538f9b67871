"""The running daemon: many streams, a wide band, latency and memory.

    python benchmarks/daemon.py [streams] [radio] [latency] [memory] [--seconds 120] [--streams 64]

The signals are simulated and busy, so that no window is skipped as idle. Clips are on, as by default.
Linux only. Exits with 1 if a target is missed.
"""

import argparse
import os
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import soundfile as sf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.daemon import Daemon, Listener, cpu_s, memory_mb
from support.radios import Dongle, as_cu8
from support.sounds import CLASSES, scene
from support.transmitters import DEVICES, band

SOUND_RATE_HZ = 44_100
RADIO_RATE_HZ = 2.4e6


class Stopwatch(Listener):
    """Notes how long after its last sample each window reaches a subscriber."""

    def __init__(self, address: str) -> None:
        self.latencies_s: list[float] = []
        super().__init__(address)

    def on_message(self, kind: str, message: dict) -> None:
        if kind == "window":
            self.latencies_s.append(time.time() - datetime.fromisoformat(message["end_utc"]).timestamp())


def sound_flags(folder: Path, options: argparse.Namespace, n_streams: int = 1) -> list[str]:
    samples = scene([(start_s, CLASSES[start_s // 6 % 3]) for start_s in range(0, 18, 2)], 18, SOUND_RATE_HZ)
    sf.write(folder / "scene.wav", samples, SOUND_RATE_HZ)
    return ["--model", options.model, *["--source", f"loop:{folder / 'scene.wav'}"] * n_streams]


def processes(daemon: Daemon) -> list[int]:
    return [daemon.process.pid, *daemon.pids().values()]


def keeps_up(daemon: Daemon, seconds: float) -> tuple[str, bool]:
    """Nothing dropped would prove little while the backlog fills, so the lag must stay short too."""
    daemon.wait_for(lambda: daemon.status()["health"] == "ok")
    pids, started_s, lag_s = processes(daemon), time.monotonic(), 0.0
    cpu_before_s = sum(map(cpu_s, pids))
    while (elapsed_s := time.monotonic() - started_s) < seconds:
        time.sleep(1)
        lag_s = max(lag_s, *(source["lag_s"] for source in daemon.status()["sources"].values()))
    cores, metrics = (sum(map(cpu_s, pids)) - cpu_before_s) / elapsed_s, daemon.metrics()
    n_dropped, n_gaps = metrics("sigwatch_windows_dropped_total"), metrics("sigwatch_source_gaps_total")
    result = (
        f"{n_dropped:.0f} dropped and {n_gaps:.0f} gaps in {metrics('sigwatch_windows_total'):.0f} windows, "
        f"lag at most {lag_s:.2f} s, {cores:.2f} cores, {sum(map(memory_mb, pids)):.0f} MB"
    )
    return result, n_dropped == n_gaps == 0 and lag_s < 2


def streams(folder: Path, options: argparse.Namespace) -> tuple[str, str, bool]:
    with Daemon(folder, *sound_flags(folder, options, options.streams)) as daemon:
        return f"{options.streams} live streams at 44.1 kHz", *keeps_up(daemon, options.seconds)


def radio(folder: Path, options: argparse.Namespace) -> tuple[str, str, bool]:
    sent = [(device, n + 0.3, 0.2, (n - 1.4) * 500e3) for n, device in enumerate(DEVICES)]
    with Dongle(as_cu8(band(sent, len(sent), RADIO_RATE_HZ)), RADIO_RATE_HZ) as dongle:
        flags = ["--source", f"rtl_tcp://127.0.0.1:{dongle.port}", "--rate", "2.4M"]
        with Daemon(folder, *flags, "--model", options.radio_model) as daemon:
            result, is_met = keeps_up(daemon, options.seconds)
    return "2.4 MS/s, on air a fifth of the time", f"{result}, {len(daemon.events)} events", is_met


def latency(folder: Path, options: argparse.Namespace) -> tuple[str, str, bool]:
    with (
        Stopwatch(f"ipc://{folder}/state/pub.sock") as watch,
        Daemon(folder, *sound_flags(folder, options)) as daemon,
    ):
        daemon.wait_for(lambda: watch.latencies_s)
        time.sleep(options.seconds)
        latencies_s = list(watch.latencies_s)
    median_ms, slow_ms = 1e3 * np.percentile(latencies_s, [50, 99])
    result = f"99th percentile {slow_ms:.0f} ms, median {median_ms:.0f} ms, of {len(latencies_s)} windows"
    return "Last sample to a subscriber, one stream", result, slow_ms < 50


def memory(folder: Path, options: argparse.Namespace) -> tuple[str, str, bool]:
    with Daemon(folder, *sound_flags(folder, options)) as daemon:
        daemon.wait_for_windows(min(round(options.seconds), 30))
        sizes_mb = {
            name: memory_mb(pid) for name, pid in {"supervisor": daemon.process.pid, **daemon.pids()}.items()
        }
    parts = ", ".join(f"{name} {size_mb:.0f}" for name, size_mb in sizes_mb.items())
    return (
        "Memory with one source (PSS)",
        f"{sum(sizes_mb.values()):.0f} MB: {parts}",
        sum(sizes_mb.values()) < 500,
    )


def main() -> int:
    measures = {measure.__name__: measure for measure in (streams, radio, latency, memory)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measures", nargs="*", metavar="MEASURE", default=list(measures))
    parser.add_argument("--seconds", type=float, default=120, help="for each measure")
    parser.add_argument("--streams", type=int, default=64)
    parser.add_argument("--model", default="esc10")
    parser.add_argument("--radio-model", default="ism433")
    options = parser.parse_args()
    if set(options.measures) - set(measures):
        parser.error(f"choose from {', '.join(measures)}")

    print(f"{len(os.sched_getaffinity(0))} cores, load {os.getloadavg()[0]:.1f} at the start\n")
    print("| Measure | Result | Target |\n|---|---|---|")
    all_met = True
    for name in options.measures:
        with tempfile.TemporaryDirectory() as folder:
            title, result, is_met = measures[name](Path(folder), options)
        print(f"| {title} | {result} | {'met' if is_met else 'MISSED'} |", flush=True)
        all_met &= is_met
    return int(not all_met)


if __name__ == "__main__":
    sys.exit(main())
