"""What a stream of samples is, apart from the samples."""

from typing import Any, Literal, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from sigwatch.errors import InputError

Kind: TypeAlias = Literal["audio", "iq"]
Samples: TypeAlias = NDArray[Any]
"""Shape ``(n_samples,)``, full scale 1: float32 for sound, complex64 for IQ."""

SAMPLE_TYPES: dict[Kind, type[np.generic]] = {"audio": np.float32, "iq": np.complex64}
KIND_NAMES: dict[Kind, str] = {"audio": "sound", "iq": "radio (IQ)"}
RATE_LIMITS_HZ: dict[Kind, tuple[float, float]] = {"audio": (1e3, 1e6), "iq": (1e3, 64e6)}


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
