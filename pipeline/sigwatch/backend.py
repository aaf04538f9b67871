"""Where arrays live. Numerical code takes its namespace from its inputs, and never chooses a device."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sigwatch.errors import UsageError

Array: TypeAlias = Any
"""An array on any device, used only through the array API standard."""
Floats: TypeAlias = NDArray[np.floating[Any]]
"""An array on the host."""


def namespace(array: Array) -> Any:
    """The array API namespace that `array` belongs to."""
    cupy = sys.modules.get("cupy")
    if cupy is not None and isinstance(array, cupy.ndarray):
        return cupy  # its arrays have no __array_namespace__
    return array.__array_namespace__()


def on_host(array: Array) -> bool:
    """Whether the compiled CPU kernels can work on `array`."""
    return isinstance(array, np.ndarray)


def beside(like: Array, values: NDArray[Any]) -> Array:
    """Host `values` on the device that holds `like`."""
    return namespace(like).asarray(values, device=like.device)


def zeros(like: Array, shape: tuple[int, ...]) -> Array:
    """Zeros of the type of `like`, on its device."""
    return namespace(like).zeros(shape, dtype=like.dtype, device=like.device)


def to_host(array: Array) -> NDArray[Any]:
    """`array` as a NumPy array, copied only if it is on a device."""
    return array if on_host(array) else np.from_dlpack(array, device="cpu")


class Device(NamedTuple):
    """A place for arrays: its name, and how to put a host array there."""

    name: str
    put: Callable[[NDArray[Any]], Array]


CPU = Device("cpu", np.asarray)


def choose_device(wanted: str) -> Device:
    """The device for ``"cpu"``, ``"cuda"``, or ``"auto"``, which takes CUDA if it is there."""
    if wanted not in ("auto", "cpu", "cuda"):
        raise UsageError(f"there is no device {wanted!r}; choose auto, cpu or cuda")
    if wanted == "cpu":
        return CPU
    try:
        import cupy
    except ImportError:
        obstacle = "CuPy is not installed; install sigwatch with the extra cuda12 or cuda13"
    else:
        if cupy.cuda.is_available():
            return Device("cuda", cupy.asarray)
        obstacle = "CuPy finds no GPU; check the driver with nvidia-smi"
    if wanted == "cuda":
        raise UsageError(f"cannot use the device cuda: {obstacle}")
    return CPU
