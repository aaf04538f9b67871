"""``sigwatch run`` in a process of its own, watched as any other program would watch it."""

import json
import queue
import re
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Self

import httpx
import msgspec

from sigwatch.errors import SigwatchError
from sigwatch_nodes.history.record import Record
from sigwatch_nodes.publish.status import Status


class Daemon:
    """Plays each named ``(recording, model)`` in a loop at its real speed. Use it in a ``with`` statement.

    Attributes
    ----------
    url
        Where it serves HTTP, once it does.
    """

    def __init__(self, folder: Path, sources: Mapping[str, tuple[Path, Path]]) -> None:
        self.url: str | None = None
        self._events: queue.SimpleQueue[Record] = queue.SimpleQueue()
        self._log: deque[str] = deque(["it gave no reason"], maxlen=1)
        self._http = httpx.Client(timeout=5, trust_env=False, verify=False)  # Plain HTTP needs no CAs.
        (folder / "demo.toml").write_text(_config(sources), "utf-8")
        flags = ["--listen", "127.0.0.1:0", "--state", str(folder / "state"), "--device", "cpu"]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "sigwatch_nodes", "run", str(folder / "demo.toml"), *flags],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        threading.Thread(target=self._read_events, args=[self._process.stdout], daemon=True).start()
        self._log_reader = threading.Thread(target=self._read_log, args=[self._process.stderr], daemon=True)
        self._log_reader.start()

    def status(self) -> Status | None:
        """None while it does not answer. Raises `SigwatchError` if it has ended."""
        if self._process.poll() is not None:
            self._log_reader.join(timeout=5)
            raise SigwatchError(f"the daemon stopped: {self._log[-1].removeprefix('sigwatch: ')}")
        if self.url is None:
            return None
        try:
            return msgspec.json.decode(self._http.get(f"{self.url}/api/v1/status").content, type=Status)
        except httpx.TransportError:
            return None

    def events(self) -> list[Record]:
        """Those that have finished since the last call."""
        return [self._events.get() for _ in range(self._events.qsize())]

    def _read_events(self, lines: IO[bytes]) -> None:
        with lines:
            for line in lines:
                self._events.put(msgspec.json.decode(line, type=Record))

    def _read_log(self, lines: IO[bytes]) -> None:
        with lines:
            for line in lines:
                self._log.append(line.decode(errors="replace").strip())
                if serving := re.search(r"serving (http://[\d.:]+)", self._log[-1]):
                    self.url = serving[1]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._http.close()
        self._process.terminate()
        self._process.wait()


def _config(sources: Mapping[str, tuple[Path, Path]]) -> str:
    def quoted(text: str) -> str:
        return json.dumps(text, ensure_ascii=False)  # A JSON string is also a TOML string.

    tables = (
        f"[sources.{name}]\ninput = {quoted(f'loop:{recording}')}\nmodel = {quoted(str(model))}\n"
        for name, (recording, model) in sources.items()
    )
    return "\n".join(["analysers = 1", *tables])
