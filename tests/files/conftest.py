import shutil
import subprocess

import pytest


@pytest.fixture
def ffmpeg():
    """Runs ffmpeg, and returns what it wrote to standard output."""
    if not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg")

    def run(*arguments):
        call = ["ffmpeg", "-nostdin", "-loglevel", "error", *map(str, arguments)]
        return subprocess.run(call, check=True, stdout=subprocess.PIPE).stdout

    return run
