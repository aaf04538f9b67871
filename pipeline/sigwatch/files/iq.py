"""Turning stored numbers into samples: the one conversion, for files and live radios alike."""

import re
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigwatch.errors import UsageError
from sigwatch.signals import Kind, Samples

_NAME = re.compile(r"([cr]?)(f32|f64|[ius](?:8|16|32))(?:_?([lb])e)?")


class SampleFormat(NamedTuple):
    """How one number is stored, and whether numbers pair up as I and Q."""

    kind: Kind
    number: str
    """``"u"``, ``"i"`` or ``"f"``, as in NumPy."""
    number_bytes: int
    byte_order: str = "<"

    @property
    def sample_bytes(self) -> int:
        return self.number_bytes * (2 if self.kind == "iq" else 1)

    def decode(self, raw: bytes | bytearray) -> Samples:
        """The whole samples in `raw` at full scale 1: float32 for sound, complex64 for IQ."""
        values = self._numbers(raw, len(raw) // self.sample_bytes * self.sample_bytes // self.number_bytes)
        half_range = 2.0 ** (8 * self.number_bytes - 1)
        if self.number == "u":
            # A radio's converter has no code for zero, while 8-bit sound rests at 128.
            half_range -= 0.5 if self.kind == "iq" else 0.0
            values -= half_range
        if self.number != "f":
            values *= 1 / half_range
        return values.view(np.complex64) if self.kind == "iq" else values

    def _numbers(self, raw: bytes | bytearray, count: int) -> NDArray[np.float32]:
        if self.number_bytes == 3:
            # Only WAV has these: read each with the byte before it, and shift that out.
            padded = np.ndarray(count, "<i4", b"\0" + raw[: 3 * count] + bytes(3), strides=(3,))
            return np.asarray(padded >> 8, np.float32)
        stored = np.frombuffer(raw, f"{self.byte_order}{self.number}{self.number_bytes}", count)
        with np.errstate(over="ignore", invalid="ignore"):
            return stored.astype(np.float32)


@cache
def parse_sample_format(name: str) -> SampleFormat:
    """Read the names of rtl_433 (``cs16``) and SigMF (``ci16_be``), and ``s16`` or ``f32`` for sound."""
    match = _NAME.fullmatch(name.strip().lower())
    if not match:
        raise UsageError(
            f"{name!r} is not a sample format; use cu8, cs8, cs16 or cf32 for IQ, or s16 or f32 for sound"
        )
    pairing, number, order = match.groups()
    return SampleFormat(
        kind="iq" if pairing == "c" else "audio",
        number=number[0].replace("s", "i"),
        number_bytes=int(number[1:]) // 8,
        byte_order=">" if order == "b" else "<",
    )
