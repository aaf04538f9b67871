"""``--jobs``: workers on this machine."""

import operator
import os
import signal
from contextlib import ExitStack

import psutil
import pytest

from sigwatch.errors import InputError
from sigwatch.files.names import Hints
from sigwatch.workers import WorkerLostError
from sigwatch_nodes.batch.archive import BUNDLE_FILES, TASKS_PER_WORKER, Archive
from sigwatch_nodes.batch.labeller import Labeller
from sigwatch_nodes.batch.pool import Pool
from support.daemon import is_alive, sigwatch
from support.services import eventually


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if is_alive(child.pid) and "spawn_main" in " ".join(child.cmdline())]


def test_the_output_is_that_of_one_process_though_a_worker_is_killed(archive, start, tmp_path):
    process = start("label", "-f", "jsonl", "--jobs", 2, ".", cwd=archive.folder)
    first = process.stdout.readline()
    workers_of(process)[0].kill()
    rest, complaints = process.communicate()
    assert ((first + rest).decode(), complaints.decode()) == (archive.output, archive.complaints)
    assert (process.returncode, list((tmp_path / "tmp").iterdir())) == (1, [])


@pytest.mark.parametrize(
    ("send", "number", "code"),
    [(os.killpg, signal.SIGINT, 130), (os.killpg, signal.SIGHUP, 129), (os.kill, signal.SIGKILL, -9)],
)
def test_nothing_is_left_behind_however_the_command_ends(send, number, code, archive, start, tmp_path):
    process = start("label", "--jobs", 2, *[archive.folder / "e_433.92M_250k.cu8"] * 200)
    eventually(lambda: len(workers_of(process)) == 2)
    family = psutil.Process(process.pid).children()
    send(process.pid, number)
    _, complaints = process.communicate()
    eventually(lambda: not any(is_alive(child.pid) for child in family))
    assert (process.returncode, list((tmp_path / "tmp").iterdir())) == (code, [])
    assert complaints == b"" or number == signal.SIGKILL


def test_a_task_that_kills_every_worker_fails_alone():
    with ExitStack() as resources:
        pool = Pool(1, resources)
        seven = pool.share(7)
        deadly, harmless = pool.submit(os._exit, seven), pool.submit(operator.mul, seven, 6)
        with pytest.raises(WorkerLostError):
            deadly.result()
        assert harmless.result() == 42


class Fragile:
    """Workers that die of any file called ``bomb.wav``."""

    count, n_submitted = 1, 0

    def share(self, value):
        return value

    def submit(self, function, labeller, pieces):
        self.n_submitted += 1

        class Task:
            def result(self):
                if any(piece.name.endswith("bomb.wav") for piece in pieces):
                    raise WorkerLostError
                return function(labeller, pieces)

        return Task()


def test_a_file_that_kills_workers_fails_alone_and_little_is_in_flight(archive, tmp_path):
    good, workers = str(archive.folder / "a0.wav"), Fragile()
    (tmp_path / "bomb.wav").symlink_to(good)
    results = Archive(Labeller(None, "cpu", Hints()), workers, None).label(
        [good, f"{tmp_path}/bomb.wav"] * 10**4
    )
    first, second, third = next(results), next(results), next(results)
    assert (first.file, third, type(second)) == (good, first, InputError)
    assert "bomb.wav: every worker that took it on died" in str(second)
    assert workers.n_submitted <= TASKS_PER_WORKER + BUNDLE_FILES


def test_standard_input_takes_its_turn(archive):
    with (archive.folder / "a0.wav").open("rb") as file:
        done = sigwatch("label", "-f", "jsonl", "-j", 1, "./a1.ogg", "-", stdin=file, cwd=archive.folder)
    wav, ogg, *_ = archive.output.splitlines()
    assert done.stdout.splitlines() == [ogg, wav.replace("./a0.wav", "-")]
