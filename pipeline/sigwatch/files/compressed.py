"""Sound files other than plain WAV: FLAC, Ogg, Opus, MP3, AIFF and CAF by libsndfile, the rest by ffmpeg."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import soundfile

from sigwatch.errors import InputError
from sigwatch.files.ffmpeg import INSTALL_FFMPEG, has_ffmpeg, open_with_ffmpeg
from sigwatch.files.frames import Decoded, Frames, Seeker, between, block_frames
from sigwatch.files.names import FFMPEG_ENDINGS
from sigwatch.signals import Signal

log = logging.getLogger(__name__)

_MAX_TRAILER_BYTES = 512
_EXACT_SUBTYPES = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")
"""After a seek these give the same samples as ever, and FLAC counts as PCM. A lossy codec need not."""
_UNSTATED_FRAMES = 2**62


class _ForwardSoundFile(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """Stops soundfile from seeking after every read, which is slow and makes MP3 click."""
        return False


def open_compressed(name: str, resources: ExitStack) -> Decoded:
    """Decode the file of that name."""
    descriptor = resources.enter_context(Path(name).open("rb", buffering=0)).fileno()  # noqa: SIM115
    try:
        # libsndfile closes what it fails to open, so it gets a copy. The two share their position.
        sound = resources.enter_context(_ForwardSoundFile(os.dup(descriptor)))
    except soundfile.LibsndfileError:
        return _by_ffmpeg(name, resources)
    signal = Signal("audio", float(sound.samplerate))
    n_frames = block_frames(signal.rate_hz, sound.channels)

    def frames() -> Iterator[Frames]:
        n_read, damaged = 0, False
        try:
            while len(block := sound.read(n_frames, dtype="float32", always_2d=True)):
                n_read += len(block)
                yield block
        except soundfile.LibsndfileError:
            log.warning("%s: damaged or cut short after %.1f s", name, n_read / signal.rate_hz)
            damaged = True
        unread_bytes = os.fstat(descriptor).st_size - os.lseek(descriptor, 0, os.SEEK_CUR)
        if unread_bytes > _MAX_TRAILER_BYTES and (damaged or sound.format in ("MP3", "OGG")):
            yield from _remainder(name, sound, n_read, resources)

    def frames_from(first: int) -> Iterator[Frames]:
        try:
            sound.seek(first)
            while len(block := sound.read(n_frames, dtype="float32", always_2d=True)):
                yield block
        except soundfile.LibsndfileError as error:
            raise InputError("it is damaged, and can only be read from its start") from error

    can_seek = sound.subtype.startswith(_EXACT_SUBTYPES) and sound.frames < _UNSTATED_FRAMES
    return Decoded(signal, frames(), Seeker(sound.frames, frames_from) if can_seek else None)


def _remainder(name: str, sound: soundfile.SoundFile, n_read: int, resources: ExitStack) -> Iterator[Frames]:
    """What libsndfile left unread.

    It stops without a word after the first part of a chained Ogg file, and wherever it guesses that an MP3
    file of unstated length will end.
    """
    signal = Signal("audio", float(sound.samplerate))
    if not has_ffmpeg():
        message = "%s: only the first %.1f s were read; for the rest, %s"
        log.warning(message, name, n_read / signal.rate_hz, INSTALL_FFMPEG)
        return
    whole = _by_ffmpeg(name, resources)
    for frames in between(whole.frames, n_read, sys.maxsize):
        if whole.signal != signal or frames.shape[1] != sound.channels:
            raise InputError("its rate or channels change part of the way through; convert it to WAV")
        yield frames


def _by_ffmpeg(name: str, resources: ExitStack) -> Decoded:
    if has_ffmpeg():
        return open_with_ffmpeg(["-protocol_whitelist", "file", "-i", f"file:{name}"], resources)
    ending = Path(name).suffix.lower()
    if ending in FFMPEG_ENDINGS:
        raise InputError(f"to read {ending} files, {INSTALL_FFMPEG}")
    raise InputError(f"it is damaged, or not a format that is built in; for more formats {INSTALL_FFMPEG}")
