"""The state folder: the history, the clips and the daemon's local sockets."""

import fcntl
import os
from pathlib import Path

from sigwatch.errors import UsageError


def default_state_dir() -> Path:
    """The folder that systemd made for the service, or else the user's own."""
    if folders := os.environ.get("STATE_DIRECTORY"):
        return Path(folders.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "sigwatch"


def open_state_dir(folder: Path) -> int:
    """A descriptor of the folder, which is made, private to the user, if it is missing."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise UsageError(
            f"cannot use {folder} as the state folder ({error.strerror}): choose another with --state"
        ) from None
    if not os.access(folder, os.W_OK):
        os.close(descriptor)
        raise UsageError(f"cannot write to the state folder {folder}: choose another with --state")
    return descriptor


def lock_state_dir(folder: Path) -> int:
    """Claim the folder for as long as the returned descriptor, or a child's copy of it, is open.

    The lock is on the folder itself, so it needs no free space and cannot be left behind.
    """
    descriptor = open_state_dir(folder)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise UsageError(
            f"another sigwatch is using the state folder {folder}: stop it, or choose another with --state"
        ) from None
    return descriptor
