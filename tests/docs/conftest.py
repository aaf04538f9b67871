"""A reader of the manual: a folder of recordings, a shell and a Python prompt."""

import os
import subprocess
import sysconfig
from contextlib import chdir

import pytest
import soundfile

from support.daemon import Daemon
from support.manual import SHELLS, calls, read_page
from support.services import DEADLINE_S
from support.sounds import scene, write_class_folders

RATE_HZ = 16_000


class Reader:
    """Types what a page says, in a home of their own, where ``garden.wav`` holds a beep and then a sweep."""

    def __init__(self, home):
        self.home, self.state = home, home / "state" / "sigwatch"
        self.env = {
            "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]]),
            "STATE_DIRECTORY": str(self.state),
        }
        soundfile.write(home / "garden.wav", scene([(1, "beep"), (6, "sweep")], 9, RATE_HZ), RATE_HZ)
        soundfile.write(home / "beep.wav", scene([(0.2, "beep")], 1.5, RATE_HZ), RATE_HZ)
        write_class_folders(home / "sounds", ("beep", "sweep"), n_each=5)
        for name, sounds in [("beep;sweep", [(0.5, "beep"), (2, "sweep")]), ("background", [(1, "hiss")])]:
            (home / "sounds" / name).mkdir()
            for n in range(3):
                soundfile.write(home / "sounds" / name / f"{n}.wav", scene(sounds, 4, RATE_HZ, n), RATE_HZ)
        write_class_folders(home / "my-clips", ("beep",), n_each=3)

    @staticmethod
    def steps(page, section):
        """The commands in the blocks under a heading."""
        return [line for block in read_page(page).code(*SHELLS, section=section) for line in block.commands]

    def run(self, command, **env):
        """What a command prints on stdout and stderr. It must succeed."""
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command],
            cwd=self.home,
            env=os.environ | self.env | env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=4 * DEADLINE_S,
        )
        assert done.returncode == 0, f"{command}\n{done.stdout}"
        return done.stdout

    def start(self, command, **env):
        """The daemon that a ``sigwatch run`` starts, on a free port."""
        ((name, *arguments),) = calls(command)
        assert name == "run"
        return Daemon(self.home, *arguments, state=self.state, env=env, cwd=self.home)

    def python(self, blocks):
        """The names that the blocks of one page leave behind."""
        names = {"__name__": "__main__"}
        with chdir(self.home):
            for block in blocks:
                exec(compile("\n" * block.line + block.text, "the page", "exec"), names)
        return names


@pytest.fixture
def reader(tmp_path):
    return Reader(tmp_path)


@pytest.fixture(scope="session")
def teacher(tmp_path_factory):
    """A reader who has trained ``house.safetensors`` as the manual says."""
    reader = Reader(tmp_path_factory.mktemp("teacher"))
    reader.printed = [reader.run(step) for step in reader.steps("docs/training.md", "Walk-through")]
    return reader
