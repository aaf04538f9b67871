"""Uncompressed WAV, read front to back, so that a pipe is as good as a file.

General readers trust the header's length and stop after the first ``data`` chunk. That silently loses most
of a KiwiSDR recording, of a file over 4 GiB, and of one whose recorder lost power.
"""

import logging
import os
import re
import struct
from collections.abc import Generator, Iterator
from pathlib import PurePath
from typing import IO

from sigwatch.errors import InputError
from sigwatch.files.frames import Decoded, decode_pieces, decode_stored, read_pieces
from sigwatch.files.iq import SampleFormat
from sigwatch.files.names import parse_name
from sigwatch.signals import Signal

log = logging.getLogger(__name__)

MAGIC_BYTES = 12

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_NUMBERS = {
    (_INTEGER, 1): "u",
    (_INTEGER, 2): "i",
    (_INTEGER, 3): "i",
    (_INTEGER, 4): "i",
    (_FLOAT, 4): "f",
    (_FLOAT, 8): "f",
}
_READ_CHUNKS = (b"fmt ", b"ds64", b"auxi", b"kiwi")
_COMMON_CHUNKS = (*_READ_CHUNKS, b"data", b"LIST", b"id3 ", b"ID3 ", b"cue ", b"JUNK", b"guan", b"iXML")
_UNKNOWN_LENGTH = 0x7FFF_0000  # A program that writes to a pipe claims about 2 or 4 GiB.
_MAX_STRAY_BYTES = 4096
_MAX_COMMON_SOUND_HZ = 192_000
_ULTRASOUND_RATES_HZ = (256_000, 352_800, 384_000)


def is_wav(magic: bytes) -> bool:
    """Whether a file's first `MAGIC_BYTES` are those of a WAV file."""
    return magic[:4] in (b"RIFF", b"RF64", b"BW64") and magic[8:] == b"WAVE"


def open_wav(file: IO[bytes], magic: bytes, name: str, *, centre_hz: float | None = None) -> Decoded | None:
    """Decode the WAV file whose `magic` has just been read. None if it is compressed or has no clear header.

    Two channels are I and Q if `centre_hz` is given or the file shows signs of coming from a radio.
    """
    riff = _Riff(file, magic, name)
    if not riff.find_data() or len(fmt := riff.chunks.get(b"fmt ", b"")) < 16:
        return None
    codec, n_channels, rate_hz, _, frame_bytes = struct.unpack_from("<HHIIH", fmt)
    if codec == _EXTENSIBLE:
        codec = int.from_bytes(fmt[24:26], "little")
    number_bytes, spare_bytes = divmod(frame_bytes, max(n_channels, 1))
    if spare_bytes or not (number := _NUMBERS.get((codec, number_bytes))):
        return None
    if n_channels == 2 and (centre_hz is not None or _is_from_radio(name, rate_hz, riff.chunks)):
        if centre_hz is None:
            centre_hz = _tuning_hz(riff.chunks.get(b"auxi", b"")) or parse_name(name).centre_hz
        signal, n_channels = Signal("iq", float(rate_hz), centre_hz), 1
    else:
        signal = Signal("audio", float(rate_hz))
    sample_format = SampleFormat(signal.kind, number, number_bytes)
    if file.seekable():
        return decode_stored(riff.data, _bytes_left(file), signal, sample_format, n_channels)
    return decode_pieces(riff.data(), signal, sample_format, n_channels)


def _bytes_left(file: IO[bytes]) -> int:
    return max(os.fstat(file.fileno()).st_size - file.tell(), 0)


def _is_from_radio(name: str, rate_hz: int, chunks: dict[bytes, bytes]) -> bool:
    words = re.split(r"[^a-z0-9]+", PurePath(name).stem.lower())
    return (
        b"kiwi" in chunks
        or (b"auxi" in chunks and "af" not in words)  # SDR programs mark demodulated sound "AF".
        or not {"iq", "baseband"}.isdisjoint(words)
        or (rate_hz > _MAX_COMMON_SOUND_HZ and rate_hz not in _ULTRASOUND_RATES_HZ)
    )


def _tuning_hz(auxi: bytes) -> float | None:
    """The frequency in an ``auxi`` chunk, after two 16-byte dates. Some programs put XML there instead."""
    if len(auxi) < 36 or not 1980 <= int.from_bytes(auxi[:2], "little") <= 2200:
        return None
    return float(int.from_bytes(auxi[32:36], "little"))


