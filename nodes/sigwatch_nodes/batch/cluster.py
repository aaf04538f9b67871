"""The workers of a Dask scheduler. Dask hands out the tasks, also anew when a worker dies."""

import concurrent.futures
import logging
import pickle
import tempfile
import threading
import time
import uuid
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker
from distributed.versions import VersionMismatchWarning

from sigwatch.errors import SigwatchError, UsageError
from sigwatch.workers import WorkerLostError
from sigwatch_nodes.batch.tasks import pack

CHECK_EVERY_S = 2.0


class Cluster:
    """See `sigwatch.workers.Workers`. Closing `resources` withdraws all tasks. The cluster runs on.

    Dask's own timeout for connecting limits every wait for the scheduler, or for it to have a worker.
    """

    def __init__(self, address: str, resources: ExitStack) -> None:
        self._address, self._resources, self._gate = address, resources, _gate(version("sigwatch"))
        self._patience_s = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        _quieten_dask()
        try:
            self._client = _connect(address, self._patience_s)
        except (ValueError, TypeError) as error:
            raise UsageError(
                f"cannot use the scheduler {address!r} ({error}); give tcp://HOST:PORT"
            ) from error
        except Exception as error:  # What is not a scheduler can answer in any way.
            raise UsageError(
                f"no Dask scheduler answers at {address}; check the address, and that 'dask scheduler' runs"
            ) from error
        resources.callback(self._close)
        self.count, self._checked_s, self._staffed_s = 1, -CHECK_EVERY_S, time.monotonic()
        while not self._check():
            time.sleep(0.2)
        with suppress(OSError, TimeoutError):  # A worker that is silent now is checked by its first task.
            answers = self._client.run(
                self._gate, "prepare", on_error="return", callback_timeout=self._patience_s
            )
            for answer in answers.values():
                if isinstance(answer, ImportError):
                    raise UsageError(str(answer))

    @cached_property
    def folder(self) -> Path:
        return Path(self._resources.enter_context(tempfile.TemporaryDirectory(prefix="sigwatch-"))).absolute()

    def share(self, value: object) -> Future:
        # Unlike scattered data, the result of a task is made again if its worker dies.
        return self._submit("Parcel", pack(value))

    def submit(self, function: Callable[..., Any], shared: object, *arguments: Any) -> "_Task":
        return _Task(self, self._submit("perform", shared, pack((function, arguments))))

    def _submit(self, name: str, *arguments: object) -> Future:
        try:
            return self._client.submit(self._gate, name, *arguments, key=f"sigwatch-{uuid.uuid4().hex}")
        except Exception as error:  # Dask has no one type for a client that lost its scheduler.
            raise self._gone() from error

    def _result(self, future: Future) -> Any:
        while True:
            if time.monotonic() - self._checked_s > CHECK_EVERY_S:
                self._check()
            try:
                if (failure := future.exception(timeout=CHECK_EVERY_S)) is None:
                    return pickle.loads(self._client.sync(future.result, callback_timeout=self._patience_s))
            except TimeoutError:
                continue
            except (concurrent.futures.CancelledError, OSError) as error:
                raise self._gone() from error
            if isinstance(failure, KilledWorker):
                raise WorkerLostError from failure
            raise UsageError(str(failure)) if isinstance(failure, ImportError) else failure

    def _check(self) -> bool:
        """Whether there are workers. Raises once the scheduler is silent, or has had none for too long."""
        try:
            n_threads = sum(self._client.nthreads(callback_timeout=self._patience_s).values())
        except Exception as error:
            raise self._gone() from error
        self._checked_s = time.monotonic()
        if n_threads:
            self.count, self._staffed_s = n_threads, self._checked_s
        elif self._checked_s - self._staffed_s > self._patience_s:
            raise SigwatchError(
                f"the scheduler at {self._address} has had no workers for {self._patience_s:g} s; "
                f"start some with 'dask worker {self._address}'"
            )
        return n_threads > 0

    def _gone(self) -> SigwatchError:
        return SigwatchError(f"the scheduler at {self._address} no longer answers; restart it, and run again")

    def _close(self) -> None:
        with suppress(OSError, TimeoutError):
            self._client.close(timeout=CHECK_EVERY_S)


class _Client(Client):  # type: ignore[misc]
    def __del__(self) -> None:
        """Dask's would try to close a client that never connected, wait, and print a traceback."""


def _connect(address: str, timeout_s: float) -> Client:
    """In a thread that can be abandoned: Dask's timeout does not end a wait on a server of another kind."""
    connected: concurrent.futures.Future[Client] = concurrent.futures.Future()

    def connect() -> None:
        try:
            connected.set_result(_Client(address, timeout=timeout_s, set_as_default=False))
        except Exception as error:
            connected.set_exception(error)

    threading.Thread(target=connect, daemon=True).start()
    return connected.result(timeout_s)


class _Task(NamedTuple):
    cluster: Cluster
    future: Future

    def result(self) -> Any:
        return self.cluster._result(self.future)


def _gate(wanted: str) -> Callable[..., Any]:
    """What every task runs: a function of `tasks`, if the worker has the `wanted` version of sigwatch.

    Being local, it is sent by value. So the scheduler needs no sigwatch, and a worker can report its lack.
    """

    def enter(name: str, *arguments: object) -> Any:
        import importlib.metadata
        import platform
        import sys

        if getattr(sys.modules.get("sigwatch_nodes.batch.tasks"), "checked_version", None) != wanted:
            try:
                found = f"sigwatch {importlib.metadata.version('sigwatch')}"
            except ImportError:
                found = "no sigwatch"
            if found != f"sigwatch {wanted}":
                raise ImportError(
                    f"a worker on {platform.node()} has {found}; install sigwatch {wanted} there"
                )
        tasks: Any = importlib.import_module("sigwatch_nodes.batch.tasks")
        tasks.checked_version = wanted  # Looking it up takes milliseconds.
        return getattr(tasks, name)(*arguments)

    return enter


def _quieten_dask() -> None:
    """It logs a traceback for whatever goes wrong, where the user is to get one line."""
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", category=VersionMismatchWarning)
    warnings.filterwarnings("ignore", "Sending large graph")
