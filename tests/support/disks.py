"""A real file system that is small enough to fill."""

import errno
import subprocess
from contextlib import contextmanager

import pytest


@contextmanager
def small_disk(folder, size_mb=32):
    folder.mkdir()
    mount = subprocess.run(
        ["mount", "-t", "tmpfs", "-o", f"size={size_mb}m", "tmpfs", folder], capture_output=True
    )
    if mount.returncode:
        pytest.skip("needs the right to mount a tmpfs")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder):
    """Takes every free byte, and returns the file that holds them."""
    filler = folder / "filler"
    with filler.open("ab", buffering=0) as stream:
        try:
            for _ in range(1000):
                stream.write(bytes(1 << 20))
        except OSError as error:
            if error.errno == errno.ENOSPC:
                return filler
            raise
    raise AssertionError(f"{folder} is not on a small disk")
