"""What a stream of samples is, apart from the samples."""

from typing import Any, Literal, TypeAlias

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from sigwatch.errors import InputError

Kind: TypeAlias = Literal["audio", "iq"]
Samples: TypeAlias = NDArray[Any]
"""Shape ``(n_samples,)``, full scale 1: float32 for sound, complex64 for IQ."""

SAMPLE_TYPES: dict[Kind, type[np.generic]] = {"audio": np.float32, "iq": np.complex64}
KIND_NAMES: dict[Kind, str] = {"audio": "sound", "iq": "radio (IQ)"}
RATE_LIMITS_HZ: dict[Kind, tuple[float, float]] = {"audio": (1e3, 1e6), "iq": (1e3, 64e6)}
MAX_MAGNITUDE = 2.0**32
"""Floats saved at the scale of integers stay below this; damaged ones seldom do."""


class Signal(msgspec.Struct, frozen=True):
    """The kind and rate of a stream and, for a radio that says so, the frequency it is tuned to."""

    kind: Kind
    rate_hz: float
    centre_hz: float | None = None

    def __post_init__(self) -> None:
        low_hz, high_hz = RATE_LIMITS_HZ[self.kind]
        if not low_hz <= self.rate_hz <= high_hz:
            raise InputError(
                f"a rate of {self.rate_hz:,.10g} samples a second is outside the range for "
                f"{KIND_NAMES[self.kind]}, {low_hz:,.0f} to {high_hz:,.0f}"
            )


def as_samples(values: ArrayLike, kind: Kind) -> Samples:
    """A caller's array as samples. Signed integers are scaled to full scale, and a lone channel unwrapped."""
    array = np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise InputError(f"samples must have one axis, not shape {array.shape}; pick or mix the channels")
    if array.size and array.dtype.kind not in ("c" if kind == "iq" else "fi"):
        wanted = "complex" if kind == "iq" else "floats or signed integers"
        raise InputError(
            f"the model is for {KIND_NAMES[kind]}, so samples must be {wanted}, not {array.dtype}"
        )
    if array.dtype.kind == "i":
        array = array / -float(np.iinfo(array.dtype).min)
    if array.size and not np.abs(array).max() < MAX_MAGNITUDE:
        raise InputError(
            "some samples are NaN, infinite or absurdly large; replace them, with zero if need be"
        )
    return np.asarray(array, SAMPLE_TYPES[kind])
