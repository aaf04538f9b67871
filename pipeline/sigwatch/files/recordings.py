"""Opening a recording of any kind as one channel of samples, a block at a time."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Self

import numpy as np

from sigwatch.errors import InputError
from sigwatch.files import names
from sigwatch.files.channels import one_channel
from sigwatch.files.ffmpeg import INSTALL_FFMPEG, has_ffmpeg, open_with_ffmpeg
from sigwatch.files.frames import Decoded, Frames, between, decode_pieces, decode_stored, read_pieces
from sigwatch.files.iq import parse_sample_format
from sigwatch.files.names import Hints
from sigwatch.files.sigmf import open_sigmf
from sigwatch.files.wav import MAGIC_BYTES, is_wav, open_wav
from sigwatch.signals import MAX_MAGNITUDE, Samples, Signal

log = logging.getLogger(__name__)

STDIN = "-"

_ASK_FOR_FORMAT = "give --sample-format (cu8 for rtl_sdr; cs8, cs16, cf32; s16 or f32 for sound) and --rate"


class Recording:
    """An open recording. Use it in a ``with`` statement.

    Attributes
    ----------
    name
        What to call it in a message.
    signal
        Its kind, rate and tuning.
    max_frames
        Its length or a little more, if it can be read from anywhere. Otherwise None.
    n_damaged
        How many of the values read so far were not numbers.
    """

    def __init__(self, name: str, decoded: Decoded, resources: ExitStack) -> None:
        self.name, self.signal, self.n_damaged = name, decoded.signal, 0
        self.max_frames = decoded.seeker.max_frames if decoded.seeker else None
        self._decoded, self._resources = decoded, resources

    def blocks(self) -> Iterator[Samples]:
        """The `frames` as one channel: float32 for sound, which is mixed down, and complex64 for IQ."""
        return one_channel(self.frames(), self.signal.kind)

    def frames(self, first: int | None = None) -> Iterator[Frames]:
        """The frames, once, in blocks of at most half a second. With `max_frames`, from any `first` on.

        Values that are not numbers become zero. Raises `InputError` if there turns out to be nothing to hear.
        """
        (_, blocks, seeker), n_values = self._decoded, 0
        with _blaming(self.name):
            if first is not None:
                if seeker is None:
                    raise InputError("it can only be read from its start")
                blocks = seeker.frames_from(first)
            for frames in blocks:
                values = frames.view(np.float32)
                n_values += values.size
                if not -MAX_MAGNITUDE < values.min() <= values.max() < MAX_MAGNITUDE:
                    damaged = ~(np.abs(values) < MAX_MAGNITUDE)
                    values[damaged] = 0
                    self.n_damaged += int(damaged.sum())
                yield frames
            if self.n_damaged == n_values:
                raise InputError("none of its samples is a number" if n_values else "it holds no samples")
        if self.n_damaged:
            message = "%s: %d of %d values are NaN, infinite or absurdly large, and were read as zero"
            log.warning(message, self.name, self.n_damaged, n_values)

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def open_recording(
    path: str | Path,
    *,
    rate_hz: float | None = None,
    centre_hz: float | None = None,
    sample_format: str | None = None,
    span_s: tuple[float, float] | None = None,
) -> Recording:
    """Open a sound or IQ file, or standard input if `path` is ``"-"``.

    Parameters
    ----------
    rate_hz, centre_hz, sample_format
        For a file that does not state them. They overrule its name, but not its header's rate or format.
    span_s
        Read only from one time to another.

    Raises
    ------
    InputError
        With a message that begins with the path.
    """
    name = "standard input" if path == STDIN else str(path)
    hints = Hints(rate_hz, centre_hz, sample_format)
    with ExitStack() as resources, _blaming(name):
        if Path(path).suffix.lower() in names.SIGMF_ENDINGS:
            decoded = open_sigmf(Path(path), hints, span_s, resources)
        else:
            file = _open_stdin() if path == STDIN else Path(path).open("rb")  # noqa: SIM115
            decoded = _decode(file, name, hints, resources, is_file=path != STDIN and file.seekable())
            if span_s:
                first, end = (round(time_s * decoded.signal.rate_hz) for time_s in span_s)
                decoded = Decoded(decoded.signal, between(decoded.frames, first, end))
        if rate_hz not in (None, decoded.signal.rate_hz):
            log.warning("%s: read at the rate that it states, %.10g", name, decoded.signal.rate_hz)
        return Recording(name, decoded, resources.pop_all())


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from error


def _open_stdin() -> IO[bytes]:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped in; try: arecord -f S16_LE -r 48000 | sigwatch label -")
    return os.fdopen(os.dup(sys.stdin.fileno()), "rb")


def _decode(file: IO[bytes], name: str, hints: Hints, resources: ExitStack, *, is_file: bool) -> Decoded:
    """Choose a decoder by the first bytes and the name. Takes charge of closing `file`."""
    with ExitStack() as owner:
        owner.enter_context(file)
        if not (magic := file.read(MAGIC_BYTES)):
            raise InputError("it is empty")
        decoded = None
        if is_wav(magic):
            decoded = open_wav(file, magic, name, centre_hz=hints.centre_hz)
            if not decoded and not is_file:
                raise InputError("piped WAV must be whole and uncompressed; have it written as 16-bit PCM")
        elif not names.has_header(name):
            decoded = _decode_headerless(file, magic, name, hints, is_file=is_file)
        if decoded:
            resources.push(owner.pop_all())
            return decoded
        if is_file:
            from sigwatch.files.compressed import open_compressed  # WAV and IQ do without libsndfile.

            return open_compressed(name, resources)
        if not has_ffmpeg():
            raise InputError(f"it is not WAV; {INSTALL_FFMPEG}, or for bare samples {_ASK_FOR_FORMAT}")
        owner.pop_all()
        source = ["-protocol_whitelist", "pipe", "-i", "pipe:0"]
        return open_with_ffmpeg(source, resources, feed=_drain(magic, file))


def _drain(magic: bytes, file: IO[bytes]) -> Iterator[bytes]:
    """Closed by the thread that reads it, as closing from another would wait for a silent pipe."""
    with file:
        yield magic
        yield from read_pieces(file)


def _decode_headerless(
    file: IO[bytes], magic: bytes, name: str, given: Hints, *, is_file: bool
) -> Decoded | None:
    named = names.parse_name(name)
    format_name = given.sample_format or named.sample_format
    if format_name is None:
        if given.rate_hz is not None or Path(name).suffix.lower() in names.HEADERLESS_ENDINGS:
            raise InputError(f"nothing says how its samples are stored; {_ASK_FOR_FORMAT}")
        return None
    sample_format = parse_sample_format(format_name)
    rate_hz = named.rate_hz if given.rate_hz is None else given.rate_hz
    if rate_hz is None:
        raise InputError("nothing states its sample rate; give --rate, or name it like x_433.92M_250k.cu8")
    if named.rate_hz not in (None, rate_hz):
        log.warning("%s: read at the rate given, %.10g, and not at the one in its name", name, rate_hz)
    centre_hz = named.centre_hz if given.centre_hz is None else given.centre_hz
    signal = Signal(sample_format.kind, rate_hz, centre_hz if sample_format.kind == "iq" else None)
    if not is_file:
        return decode_pieces(chain([magic], read_pieces(file)), signal, sample_format)

    def pieces_from(first_byte: int) -> Iterator[bytes]:
        file.seek(first_byte)
        yield from read_pieces(file)

    return decode_stored(pieces_from, os.fstat(file.fileno()).st_size, signal, sample_format)
