"""``loop:PATH``: a recording, over and over at its real speed, as if it were a live device."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from sigwatch.errors import InputError
from sigwatch.files.iq import parse_sample_format
from sigwatch_nodes.acquire.sources import file
from sigwatch_nodes.acquire.sources.driver import Block, Capture
from sigwatch_nodes.config.source import SourceConfig

MIN_BLOCK_S = 0.01
MAX_WAKES_PER_S = 1000
"""For all the process's sources together. Waking a thread costs more than the block that it then handles."""


@contextmanager
def _open(source: SourceConfig) -> Iterator[Capture]:
    with file.open_file(source) as first:
        yield replace(first, blocks=_paced(first, _repeated(source, first)), live=True)


def _repeated(source: SourceConfig, first: Capture) -> Iterator[Block]:
    yield from first.blocks
    while True:
        with file.open_file(source) as again:
            if again.signal != first.signal:
                raise InputError(f"{source.target} was replaced by a recording of another rate or kind")
            yield from again.blocks


def _paced(capture: Capture, blocks: Iterator[Block]) -> Iterator[Block]:
    """Small blocks, each when its last sample is due."""
    bytes_per_s = parse_sample_format(capture.sample_format).sample_bytes * capture.signal.rate_hz
    due_s = time.monotonic()
    for block in blocks:
        step = round(max(MIN_BLOCK_S, threading.active_count() / MAX_WAKES_PER_S) * bytes_per_s)
        for start in range(0, len(block.data), step):
            data = block.data[start : start + step]
            due_s += len(data) / bytes_per_s
            if (early_s := due_s - time.monotonic()) > 0:
                time.sleep(early_s)
            yield Block(data)


DRIVER = replace(file.DRIVER, open=_open, finite=False)
