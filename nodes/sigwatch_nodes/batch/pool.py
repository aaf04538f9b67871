"""Workers on this machine: a `ProcessPoolExecutor` that survives their deaths, and that they never outlive.

Calls and results lie in files. Through the executor's pipes, a worker that was killed in the middle of a long
message would leave the other end waiting for ever.
"""

import itertools
import multiprocessing
import os
import pickle
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from sigwatch.workers import WorkerLostError
from sigwatch_nodes.batch.tasks import Parcel, pack, perform


class Pool:
    """See `sigwatch.workers.Workers`. Closing `resources` ends the workers at once."""

    def __init__(self, count: int, resources: ExitStack) -> None:
        self.count, self.folder = count, Path(tempfile.mkdtemp(prefix="sigwatch-"))
        resources.callback(shutil.rmtree, self.folder, ignore_errors=True)
        self._serials, self._lock = itertools.count(), threading.Lock()
        self._lifeline, held_end = multiprocessing.Pipe(duplex=False)
        resources.callback(self._lifeline.close)
        self._executor = self._new_executor(count)
        resources.callback(lambda: self._executor.shutdown())
        resources.callback(held_end.close)

    def share(self, value: object) -> Path:
        path = self._new_path()
        path.write_bytes(pack(value))
        return path

    def submit(self, function: Callable[..., Any], shared: object, *arguments: Any) -> "_Task":
        files = shared, self.share((function, arguments))
        return _Task(self, files, self._attempt(files))

    def _attempt(self, files: tuple[object, Path]) -> Future[Path]:
        with self._lock:
            while True:
                try:
                    return self._start(self._executor, files)
                except BrokenProcessPool:  # One death ends all of an executor's workers.
                    self._executor.shutdown()
                    self._executor = self._new_executor(self.count)

    def _attempt_alone(self, files: tuple[object, Path]) -> Future[Path]:
        executor = self._new_executor(1)
        future = self._start(executor, files)
        executor.shutdown(wait=False)
        return future

    def _start(self, executor: ProcessPoolExecutor, files: tuple[object, Path]) -> Future[Path]:
        with _deaf_children():
            return executor.submit(_perform, *files, self._new_path())  # type: ignore[arg-type]

    def _new_executor(self, count: int) -> ProcessPoolExecutor:
        spawn = multiprocessing.get_context("spawn")  # Neither threads nor CUDA survive a fork.
        with _deaf_children():  # The first one starts multiprocessing's resource tracker.
            return ProcessPoolExecutor(count, spawn, _hold_on, (self._lifeline, self.folder))

    def _new_path(self) -> Path:
        return self.folder / str(next(self._serials))


class _Task(NamedTuple):
    pool: Pool
    files: tuple[object, Path]
    future: Future[Path]

    def result(self) -> Any:
        """The last attempt has a process to itself, so no task is blamed for the death of another."""
        for attempt in (lambda _: self.future, self.pool._attempt, self.pool._attempt_alone):
            with suppress(BrokenProcessPool):
                answer = attempt(self.files).result()
                data = answer.read_bytes()
                answer.unlink()
                self.files[1].unlink()
                return pickle.loads(data)
        raise WorkerLostError


@contextmanager
def _deaf_children() -> Iterator[None]:
    """A terminal signals the whole process group. A process that starts in here inherits a mask."""
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGHUP])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)


def _hold_on(lifeline: Connection, folder: Path) -> None:
    """In a worker: leave when the parent lets go or dies, and take away the files that it then cannot."""

    def wait() -> None:
        lifeline.poll(None)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()


@cache
def _parcel(path: Path) -> Parcel:
    return Parcel(path.read_bytes())


def _perform(shared: Path, call: Path, answer: Path) -> Path:
    answer.write_bytes(perform(_parcel(shared), call.read_bytes()))
    return answer
