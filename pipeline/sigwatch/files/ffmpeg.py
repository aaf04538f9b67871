"""Sound from anything that ffmpeg can open, if it is installed."""

import re
import shutil
import subprocess
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import IO, cast

from sigwatch.errors import InputError
from sigwatch.files.frames import Decoded, Frames
from sigwatch.files.wav import MAGIC_BYTES, is_wav, open_wav

INSTALL_FFMPEG = "install ffmpeg (sudo apt install ffmpeg, or brew install ffmpeg)"

_TO_WAV = ("-map", "0:a:0", "-map_metadata", "-1", "-c:a", "pcm_f32le", "-f", "wav", "-flush_packets", "1")


def has_ffmpeg() -> bool:
    return shutil.which("ffmpeg") is not None


def open_with_ffmpeg(
    input_arguments: Sequence[str], resources: ExitStack, *, feed: Iterable[bytes] | None = None
) -> Decoded:
    """Decode the first sound track of an input, at its own rate and with all its channels.

    Parameters
    ----------
    input_arguments
        ffmpeg's options for the input, ending in ``-i`` and its address.
    resources
        Closing it ends the process.
    feed
        The bytes for ffmpeg's standard input, if that is the input.
    """
    process = subprocess.Popen(
        ["ffmpeg", "-nostdin", "-loglevel", "error", *input_arguments, *_TO_WAV, "pipe:1"],
        stdin=subprocess.DEVNULL if feed is None else subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )
    output = resources.enter_context(cast(IO[bytes], process.stdout))
    resources.callback(process.wait)
    resources.callback(process.kill)
    complaints: deque[bytes] = deque(maxlen=4)
    listener = threading.Thread(target=_listen, args=(process.stderr, complaints), daemon=True)
    listener.start()
    if feed is not None:
        threading.Thread(target=_pour, args=(feed, process.stdin), daemon=True).start()

    def failure() -> InputError:
        listener.join(timeout=5)
        return InputError(_explain(b"".join(complaints).decode(errors="replace")))

    magic = output.read(MAGIC_BYTES)
    if not is_wav(magic) or not (decoded := open_wav(output, magic, "ffmpeg")):
        raise failure()

    def frames() -> Iterator[Frames]:
        yield from decoded.frames
        if process.wait() != 0:
            raise failure()

    return Decoded(decoded.signal, frames())


def _listen(errors: IO[bytes], complaints: deque[bytes]) -> None:
    with errors:
        complaints.extend(errors)


def _pour(pieces: Iterable[bytes], pipe: IO[bytes]) -> None:
    with suppress(OSError, ValueError), pipe:  # ffmpeg has ended, or the recording was closed.
        for piece in pieces:
            pipe.write(piece)
            pipe.flush()


def _explain(complaints: str) -> str:
    if "matches no streams" in complaints:
        return "it has no sound track"
    if "Invalid data found" in complaints:
        return (
            "it is damaged, or not a recording; for samples without a header give --sample-format and --rate"
        )
    last_line = complaints.strip().rpartition("\n")[2]
    # What comes before the reason is the input's address, which may hold a password.
    return f"ffmpeg cannot read it: {re.sub(r'^.*(: |] )', '', last_line) or 'it gave no reason'}"
