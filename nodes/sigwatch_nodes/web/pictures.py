"""Pictures from ``sigwatch explain`` and ``inspect``, in processes, as they load Numba and matplotlib."""

import asyncio
import os
import subprocess
import sys
import tempfile
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

NICENESS = 10
TIMEOUT_S = 180.0
MAX_WAITING = 4
MAX_KEPT = 8


class Painter:
    """Draws one picture at a time, at low priority, and remembers the latest few."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._n_waiting = 0
        self._kept: dict[tuple[str, ...], bytes] = {}

    async def picture(self, request: Request, fingerprint: str, *arguments: str) -> Response:
        """What the command draws with the model that has `fingerprint`."""
        key = (fingerprint, *arguments)
        if key not in self._kept:
            await self._in_turn(key, request.is_disconnected)
        return Response(self._kept[key], media_type="image/png")

    async def _in_turn(self, key: tuple[str, ...], has_left: Callable[[], Awaitable[bool]]) -> None:
        if self._n_waiting >= MAX_WAITING:
            raise HTTPException(503, "other pictures are being drawn: try again shortly")
        self._n_waiting += 1
        try:
            async with self._turn:
                if await has_left():
                    raise HTTPException(408, "the client has left")
                if key not in self._kept:
                    self._kept[key] = await asyncio.to_thread(_draw, *key[1:])
                if len(self._kept) > MAX_KEPT:
                    del self._kept[next(iter(self._kept))]
        finally:
            self._n_waiting -= 1


def _draw(*arguments: str) -> bytes:
    try:
        with tempfile.TemporaryDirectory(prefix="sigwatch-picture-") as folder:
            out = Path(folder, "picture.png")
            _run([sys.executable, "-P", "-m", "sigwatch_nodes", *arguments, "--out", str(out)])
            return out.read_bytes()
    except OSError as error:
        raise HTTPException(503, f"the picture could not be drawn: {error.strerror}") from None


def _run(command: list[str]) -> None:
    nowhere = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=subprocess.PIPE) as process:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, NICENESS)
        try:
            complaints = process.communicate(timeout=TIMEOUT_S)[1].decode(errors="replace").splitlines()
        except subprocess.TimeoutExpired:
            process.kill()
            raise HTTPException(503, "the picture took too long: try when the machine is less busy") from None
    if process.returncode:
        reason = complaints[-1].removeprefix("sigwatch: ") if complaints else "its process was killed"
        raise HTTPException(503, f"the picture could not be drawn: {reason}")
