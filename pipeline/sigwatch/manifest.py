"""Finding a model's file, and everything in it but the weights. Cheap to import: no Numba."""

import hashlib
import os
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import msgspec
import numpy as np
from msgspec import Meta

from sigwatch.backend import Floats
from sigwatch.detection.events import UNKNOWN
from sigwatch.errors import InputError, UsageError
from sigwatch.frontend.audio import AudioFrontEnd
from sigwatch.frontend.radio import RadioFrontEnd
from sigwatch.frontend.windows import Geometry
from sigwatch.signals import KIND_NAMES, Kind, Signal

FORMAT_VERSION = 1
METADATA_KEY = "sigwatch"
MAX_MODEL_BYTES = 64 * 2**20
"""The daemon sends a model to its analysers as one message, so it can be no larger than those."""
MAX_CLASSES = 1000
MAX_ATOMS = 4096
BUNDLED: dict[Kind, str] = {"audio": "esc10", "iq": "ism433"}

FrontEnd: TypeAlias = AudioFrontEnd | RadioFrontEnd
Probability: TypeAlias = Annotated[float, Meta(gt=0, le=1)]


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    """What a model is.

    Attributes
    ----------
    thresholds
        The score at which each class makes an event.
    owners
        For each atom, the index of its class, or −1 if it is shared.
    depth, step
        Those of the `Coder`.
    max_pause_s
        A class that falls silent for no longer than this is still the same event.
    provenance
        How the model was made: recipe, data, and figures on held-out groups.
    """

    format_version: int
    name: str
    classes: Annotated[tuple[str, ...], Meta(min_length=1, max_length=MAX_CLASSES)]
    thresholds: tuple[Probability, ...]
    frontend: FrontEnd
    owners: Annotated[tuple[int, ...], Meta(max_length=MAX_ATOMS)]
    depth: Annotated[int, Meta(ge=1, le=100)]
    step: Annotated[float, Meta(gt=0)]
    max_pause_s: Annotated[float, Meta(ge=0)]
    provenance: dict[str, Any]

    def __post_init__(self) -> None:
        if len(set(self.classes) - {UNKNOWN, ""}) != len(self.classes):
            raise ValueError(f"its classes must differ, and none may be empty or {UNKNOWN!r}")
        if len(self.thresholds) != len(self.classes):
            raise ValueError("it needs one threshold for each class")
        if set(self.owners) | {-1} != set(range(-1, len(self.classes))):
            raise ValueError("each class needs an atom, and each atom a class")

    @property
    def kind(self) -> Kind:
        """The kind of signal that the model is for."""
        return "audio" if isinstance(self.frontend, AudioFrontEnd) else "iq"

    def geometry(self, signal: Signal) -> Geometry:
        """The windows that the model wants of `signal`."""
        if signal.kind != self.kind:
            raise InputError(
                f"this is {KIND_NAMES[signal.kind]}, but the model {self.name!r} is for "
                f"{KIND_NAMES[self.kind]}; use one such as {BUNDLED[signal.kind]}"
            )
        return self.frontend.geometry(signal.rate_hz)


class _Header(msgspec.Struct, rename={"metadata": "__metadata__"}):
    metadata: dict[str, str]


class _Version(msgspec.Struct):
    format_version: int


def membership(owners: tuple[int, ...]) -> Floats:
    """``(n_atoms, n_classes)``: 1 where the atom is the class's own."""
    return np.asarray(np.array(owners)[:, None] == np.arange(max(owners) + 1), np.float32)


def default_model(kind: Kind) -> str:
    """The name of the bundled model for a kind of signal."""
    return BUNDLED[kind]


def bundled_folder(name: str) -> Path:
    """Where a bundled model lies with its recipe and card."""
    return Path(str(resources.files("sigwatch_models") / name))


def locate(model: str | Path) -> Path:
    """The file of a model that is given by its bundled name or its path."""
    if model in BUNDLED.values():
        return bundled_folder(str(model)) / "model.safetensors"
    if not os.path.isfile(model):  # noqa: PTH113 (Path's raises for a name too long.)
        names = " or ".join(BUNDLED.values())
        raise UsageError(f"there is no model {str(model)!r}; give {names}, or a file from 'sigwatch train'")
    return Path(model)


def read_model(path: Path) -> bytes:
    """The bytes of a model's file."""
    try:
        if path.stat().st_size > MAX_MODEL_BYTES:
            raise UsageError(f"{path} is larger than a model may be, {MAX_MODEL_BYTES >> 20} MiB")
        return path.read_bytes()
    except OSError as error:
        raise UsageError(f"the model {path} cannot be read: {error.strerror}") from error


def damaged(name: str, cause: object) -> UsageError:
    """The error for a file that is no usable model."""
    return UsageError(f"{name} is damaged or not a sigwatch model ({cause}); copy or train it again")


def parse_manifest(data: bytes, name: str = "the file") -> Manifest:
    """The manifest in the bytes of a model's file: JSON within the safetensors header."""
    header = data[8 : 8 + int.from_bytes(data[:8], "little")]
    try:
        text = msgspec.json.decode(header, type=_Header).metadata.get(METADATA_KEY, "")
        version = msgspec.json.decode(text, type=_Version).format_version
        if version == FORMAT_VERSION:
            return msgspec.json.decode(text, type=Manifest)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise damaged(name, error) from error
    raise UsageError(f"{name} has model format {version}, and this is {FORMAT_VERSION}; upgrade sigwatch")


def read_manifest(path: Path) -> Manifest:
    """The manifest in a model's file."""
    return parse_manifest(read_model(path), str(path))


def fingerprint(data: bytes) -> str:
    """A short name for the bytes of a model's file."""
    return hashlib.sha256(data).hexdigest()[:12]
