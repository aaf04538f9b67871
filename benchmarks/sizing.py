"""What one source costs on each host of a site, and on the network.

    sudo python benchmarks/sizing.py [--seconds 40]

A sensor, an analyser and the publisher run in network namespaces, with CURVE and with clips on. The signals
are simulated: a sound half of the time, and a transmitter a fifth of the time. CPU is in per cent of one
core. The publisher's and the analyser's are what the sources add to an idle one, shared out among them.
"""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile as sf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.daemon import cpu_s, memory_mb
from support.hosts import Network, Node
from support.radios import Dongle, as_cu8
from support.sounds import CLASSES, scene
from support.transmitters import DEVICES, band

SOUND_RATE_HZ = 44_100
CASES = (
    ("Microphone", None, 1),
    ("Microphone", None, 64),
    ("Dongle, 250 kS/s", 250e3, 4),
    ("Dongle, 2.4 MS/s", 2.4e6, 1),
)
COLUMNS = (
    "Source",
    "Sources",
    "Sensor",
    "Publisher",
    "Analyser",
    "Mbit/s from the sensor",
    "Mbit/s to the analyser",
    "Acquirer's peak",
    "Publisher's memory",
)


def cores(nodes: list[Node], seconds: float) -> np.ndarray:
    before_s = [cpu_s(node.process.pid) for node in nodes]
    time.sleep(seconds)
    return np.subtract([cpu_s(node.process.pid) for node in nodes], before_s) / seconds


def peak_mb(node: Node) -> float:
    status = Path("/proc", str(node.process.pid), "status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def measure(network: Network, rate_hz: float | None, n_sources: int, seconds: float) -> list[str]:
    hub, sensor, worker = (network.host(name) for name in ("hub", "sensor", "worker"))
    hub.sigwatch("keys", "init", "hub.key")
    hub.sigwatch("keys", "add", "hub.key", "--sensor", "sensor", "--worker", "worker")
    if rate_hz:
        sent = [(device, n + 0.3, 0.2, (n - 1.4) * rate_hz / 5) for n, device in enumerate(DEVICES)]
        with sensor.entered():
            dongles = [Dongle(as_cu8(band(sent, len(sent), rate_hz)), rate_hz) for _ in range(n_sources)]
        inputs = [
            f'"rtl_tcp://127.0.0.1:{network.enter_context(d).port}", rate_hz = {rate_hz}' for d in dongles
        ]
    else:
        sounds = [(start_s, CLASSES[start_s // 6 % 3]) for start_s in range(0, 18, 2)]
        sf.write(sensor.folder / "scene.wav", scene(sounds, 18, SOUND_RATE_HZ), SOUND_RATE_HZ)
        inputs = ['"loop:scene.wav", model = "esc10"'] * n_sources
    tables = [f"sources.s{n} = {{ input = {text}, remote = true }}" for n, text in enumerate(inputs)]
    for host in (hub, sensor, worker):
        (host.folder / "site.toml").write_text("\n".join([f'hub = "tcp://{hub.address}:9752"', *tables]))
    for host in (sensor, worker):
        shutil.copy(hub.folder / f"{host.folder.name}.key", host.folder)

    publisher = hub.start("publish", "site.toml", "--key", "hub.key")
    analyser = worker.start("analyse", "site.toml", "--key", "worker.key")
    analyser.wait_for(lambda: "running" in analyser.log)
    idle, idle_mb = cores([publisher, analyser], 5), memory_mb(publisher.process.pid)
    choices = [["--source", f"s{n}"] for n in range(n_sources)] if rate_hz else [[]]
    acquirers = [sensor.start("acquire", "site.toml", "--key", "sensor.key", *choice) for choice in choices]
    publisher.wait_for(lambda: publisher.status()["health"] == "ok")
    sent_before = np.array([host.bytes_sent() for host in (sensor, hub)])
    busy = cores([publisher, analyser, *acquirers], seconds)
    mbits = 8e-6 * ([host.bytes_sent() for host in (sensor, hub)] - sent_before) / seconds / n_sources
    assert publisher.metric("sigwatch_windows_dropped_total") == 0, "it did not keep up"
    shares = 100 * np.array([busy[2:].sum(), *(busy[:2] - idle)]) / n_sources
    return [
        *(f"{share:.2g}%" for share in shares),
        *(f"{mbit:.2g}" for mbit in mbits),
        f"{max(map(peak_mb, acquirers)):.0f} MB",
        f"{(memory_mb(publisher.process.pid) - idle_mb) / n_sources:.0f} MB",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=40, help="for each row")
    seconds = parser.parse_args().seconds
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    for title, rate_hz, n_sources in CASES:
        with tempfile.TemporaryDirectory() as folder, Network(Path(folder)) as network:
            print(
                "|",
                " | ".join([title, str(n_sources), *measure(network, rate_hz, n_sources, seconds)]),
                "|",
                flush=True,
            )


if __name__ == "__main__":
    main()
