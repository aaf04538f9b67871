"""Changing the publisher's list of keys. A key file is private to its owner, and is never overwritten."""

import fcntl
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sigwatch.errors import UsageError
from sigwatch.files.atomic import write_atomically
from sigwatch_nodes.wire.keys import Key, Member, Standing, read_key

NAME = re.compile(r"\w[\w.-]{0,63}")


def create(path: Path) -> None:
    _write_new(path, Key.new("publisher"))


def add(path: Path, members: Sequence[tuple[str, Standing]], folder: Path) -> list[Path]:
    """Make a key in `folder` for each, or for none. Returns their files."""
    with ExitStack() as undo:
        with _editing(path) as ring:
            for name, standing in members:
                if not NAME.fullmatch(name):
                    raise UsageError(f"{name!r} cannot name a key: use up to 64 letters, digits and '_.-'")
                if name in ring.allowed:
                    raise UsageError(f"{path} has a key {name} already: remove it, or choose another name")
                key = Key.new(standing, ring.public)
                _write_new(folder / f"{name}.key", key)
                undo.callback((folder / f"{name}.key").unlink)
                ring.allowed[name] = Member(standing, key.public)
        undo.pop_all()
    return [folder / f"{name}.key" for name, _ in members]


def remove(path: Path, members: Sequence[tuple[str, Standing]]) -> None:
    with _editing(path) as ring:
        for name, standing in members:
            if (member := ring.allowed.pop(name, None)) is None or member.standing != standing:
                raise UsageError(f"{path} has no {standing} {name!r}: see `sigwatch keys list`")


@contextmanager
def _editing(path: Path) -> Iterator[Key]:
    """The lock is on the folder, as the file is replaced."""
    read_key(path)
    descriptor = os.open(path.resolve().parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        ring, owner = read_key(path), path.stat()
        yield ring
        with _privately():
            write_atomically(path, ring.to_bytes())
        if os.geteuid() == 0:  # After sudo, the daemon's user must still be able to read it.
            os.chown(path, owner.st_uid, owner.st_gid)
    finally:
        os.close(descriptor)


def _write_new(path: Path, key: Key) -> None:
    if os.path.lexists(path):
        raise UsageError(f"{path} exists, and a key is never overwritten: move it away first")
    with _privately():
        write_atomically(path, key.to_bytes())


@contextmanager
def _privately() -> Iterator[None]:
    mask = os.umask(0o077)
    try:
        yield
    finally:
        os.umask(mask)
