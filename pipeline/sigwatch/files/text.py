"""Text files as editors and spreadsheets save them."""

import codecs
import logging
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from sigwatch.errors import UsageError

log = logging.getLogger(__name__)

MAX_TEXT_BYTES = 64 * 2**20

_MARKS = {  # UTF-32 comes first, as its little-endian mark begins with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOKALIKES = re.compile("[\u00a0\u200b\u2013\u2018\u2019\u201c\u201d\u202f\u2212]")
"""The spaces, quotes and minus signs that come with text from a web page or a word processor."""


def read_text(path: str | Path, *, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file, by `decode_text`. Raises `UsageError` if it is unreadable or too large."""
    try:
        with Path(path).open("rb") as file:
            data = bytearray()
            while len(data) <= max_bytes and (piece := file.read(2**20)):
                data += piece
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from error
    if len(data) > max_bytes:
        raise UsageError(f"{path}: larger than the limit of {max_bytes:,} bytes; is it the right file?")
    return decode_text(bytes(data), str(path))


def read_toml(path: str | Path, *, max_bytes: int = MAX_TEXT_BYTES) -> dict[str, Any]:
    """The table in a TOML file. Raises `UsageError`, which names a character that only looks right."""
    text = read_text(path, max_bytes=max_bytes)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        odd = place and _LOOKALIKES.search(text.split("\n")[int(place[1]) - 1])
        cure = f"; that line has a {unicodedata.name(odd[0]).lower()}, so type it again" if odd else ""
        raise UsageError(f"{path} is not valid TOML: {error}{cure}") from None


def decode_text(data: bytes, name: str) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. Lines end in ``\\n``.

    A legacy code page does not say which it is. Text that reads as Western European is taken as
    Windows-1252 with a warning, and other text raises `UsageError`. `name` is for those messages.
    """
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        text = _decode_legacy(data, name, error.start) if encoding == "utf-8" else "\0"
    if "\0" in text:
        raise UsageError(f"{name}: not a text file; save it as plain text in UTF-8")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:1024]
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if even_zeros + odd_zeros > len(head) // 8:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return "utf-8"


def _decode_legacy(data: bytes, name: str, first_bad_byte: int) -> str:
    text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        return text
    line = text.count("\n", 0, first_bad_byte) + 1
    start = max(0, first_bad_byte - 15)
    before, after = text[start:first_bad_byte], text[first_bad_byte : first_bad_byte + 15]
    sample = re.split(r"[\r\n]", before)[-1] + re.split(r"[\r\n]", after)[0]
    if not data.decode(errors="ignore").isascii() and re.search(r"[ÂÃÐÑ][^\x00-\x7f]", text):
        raise UsageError(
            f"{name}: line {line} is not UTF-8 ({sample!r}); save the file as UTF-8, or type that line again"
        )
    # Western words have an accent here and there. Other scripts turn into runs of them.
    if re.search(r"\ufffd|[^\x00-\x7f]{4}", text):
        raise UsageError(f"{name}: line {line} is in an unknown code page ({sample!r}); save it as UTF-8")
    log.warning(
        "%s: not UTF-8, so read as Windows-1252; if %r on line %d looks wrong, save the file as UTF-8",
        *(name, sample, line),
    )
    return text
