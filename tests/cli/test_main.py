"""What every command shares."""

import os
import subprocess
import sys
from importlib.metadata import version

import pytest

from sigwatch_nodes.cli import COMMANDS
from support.daemon import SIGWATCH, sigwatch

PROBE = """
import atexit, os, sys
from sigwatch_nodes.cli import main
heavy = {"numpy", "numba", "rich", "zmq"}
atexit.register(lambda: print(os.getenv("OPENBLAS_NUM_THREADS"), *heavy & set(sys.modules), file=sys.stderr))
main()
"""


@pytest.mark.parametrize(("setting", "threads"), [({}, "1"), ({"OMP_NUM_THREADS": "4"}, "None")])
def test_help_imports_nothing_heavy_and_blas_gets_one_thread_unless_told(setting, threads):
    environment = {name: value for name, value in os.environ.items() if "THREADS" not in name} | setting
    done = subprocess.run([sys.executable, "-c", PROBE], capture_output=True, text=True, env=environment)
    assert (done.returncode, done.stderr.split()) == (0, [threads])
    assert all(f"\n  {name} " in done.stdout for name in COMMANDS)


def test_version():
    assert sigwatch("--version").stdout == f"sigwatch {version('sigwatch')}\n"


def test_a_mistyped_command_gets_one_line():
    done = sigwatch("lable")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "'label'" in done.stderr


def test_output_that_cannot_be_written_gives_no_traceback():
    read_end, write_end = os.pipe()
    os.close(read_end)
    full = os.open("/dev/full", os.O_WRONLY)
    for descriptor, complaint in [(write_end, b""), (full, b"sigwatch: No space left on device\n")]:
        done = subprocess.run([*SIGWATCH, "--version"], stdout=descriptor, stderr=subprocess.PIPE)
        os.close(descriptor)
        assert (done.returncode, done.stderr) == (1, complaint)
