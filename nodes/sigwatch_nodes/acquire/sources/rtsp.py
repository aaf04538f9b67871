"""``rtsp://`` and ``rtsps://``: the sound of a network camera or microphone, through ffmpeg."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from sigwatch.errors import InputError, UsageError
from sigwatch.files.ffmpeg import INSTALL_FFMPEG, has_ffmpeg, open_with_ffmpeg
from sigwatch.files.recordings import Recording
from sigwatch_nodes.acquire.sources.driver import Block, Capture, Driver
from sigwatch_nodes.config.source import SourceConfig

# TCP, because a packet lost over UDP would be heard as a click. The picture is never asked for.
_OPTIONS = ("-rtsp_transport", "tcp", "-allowed_media_types", "audio", "-analyzeduration", "500000")


def _check(source: SourceConfig) -> None:
    if not source.input.startswith(f"{source.scheme}://") or not source.target:
        raise UsageError(f"write the camera's address as {source.scheme}://USER:PASSWORD@HOST:PORT/PATH")
    if not has_ffmpeg():
        raise UsageError(f"to listen to {source.public_input}, {INSTALL_FFMPEG}")


@contextmanager
def _open(source: SourceConfig) -> Iterator[Capture]:
    with ExitStack() as resources:
        try:
            decoded = open_with_ffmpeg([*_OPTIONS, "-i", source.input], resources)
        except InputError as error:
            raise InputError(f"{source.public_input}: {error}") from error
        yield Capture(decoded.signal, "f32", _blocks(Recording(source.public_input, decoded, resources)))


def _blocks(recording: Recording) -> Iterator[Block]:
    for samples in recording.blocks():
        yield Block(samples.tobytes())
    raise InputError(f"{recording.name} ended the stream")


DRIVER = Driver(open=_open, kind="audio", check=_check)
