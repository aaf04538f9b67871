"""Where arrays live. Numerical code takes its namespace from its inputs, and never chooses a device."""

import functools
import sys
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sigwatch.errors import UsageError

Array: TypeAlias = Any
"""An array on any device, used only through the array API standard."""
Floats: TypeAlias = NDArray[np.floating[Any]]
"""An array on the host."""


def on_host(array: Array) -> bool:
    """Whether the compiled CPU kernels can work on `array`."""
    return isinstance(array, np.ndarray)


def on_cuda(array: Array) -> bool:
    """Whether `array` is CuPy's, which follows the standard in all but how devices are named."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def namespace(array: Array) -> Any:
    """The array API namespace that `array` belongs to."""
    return sys.modules["cupy"] if on_cuda(array) else array.__array_namespace__()


def _place_of(like: Array) -> dict[str, Any]:
    return {} if on_cuda(like) else {"device": like.device}


def beside(like: Array, values: NDArray[Any]) -> Array:
    """Host `values` on the device that holds `like`."""
    return namespace(like).asarray(values, **_place_of(like))


def constant(like: Array, make: Callable[..., NDArray[Any]], *arguments: Hashable) -> Array:
    """``make(*arguments)`` on the device that holds `like`. It is made and sent only once."""
    return _constant(namespace(like), make, arguments, **_place_of(like))


@functools.lru_cache(maxsize=128)
def _constant(
    xp: Any, make: Callable[..., NDArray[Any]], arguments: tuple[Hashable, ...], **place: Any
) -> Array:
    return xp.asarray(make(*arguments), **place)


def zeros(like: Array, shape: tuple[int, ...]) -> Array:
    """Zeros of the type of `like`, on its device."""
    return namespace(like).zeros(shape, dtype=like.dtype, **_place_of(like))


def to_host(array: Array) -> NDArray[Any]:
    """`array` as a NumPy array, copied only if it is on a device."""
    if on_host(array):
        return np.asarray(array)
    return np.asarray(
        namespace(array).asnumpy(array) if on_cuda(array) else np.from_dlpack(array, device="cpu")
    )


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
    except Exception as error:  # A CuPy that does not fit the installed CUDA fails in many ways.
        obstacle = f"CuPy does not load ({error}); install the extra that fits your CUDA, cuda12 or cuda13"
    else:
        if cupy.cuda.is_available():
            return Device("cuda", cupy.asarray)
        obstacle = "CuPy finds no GPU; check the driver with nvidia-smi"
    if wanted == "cuda":
        raise UsageError(f"cannot use the device cuda: {obstacle}")
    return CPU
