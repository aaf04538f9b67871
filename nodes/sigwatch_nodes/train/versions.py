"""The versions of a model: files that never change, and an index that says which one is current.

Version 0 is the model as configured, and has no file here. A version exists once the index lists it, and the
index is replaced whole, so a writer that dies at any point has changed nothing.
"""

import fcntl
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, TypeAlias

import msgspec

from sigwatch.errors import UsageError
from sigwatch.files.atomic import write_atomically
from sigwatch.learning.comparison import Figures, Verdict
from sigwatch.manifest import BUNDLED, fingerprint, parse_manifest, read_model

MODELS_FOLDER = "models"
INDEX_NAME = "versions.json"
FORMAT_VERSION = 1
MAX_VERSIONS = 20

Outcome: TypeAlias = Literal["promoted", "refused", "skipped", "failed"]


class Version(msgspec.Struct, frozen=True, kw_only=True):
    """`passed`, `reason` and `figures` are the gate's, which compared it with its `parent`."""

    number: int
    parent: int | None = None
    fingerprint: str
    created_utc: datetime | None = None
    classes: tuple[str, ...]
    passed: bool | None = None
    reason: str
    figures: Figures | None = None


class Run(msgspec.Struct, frozen=True):
    """How a run of the trainer ended."""

    outcome: Outcome
    reason: str
    time_utc: datetime = msgspec.field(default_factory=lambda: datetime.now(UTC))


class Index(msgspec.Struct, kw_only=True):
    """What ``versions.json`` holds.

    Attributes
    ----------
    learned
        For each version, the keys of the recordings that it was trained on.
    tried
        The keys of those that the last run was given.
    """

    format_version: int = FORMAT_VERSION
    current: int = 0
    versions: list[Version] = []
    learned: dict[int, frozenset[str]] = {}
    tried: frozenset[str] = frozenset()
    last_run: Run | None = None

    def ancestry(self) -> Iterator[Version]:
        """The current version, its parent and so on, as far as they are kept."""
        number: int | None = self.current
        for version in reversed(self.versions):
            if version.number == number:
                yield version
                number = version.parent


class Lineage:
    """One model's folder. Any thread or process may use it. Failures are `UsageError`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.name = folder, folder.name

    @classmethod
    def of(cls, state: Path, model: str, model_fingerprint: str) -> "Lineage":
        """A bundled model keeps its versions over an upgrade. A file that is replaced starts afresh."""
        stem = re.sub(r"\W+", "_", Path(model).stem, flags=re.ASCII)[:32]
        name = model if model in BUNDLED.values() else f"{stem}-{model_fingerprint[:6]}"
        return cls(state / MODELS_FOLDER / name)

    @classmethod
    def all_in(cls, state: Path) -> list["Lineage"]:
        return [cls(index.parent) for index in sorted((state / MODELS_FOLDER).glob(f"*/{INDEX_NAME}"))]

    def path_of(self, number: int) -> Path:
        return self.folder / f"{number}.safetensors"

    def stamp(self) -> tuple[int, int] | None:
        """Differs whenever the index has been replaced."""
        try:
            status = (self.folder / INDEX_NAME).stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns

    def read(self) -> Index:
        path = self.folder / INDEX_NAME
        try:
            index = msgspec.json.decode(path.read_bytes(), type=Index)
        except (FileNotFoundError, NotADirectoryError):
            return Index()
        except OSError as error:
            raise UsageError(f"cannot read {path} ({error.strerror}): check its permissions") from None
        except (msgspec.DecodeError, UnicodeError) as error:
            raise UsageError(f"{path} is damaged ({error}): restore it, or move its folder away") from None
        if index.format_version != FORMAT_VERSION:
            raise UsageError(f"{path} is from a later sigwatch: upgrade, or move its folder away")
        return index

    def load(self, version: Version) -> bytes:
        """The version's file, if it still is what the trainer wrote."""
        data = read_model(self.path_of(version.number))
        if fingerprint(data) != version.fingerprint:
            raise UsageError(f"{self.path_of(version.number)} is damaged: restore it, or use another version")
        return data

    def add(self, data: bytes, verdict: Verdict, *, parent: int, learned: frozenset[str]) -> Run:
        """Store a candidate. It becomes current if it has passed, and its parent still is current."""
        with self._editing() as index:
            number = max((version.number for version in index.versions), default=0) + 1
            write_atomically(self.path_of(number), data)
            self.path_of(number).chmod(0o444)
            version = Version(
                number=number,
                parent=parent,
                fingerprint=fingerprint(data),
                created_utc=datetime.now(UTC),
                classes=parse_manifest(data).classes,
                **msgspec.structs.asdict(verdict),
            )
            index.versions.append(version)
            index.learned[number] = learned
            if verdict.passed and index.current == parent:
                index.current, run = number, Run("promoted", f"version {number}: {verdict.reason}")
            else:
                why = "another was chosen while it trained" if verdict.passed else verdict.reason
                run = Run("refused", f"version {number}: {why}")
            _forget_the_oldest(index)
        return run

    def note(self, run: Run, tried: frozenset[str]) -> None:
        with self._editing() as index:
            index.last_run, index.tried = run, tried

    def promote(self, number: int) -> None:
        """Make any intact version current, whatever the gate said of it."""
        with self._editing() as index:
            self._choose(index, number)

    def roll_back(self) -> int:
        """Go back to the version that the current one was trained from, and return its number."""
        with self._editing() as index:
            if not index.current:
                raise UsageError(f"{self.name} is at version 0, as configured, so there is none before it")
            self._choose(index, next((version.number for version in list(index.ancestry())[1:]), 0))
        return index.current

    def _choose(self, index: Index, number: int) -> None:
        versions = {version.number: version for version in index.versions}
        if number in versions:
            self.load(versions[number])
        elif number:
            numbers = ", ".join(map(str, [0, *versions]))
            raise UsageError(f"{self.name} has no version {number}: choose one of {numbers}")
        index.current = number

    @contextmanager
    def _editing(self) -> Iterator[Index]:
        """The index, to be changed under a lock. The files of versions that it loses are deleted."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX)
                index = self.read()
                listed = {version.number for version in index.versions}
                yield index
                write_atomically(self.folder / INDEX_NAME, msgspec.json.encode(index))
                dropped = listed - {version.number for version in index.versions}
                for path in [*map(self.path_of, dropped), *self.folder.glob(".*.part")]:
                    path.unlink(missing_ok=True)
            finally:
                os.close(descriptor)
        except OSError as error:
            raise UsageError(
                f"cannot write in {self.folder} ({error.strerror}): check its space and permissions"
            ) from None


def _forget_the_oldest(index: Index) -> None:
    """Refused candidates go first. The newest version stays, as do the current one and its parent."""
    needed = [index.versions[-1], *list(index.ancestry())[:2]]
    spare = sorted(
        (each for each in index.versions if each not in needed), key=lambda each: bool(each.passed)
    )
    for version in spare[: max(len(index.versions) - MAX_VERSIONS, 0)]:
        index.versions.remove(version)
        index.learned.pop(version.number, None)
