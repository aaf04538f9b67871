"""What a file's name says about its samples, by the habits of rtl_433, gqrx, URH and KiwiSDR."""

import re
from decimal import Decimal
from pathlib import PurePath
from typing import NamedTuple

from sigwatch.errors import UsageError

IQ_ENDINGS = {
    **{f".{name}": name for name in ("cu8", "cs8", "cu16", "cs16", "cs32", "cf32", "cf64")},
    # GNU Radio and UHD
    ".cfile": "cf32",
    ".fc32": "cf32",
    ".sc16": "cs16",
    ".sc8": "cs8",
    # URH counts the bits of I and Q together.
    ".complex16u": "cu8",
    ".complex16s": "cs8",
    ".complex32u": "cu16",
    ".complex32s": "cs16",
    ".complex": "cf32",
}
HEADERLESS_ENDINGS = frozenset({".raw", ".iq", ".bin", ".dat", ".data", ".pcm"})
"""These say that there is no header, but not what the samples are."""
SIGMF_ENDINGS = frozenset({".sigmf", ".sigmf-meta", ".sigmf-data"})
SOUND_ENDINGS = frozenset(
    {".wav", ".wave", ".bwf", ".rf64", ".w64", ".flac", ".ogg", ".oga", ".opus", ".mp3"}
    | {".aif", ".aiff", ".aifc", ".caf", ".au"}
)
FFMPEG_ENDINGS = frozenset(
    {".m4a", ".aac", ".3gp", ".3gpp", ".amr", ".wma", ".wv", ".mka"}
    | {".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mts"}
)

_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_NUMBER = r"(\d{1,12}(?:[.,]\d{1,12})?)"
_QUANTITY = re.compile(rf"(?<![a-z0-9]){_NUMBER} ?([kmg]?)(hz|sps|)(?![a-z0-9])", re.ASCII)
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc", re.ASCII)
_KIWI = re.compile(r"\d{8}t\d{6}z_(\d{1,12})_", re.ASCII)
_URH_NUMBER = r"(\d{1,12}(?:[_.,]\d{1,12})?)([kmg]?)"
_URH = re.compile(rf"-{_URH_NUMBER}hz-{_URH_NUMBER}sps", re.ASCII)


class Hints(NamedTuple):
    """What a name or a user says of a recording. None where they do not say."""

    rate_hz: float | None = None
    centre_hz: float | None = None
    sample_format: str | None = None


def has_header(name: str) -> bool:
    """Whether a file's ending is that of a format which describes its own samples."""
    return PurePath(name).suffix.lower() in SOUND_ENDINGS | FFMPEG_ENDINGS


def parse_name(name: str) -> Hints:
    """Read a name such as ``g001_433.92M_250k.cu8``. Its folders play no part.

    As in rtl_433, a bare ``M`` marks the frequency and a bare ``k`` the rate. A name that gives two
    different rates, or frequencies, gives none.
    """
    path = PurePath(name.lower())
    sample_format = IQ_ENDINGS.get(path.suffix)
    if match := _GQRX.search(path.name):
        return Hints(float(match[2]), float(match[1]), sample_format or "cf32")
    if match := _URH.search(path.name):
        return Hints(_hertz(match[3], match[4]), _hertz(match[1], match[2]), sample_format)
    rates_hz, centres_hz = set(), {float(digits) for digits in _KIWI.findall(path.name)}
    for number, prefix, unit in _QUANTITY.findall(path.name):
        if unit == "sps" or (prefix, unit) == ("k", ""):
            rates_hz.add(_hertz(number, prefix))
        elif unit == "hz" or prefix == "m":
            centres_hz.add(_hertz(number, prefix))
    return Hints(_only(rates_hz), _only(centres_hz), sample_format)


def parse_hertz(text: str) -> float:
    """A rate or frequency as people type it: ``250k``, ``433.92M``, ``433.92 MHz``, ``2.4e6``."""
    pattern = r"(\d{1,12}(?:\.\d{0,12})?(?:e\+?\d{1,2})?) ?([kmg]?)(?:hz|sps|s/s)?"
    match = re.fullmatch(pattern, text.strip().lower(), re.ASCII)
    if not match:
        raise UsageError(f"{text!r} is not a rate or frequency; write it like 48000, 250k or 433.92M")
    return _hertz(match[1], match[2])


def _hertz(number: str, prefix: str) -> float:
    return float(Decimal(re.sub("[_,]", ".", number)) * _PREFIXES[prefix])


def _only(values: set[float]) -> float | None:
    return next(iter(values)) if len(values) == 1 else None
