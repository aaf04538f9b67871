"""A small archive with what one process says of it, and a Dask cluster on the loopback interface."""

import os
import subprocess
import sys
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import pytest
import soundfile

from support.daemon import SIGWATCH, sigwatch
from support.radios import as_cu8
from support.services import DEADLINE_S, eventually
from support.sounds import CLASSES, scene
from support.transmitters import band


class Archive(NamedTuple):
    folder: object
    output: str
    complaints: str


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """Sound and radio, short and long, whole and damaged, with events across the seams of stretches."""
    folder = tmp_path_factory.mktemp("archive")
    for n, name in enumerate(CLASSES):
        soundfile.write(folder / f"a{n}.{('wav', 'ogg', 'flac')[n]}", scene([(1, name)], 4, 8000, n), 8000)
    long = scene([(20, "sweep"), (189, "beep"), (190, "beep"), (197, "hiss")], 200, 8000)
    long[30 * 8000 : 180 * 8000] = 0
    soundfile.write(folder / "b_long.wav", long, 8000)
    os.truncate(folder / "b_long.wav", 2 * 199 * 8000)
    (folder / "d_empty.wav").touch()
    sent = [("doorbell", 1, 0.3, 30e3), ("meter", 16.5, 0.5, -50e3)]
    (folder / "e_433.92M_250k.cu8").write_bytes(as_cu8(band(sent, 18)))
    long[: 180 * 8000], long[195 * 8000] = 0, np.nan
    soundfile.write(folder / "f_nan.wav", long, 8000, "FLOAT")
    done = sigwatch("label", "-f", "jsonl", ".", cwd=folder)
    assert (done.returncode, done.stdout.count("\n"), done.stderr.count("\n")) == (1, 6, 3)
    return Archive(folder, done.stdout, done.stderr)


@pytest.fixture
def start(tmp_path):
    """Starts a command in a process group of its own, with its temporary files in ``tmp_path / "tmp"``."""
    (tmp_path / "tmp").mkdir()
    with ExitStack() as stack:

        def run(*arguments, cwd=tmp_path, **variables):
            process = subprocess.Popen(
                [*SIGWATCH, *map(str, arguments)],
                cwd=cwd,
                env={**os.environ, "TMPDIR": str(tmp_path / "tmp"), **variables},
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                bufsize=0,
                start_new_session=True,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield run


class DaskCluster:
    """A scheduler and workers as a user starts them, but with no nanny to bring a worker back."""

    def __init__(self, folder, stack):
        from distributed import Client

        self._folder, self._stack, self.workers = folder, stack, {}
        self.scheduler = self._dask("scheduler", "--port", "0")
        self.client = stack.enter_context(Client(scheduler_file=str(folder / "address"), timeout=DEADLINE_S))
        self.address = self.client.scheduler.address

    def staff(self, count):
        for _ in range(count - len(self.workers)):
            process = self._dask("worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".")
            self.workers[process.pid] = process
        self.client.wait_for_workers(count, timeout=DEADLINE_S)

    def kill_a_busy_worker(self):
        pids = self.client.run(os.getpid)
        busy = eventually(lambda: [address for address, keys in self.client.processing().items() if keys])
        self.workers.pop(pids[busy[0]]).kill()

    def _dask(self, *arguments):
        common = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file address"
        with (self._folder / "log").open("a") as log:
            command = [sys.executable, "-m", "dask", *arguments, *common.split()]
            process = self._stack.enter_context(subprocess.Popen(command, cwd=self._folder, stderr=log))
        self._stack.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield DaskCluster(tmp_path_factory.mktemp("dask"), stack)
