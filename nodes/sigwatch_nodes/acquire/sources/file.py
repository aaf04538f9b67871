"""``file:PATH``: a recording, once, as fast as it is analysed."""

from collections.abc import Iterator
from contextlib import contextmanager

from sigwatch.errors import UsageError
from sigwatch.files.iq import parse_sample_format
from sigwatch.files.recordings import STDIN, open_recording
from sigwatch_nodes.acquire.samples import NATIVE_FORMATS
from sigwatch_nodes.acquire.sources.driver import Block, Capture, Driver
from sigwatch_nodes.config.source import SourceConfig


@contextmanager
def open_file(source: SourceConfig) -> Iterator[Capture]:
    with open_recording(
        source.target, rate_hz=source.rate_hz, centre_hz=source.centre_hz, sample_format=source.sample_format
    ) as recording:
        blocks = (Block(samples.tobytes()) for samples in recording.blocks())
        yield Capture(recording.signal, NATIVE_FORMATS[recording.signal.kind], blocks, live=False)


def _check(source: SourceConfig) -> None:
    if source.target in ("", STDIN):
        raise UsageError(f"it names no recording: write {source.scheme}:PATH, or stdin for a pipe")
    if source.sample_format is not None:
        parse_sample_format(source.sample_format)


DRIVER = Driver(
    open=open_file,
    kind=None,
    settings=frozenset({"rate_hz", "centre_hz", "sample_format"}),
    check=_check,
    finite=True,
    isolated=False,
)
