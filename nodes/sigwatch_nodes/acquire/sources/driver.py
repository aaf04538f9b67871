"""What a source driver is.

A driver opens one device and yields its bytes. Threads, retries, the no-data deadline, timestamps, levels and
windows are the acquirer's job, so a driver may block for ever and need not recover from anything.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple

from sigwatch.signals import Kind, Signal
from sigwatch_nodes.config.source import SourceConfig


class Block(NamedTuple):
    """Samples as the device delivered them, handed over as soon as they arrive.

    Attributes
    ----------
    data
        One channel. It may end in the middle of a sample, which the next block then completes.
    after_loss
        Whether the device is known to have lost samples just before these.
    """

    data: bytes
    after_loss: bool = False


@dataclass(frozen=True)
class Capture:
    """An open source.

    Attributes
    ----------
    signal
        With the rate that the device really runs at.
    sample_format
        ``f32`` or ``s16`` for sound, little-endian; for IQ, any format that `parse_sample_format` takes.
    blocks
        Raises `InputError` when the device fails.
    live
        Whether samples come at their own pace. If analysis falls behind, a live source drops windows and any
        other waits. Only a live source is expected to keep delivering.
    """

    signal: Signal
    sample_format: str
    blocks: Iterator[Block]
    live: bool = True


@dataclass(frozen=True, kw_only=True)
class Driver:
    """One scheme of source. Its module imports device libraries only inside `open`.

    Attributes
    ----------
    open
        Finds the device afresh and opens it, or raises `InputError`. Entered, read and left in one thread.
    kind
        None if only opening the source tells.
    settings
        The device settings that it takes. A configuration that gives any other is refused.
    check
        Raises `UsageError` for settings that can never work. Touches no device.
    finite
        Whether the source is done when its blocks end or fail. Otherwise it is opened again, for ever.
    isolated
        Whether it needs a process to itself, because it can hang or must initialise a library afresh.
    """

    open: Callable[[SourceConfig], AbstractContextManager[Capture]]
    kind: Kind | None
    settings: frozenset[str] = frozenset()
    check: Callable[[SourceConfig], object] = lambda _: None
    finite: bool = False
    isolated: bool = True