class _Riff:
    """Walks the chunks of a RIFF stream, never backwards, and allocates nothing on a header's word."""

    def __init__(self, file: IO[bytes], magic: bytes, name: str) -> None:
        self.chunks: dict[bytes, bytes] = {}
        self._file, self._name = file, name
        self._riff_bytes_left = int.from_bytes(magic[4:8], "little") - 4
        self._data_bytes = self._unwanted_bytes = 0

    def find_data(self) -> bool:
        """Advance to the first samples, keeping the chunks that describe them."""
        while len(header := self._read(8)) == 8 and _is_tag(header[:4]):
            tag, size = struct.unpack("<4sI", header)
            if tag == b"data":
                self._data_bytes = size
                if size == 0xFFFF_FFFF and len(ds64 := self.chunks.get(b"ds64", b"")) >= 16:
                    riff_bytes, self._data_bytes = struct.unpack_from("<QQ", ds64)
                    self._riff_bytes_left += riff_bytes - 0xFFFF_FFFF
                return True
            body = self._read(min(size, 64))
            if tag in _READ_CHUNKS:
                self.chunks[tag] = body
            self._skip(size + size % 2 - len(body))
        return False

    def data(self, first_byte: int = 0) -> Iterator[bytes]:
        """The bytes of every ``data`` chunk, and those beyond a length that was never brought up to date.

        Only a file that can seek may be given a `first_byte`.
        """
        tag, size, self._unwanted_bytes = b"data", self._data_bytes, first_byte
        while True:
            if tag != b"data":
                self._skip(size)
            elif (yield from self._samples(size)) < size:
                if size < _UNKNOWN_LENGTH:
                    log.warning("%s: shorter than its header says; read as far as it goes", self._name)
                return
            following = self._read(size % 2 + 8)
            header = following[size % 2 :]
            if header.startswith(b"RIFF"):
                self._next_file(header)
                tag, size = b"data", self._data_bytes
            elif self._is_chunk(header):
                tag, size = struct.unpack("<4sI", header)
            else:
                if tag == b"data" and not header.startswith((b"ID3", b"TAG", b"APETAGEX")):
                    yield from self._overrun(following)
                return

    def _samples(self, size: int) -> Generator[bytes, None, int]:
        n_read = self._pass_over(min(size, self._unwanted_bytes))
        for piece in read_pieces(self._file, size - n_read):
            n_read += len(piece)
            yield piece
        self._riff_bytes_left -= n_read
        return n_read

    def _overrun(self, start: bytes) -> Iterator[bytes]:
        start += self._read(_MAX_STRAY_BYTES)
        if len(start) > _MAX_STRAY_BYTES or self._data_bytes == 0:
            yield start[self._unwanted_bytes :]
            self._pass_over(max(self._unwanted_bytes - len(start), 0))
            yield from read_pieces(self._file)

    def _pass_over(self, n_bytes: int) -> int:
        """Seek past unwanted samples, as far as the file has them."""
        if n_bytes:
            n_bytes = min(n_bytes, _bytes_left(self._file))
            self._file.seek(n_bytes, os.SEEK_CUR)
            self._unwanted_bytes -= n_bytes
        return n_bytes

    def _next_file(self, header: bytes) -> None:
        """Carry on into a file that was appended to this one, as by ``cat``."""
        fmt = self.chunks.pop(b"fmt ")
        self._read(4)
        self._riff_bytes_left = int.from_bytes(header[4:], "little") - 4
        if not self.find_data() or self.chunks.get(b"fmt ") != fmt:
            raise InputError("it is several WAV files of different formats in a row; give them one by one")

    def _is_chunk(self, header: bytes) -> bool:
        if len(header) < 8:
            return False
        tag, size = struct.unpack("<4sI", header)
        fits = self._data_bytes > 0 and size <= self._riff_bytes_left
        return tag in _COMMON_CHUNKS or (_is_tag(tag) and fits)

    def _read(self, n_bytes: int) -> bytes:
        data = self._file.read(n_bytes)
        self._riff_bytes_left -= len(data)
        return data

    def _skip(self, n_bytes: int) -> None:
        self._riff_bytes_left -= sum(map(len, read_pieces(self._file, n_bytes)))


def _is_tag(tag: bytes) -> bool:
    return all(0x20 <= byte < 0x7F for byte in tag)
