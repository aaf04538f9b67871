"""The file behind ``label --resume``: what has been labelled so far, in SQLite."""

import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path

import msgspec

from sigwatch.detection.events import Event, Result
from sigwatch.errors import UsageError
from sigwatch.files import names, sigmf
from sigwatch.files.exports import Labelled
from sigwatch.signals import Signal
from sigwatch.stretches import Stretch
from sigwatch_nodes.batch.labeller import Labeller, Outcome, Piece

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"SWlj")
_WHOLE = -1
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE done (
    path BLOB NOT NULL,
    stretch INTEGER NOT NULL,  -- {_WHOLE} for a whole recording, which replaces its stretches
    stamp TEXT NOT NULL,       -- of the file, the models and the options
    value TEXT NOT NULL,       -- JSON, as is the next
    warnings TEXT NOT NULL,
    PRIMARY KEY (path, stretch)
);
COMMIT;
"""


class Journal:
    """Holds one outcome for each piece, and gives it back only while the piece's `stamp` is the same."""

    def __init__(self, path: Path, labeller: Labeller, resources: ExitStack) -> None:
        self._path, self._settings = path, (version("sigwatch"), labeller.fingerprints(), *labeller.hints)
        with self._explained():
            self._database = sqlite3.connect(path.absolute(), timeout=1)
            resources.callback(self._database.close)
            # With the lock held throughout, the log needs no shared memory, and works on a network disk.
            self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
            owner, found, n_tables = self._database.execute(
                "SELECT * FROM pragma_application_id, pragma_user_version, "
                "(SELECT count(*) FROM sqlite_master)"
            ).fetchone()
            if n_tables and owner != APPLICATION_ID:
                raise self._foreign()
            if n_tables and found != FORMAT_VERSION:
                raise UsageError(f"{path} has format {found}, and this is {FORMAT_VERSION}; upgrade sigwatch")
            self._database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
            self._database.executescript("BEGIN EXCLUSIVE; COMMIT" if n_tables else _SCHEMA)

    def stamp(self, path: str) -> str:
        """Changes with the recording at `path`, and with all else that decides its result."""
        status, description = Path(path).stat(), None
        if Path(path).suffix.lower() in names.SIGMF_ENDINGS - {sigmf.ARCHIVE}:
            with ExitStack() as resources:  # Its annotations do not count, since `label` itself adds to them.
                _, metadata, data = sigmf.open_pair(Path(path), resources)
                status, description = os.fstat(data.fileno()), (metadata.top, metadata.captures)
        facts = self._settings, description, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return hashlib.sha256(msgspec.json.encode(facts)).hexdigest()

    def recall(self, piece: Piece, stamp: str) -> Outcome | None:
        query = "SELECT value, warnings FROM done WHERE path = ? AND stretch = ? AND stamp = ?"
        with self._explained():
            if not (row := self._database.execute(query, (*_key(piece), stamp)).fetchone()):
                return None
        try:
            value = (
                _labelled(piece, row[0])
                if piece.stretch is None
                else msgspec.json.decode(row[0], type=Stretch)
            )
            return Outcome(value, json.loads(row[1]))
        except (ValueError, TypeError, KeyError, msgspec.DecodeError):
            return None  # It is damaged, and is done again.

    def note(self, piece: Piece, stamp: str, value: Labelled | Stretch, warnings: list[str]) -> None:
        key, text = (
            _key(piece),
            msgspec.json.encode(value[1:] if isinstance(value, Labelled) else value).decode(),
        )
        with self._explained(), self._database:
            if piece.stretch is None:
                self._database.execute("DELETE FROM done WHERE path = ?", key[:1])
            self._database.execute(
                "INSERT OR REPLACE INTO done VALUES (?, ?, ?, ?, ?)",
                (*key, stamp, text, json.dumps(warnings)),
            )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
                raise self._foreign() from error
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise UsageError(
                    f"{self._path} is in use by another run; wait, or give another file"
                ) from error
            raise UsageError(
                f"cannot keep progress in {self._path} ({error}); give --resume another file"
            ) from error

    def _foreign(self) -> UsageError:
        return UsageError(f"{self._path} exists and was not made by --resume; give it a new file")


def _key(piece: Piece) -> tuple[bytes, int]:
    return os.fsencode(piece.path), _WHOLE if piece.stretch is None else piece.stretch


def _labelled(piece: Piece, text: str) -> Labelled:
    """Without msgspec's conversion, after which a whole number of hertz would be printed with ``.0``."""
    signal, model, result = json.loads(text)
    events = [Event(**event) for event in result.pop("events")]
    return Labelled(piece.name, Signal(**signal), model, Result(events=events, **result))
