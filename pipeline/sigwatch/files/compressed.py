"""The sound formats that libsndfile reads: FLAC, Ogg, Opus, MP3, AIFF, CAF and compressed WAV."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack

import soundfile

from sigwatch.files.frames import Decoded, Frames, block_frames
from sigwatch.signals import Signal

log = logging.getLogger(__name__)


class _ForwardSoundFile(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """Stops soundfile from seeking after every read, which is slow and makes MP3 click."""
        return False


def open_compressed(name: str, resources: ExitStack) -> Decoded | None:
    """Decode a file from its start. None if libsndfile does not know the format."""
    try:
        sound = resources.enter_context(_ForwardSoundFile(os.fsencode(name)))
    except soundfile.LibsndfileError:
        return None
    signal = Signal("audio", float(sound.samplerate))
    n_frames = block_frames(signal.rate_hz, sound.channels)

    def frames() -> Iterator[Frames]:
        try:
            while len(block := sound.read(n_frames, dtype="float32", always_2d=True)):
                yield block
        except soundfile.LibsndfileError as error:
            log.warning("%s: damaged or cut short (%s); read up to there", name, error.error_string)

    return Decoded(signal, frames())
