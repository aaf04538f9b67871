"""A trained model, and its one file."""

import os
from pathlib import Path

import msgspec
import numpy as np
import safetensors.numpy
from numpy.typing import ArrayLike
from safetensors import SafetensorError

from sigwatch.analysis import Analyser
from sigwatch.backend import CPU, Device, Floats, choose_device
from sigwatch.coding.unrolled import Coder
from sigwatch.detection.events import Result
from sigwatch.detection.head import FLUX_LAG, N_STATISTICS, Head
from sigwatch.errors import InputError, UsageError
from sigwatch.files.atomic import write_atomically
from sigwatch.files.recordings import open_recording
from sigwatch.manifest import METADATA_KEY, Manifest, damaged, locate, parse_manifest, read_model
from sigwatch.signals import Signal, as_samples
from sigwatch.stream import Stream, label_recording, label_samples

MAX_GRAM_ENTRIES = 2**28


class Model:
    """Labels recordings and streams. Get one from `load` or `train`."""

    def __init__(self, manifest: Manifest, weights: dict[str, Floats], device: Device = CPU) -> None:
        self._weights, self._device = weights, device
        placed = {name: device.put(weights[name]) for name in ("atoms", "sparsity", *Head._fields)}
        coder = Coder(placed.pop("atoms"), placed.pop("sparsity"), manifest.step, manifest.depth)
        self._analyser = Analyser(manifest, coder, Head(**placed))
        self._manifest = manifest

    def __repr__(self) -> str:
        return f"<sigwatch.Model {self._manifest.name!r}: {', '.join(self.classes)}>"

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of its classes."""
        return self._manifest.classes

    @property
    def thresholds(self) -> dict[str, float]:
        """The score at which each class makes an event."""
        return dict(zip(self.classes, self._manifest.thresholds, strict=True))

    @property
    def device(self) -> str:
        """Where it computes: ``"cpu"`` or ``"cuda"``."""
        return self._device.name

    def label(
        self,
        source: str | os.PathLike[str] | ArrayLike,
        *,
        rate_hz: float | None = None,
        centre_hz: float | None = None,
    ) -> Result:
        """Say what is in a file, or in an array ``(n_samples,)`` that is real for sound and complex for IQ.

        Parameters
        ----------
        rate_hz
            Samples a second. An array needs it, and so does a file that does not state it.
        centre_hz
            The frequency that a radio was tuned to.
        """
        if isinstance(source, str | os.PathLike):
            with open_recording(os.fspath(source), rate_hz=rate_hz, centre_hz=centre_hz) as recording:
                return label_recording(self._analyser, recording)
        if rate_hz is None:
            raise UsageError("an array does not state its sample rate; give rate_hz")
        samples = as_samples(source, self._manifest.kind)
        if not len(samples):
            raise InputError("the array holds no samples")
        return label_samples(self._analyser, Signal(self._manifest.kind, rate_hz, centre_hz), [samples])

    def stream(self, rate_hz: float, *, centre_hz: float | None = None) -> Stream:
        """Start labelling a signal that arrives in blocks."""
        return Stream(self._analyser, Signal(self._manifest.kind, rate_hz, centre_hz))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model's file, whole or not at all."""
        write_atomically(Path(path), to_bytes(self))


def load(model: str | os.PathLike[str], *, device: str = "auto") -> Model:
    """Open a bundled model by its name, or a model's file.

    `device` is ``"cpu"``, ``"cuda"``, or ``"auto"`` for CUDA if it is there.
    """
    path = locate(model if isinstance(model, str) else Path(model))
    return from_bytes(read_model(path), str(path), device=device)


def analyser_of(model: Model) -> Analyser:
    """The parts of `model`, which are not public."""
    return model._analyser


def weights_of(model: Model) -> dict[str, Floats]:
    """The arrays of its file, on the host."""
    return model._weights


def to_bytes(model: Model) -> bytes:
    """The bytes of a model's file."""
    weights = {name: np.ascontiguousarray(array) for name, array in model._weights.items()}
    return safetensors.numpy.save(weights, {METADATA_KEY: msgspec.json.encode(model._manifest).decode()})


def from_bytes(data: bytes, name: str = "the file", *, device: str = "auto") -> Model:
    """The model in the bytes of its file, checked throughout."""
    manifest = parse_manifest(data, name)
    try:
        weights = safetensors.numpy.load(data)
        _check(manifest, weights)
    except (SafetensorError, ValueError, TypeError, KeyError) as error:
        raise damaged(name, error) from error
    return Model(manifest, weights, choose_device(device))


def _check(manifest: Manifest, weights: dict[str, Floats]) -> None:
    (_, n_lags, _), (n_hidden,) = weights["atoms"].shape, weights["hidden_bias"].shape
    n_atoms, n_classes = len(manifest.owners), len(manifest.classes)
    if not 0 < n_lags <= manifest.frontend.n_frames - FLUX_LAG or n_atoms**2 * 2 * n_lags > MAX_GRAM_ENTRIES:
        raise ValueError("its atoms are too long or too many")
    shapes = {
        "atoms": (n_atoms, n_lags, manifest.frontend.n_bands),
        "sparsity": (n_atoms,),
        "gain": (N_STATISTICS * n_atoms,),
        "hidden_weights": (N_STATISTICS * n_atoms, n_hidden),
        "hidden_bias": (n_hidden,),
        "output_weights": (n_hidden, n_classes),
        "output_bias": (n_classes,),
    }
    for name, shape in shapes.items():
        array = weights[name]
        if array.shape != shape or array.dtype != np.float32 or not np.isfinite(array).all():
            raise ValueError(f"{name} is not {shape} finite float32 values")
    memory = weights.get("memory")
    if memory is not None and (memory.shape[1:] != shapes["gain"] or memory.dtype != np.uint8):
        raise ValueError("its memory does not fit its atoms")
    if weights["gain"].min() < 0:
        raise ValueError("a gain is negative")
