"""The real daemon in a process of its own, watched through stdout, HTTP and its PUB socket."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import httpx
import zmq
from prometheus_client.parser import text_string_to_metric_families

from sigwatch_nodes.wire.sockets import Endpoint, connect
from support.services import DEADLINE_S, eventually

SIGWATCH = (sys.executable, "-m", "sigwatch_nodes")


def sigwatch(*arguments, **options):
    """Run a command to its end."""
    command = [*SIGWATCH, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=4 * DEADLINE_S, **options)


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid, kind="Pss"):
    """By default PSS, in which pages that several processes share count once in all."""
    sizes = Path(f"/proc/{pid}/smaps_rollup").read_text()
    return int(re.search(rf"^{kind}: +(\d+)", sizes, re.M)[1]) * 1024 / 1e6


class Metrics:
    """One scrape. Call it for the sum of the series with a name and labels, or None if there is none."""

    def __init__(self, text):
        self.samples = [
            sample for family in text_string_to_metric_families(text) for sample in family.samples
        ]

    def __call__(self, name, **labels):
        values = [s.value for s in self.samples if s.name == name and labels.items() <= s.labels.items()]
        return sum(values) if values else None


class Daemon:
    """``sigwatch run ARGUMENTS`` on a free port, with its state in `folder`. Use it in a ``with`` statement.

    `within` is a command that runs it somewhere else.

    Attributes
    ----------
    events
        The JSON lines printed so far.
    """

    def __init__(self, folder, *arguments, env=None, state=None, command=("run",), within=(), **options):
        self.state = state or folder / "state"
        self.events, self._lines = [], []
        flags = ["--state", self.state, *([] if "--listen" in arguments else ["--listen", "127.0.0.1:0"])]
        self.process = subprocess.Popen(
            [*within, *SIGWATCH, *command, *map(str, [*arguments, *flags])],
            env=os.environ | (env or {}),
            text=True,
            **{"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options},
        )
        self.http = httpx.Client(timeout=DEADLINE_S, trust_env=False, headers={"Connection": "close"})
        streams = [(self.process.stdout, self.events, json.loads), (self.process.stderr, self._lines, str)]
        self._readers = [threading.Thread(target=_collect, args=s, daemon=True) for s in streams if s[0]]
        for reader in self._readers:
            reader.start()

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        try:
            self.stop()
        finally:
            self.process.kill()
            self.http.close()
            if failure:
                print(self.log, file=sys.stderr)

    @property
    def log(self):
        return "".join(self._lines)

    @property
    def url(self):
        return self.wait_for(lambda: re.search(r"serving (https?://\S+)", self.log))[1]

    def wait_for(self, condition, deadline_s=2 * DEADLINE_S):
        """The first true value of `condition()`, while the daemon runs."""

        def check():
            has_ended = self.process.poll() is not None
            value = condition()
            assert value or not has_ended, f"the daemon has ended:\n{self.log}"
            return value

        return eventually(check, deadline_s)

    def get(self, path, **options):
        """Asks again if the publisher dies while it answers."""

        def ask():
            with suppress(httpx.TransportError):
                return self.http.get(self.url + path, **options)

        return self.wait_for(ask)

    def status(self):
        return self.get("/api/v1/status").json()

    def source(self, name):
        return self.status()["sources"][name]

    def pids(self):
        return {node["name"]: node["pid"] for node in self.status()["nodes"] if node["pid"]}

    def metrics(self):
        return Metrics(self.get("/metrics").text)

    def metric(self, name, **labels):
        return self.metrics()(name, **labels)

    def wait_for_windows(self, n_windows=1, **labels):
        """Until that many more windows have been analysed."""
        wanted = self.metric("sigwatch_windows_total", **labels) + n_windows
        self.wait_for(lambda: self.metric("sigwatch_windows_total", **labels) >= wanted)

    def wait(self):
        """The exit code, once all that the daemon printed has been read."""
        self.process.wait(4 * DEADLINE_S)
        for reader in self._readers:
            reader.join(DEADLINE_S)
        return self.process.returncode

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.wait()


def _collect(stream, lines, parse):
    with stream:
        for line in stream:
            lines.append(parse(line))


class Listener:
    """Notes what a PUB socket sends, by kind: ``event``, ``window`` or ``gap``."""

    def __init__(self, address, key=None):
        self.heard = {"event": [], "window": [], "gap": []}
        self._endpoint, self._stopping = Endpoint(address, key), False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def __getitem__(self, kind):
        return list(self.heard[kind])

    def _run(self):
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.linger, socket.reconnect_ivl = 0, 10
            socket.subscribe("v1/")
            connect(socket, self._endpoint)
            while (is_ready := socket.poll(100)) or not self._stopping:
                if is_ready:
                    topic, body = socket.recv_multipart()
                    self.on_message(topic.decode().split("/")[1], json.loads(body))

    def on_message(self, kind, message):
        self.heard[kind].append(message)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stopping = True
        self._thread.join()
