"""``stdin``: whatever is piped in, from arecord, ffmpeg, rtl_sdr or the like, until it ends."""

from collections.abc import Iterator
from contextlib import contextmanager

from sigwatch.files.iq import parse_sample_format
from sigwatch.files.recordings import STDIN, open_recording
from sigwatch_nodes.acquire.samples import NATIVE_FORMATS
from sigwatch_nodes.acquire.sources.driver import Block, Capture, Driver
from sigwatch_nodes.config.source import SourceConfig


def _check(source: SourceConfig) -> None:
    if source.sample_format is not None:
        parse_sample_format(source.sample_format)


@contextmanager
def _open(source: SourceConfig) -> Iterator[Capture]:
    with open_recording(
        STDIN, rate_hz=source.rate_hz, centre_hz=source.centre_hz, sample_format=source.sample_format
    ) as recording:
        blocks = (Block(samples.tobytes()) for samples in recording.blocks())
        # Not live: a pipe may as well carry a file at full speed, and none of that may be dropped.
        yield Capture(recording.signal, NATIVE_FORMATS[recording.signal.kind], blocks, live=False)


DRIVER = Driver(
    open=_open,
    kind=None,
    settings=frozenset({"rate_hz", "centre_hz", "sample_format"}),
    check=_check,
    finite=True,
)
