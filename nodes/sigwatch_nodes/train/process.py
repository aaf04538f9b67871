"""A run of the trainer as a child process, so that its memory is given back and its crash is its own.

An `Order` goes down its stdin as one line of JSON. `Progress` comes up its stdout, and lastly the `Run`. It
ends at once when its stdin closes, which the kernel sees to if the publisher dies.
"""

import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

import msgspec

from sigwatch_nodes.train.material import Item
from sigwatch_nodes.train.versions import Run

MAX_RUN_S = 3 * 3600.0


class Order(msgspec.Struct, frozen=True, kw_only=True):
    """Retrain the current version in the folder `lineage`, whose version 0 is the model `configured`."""

    lineage: bytes
    configured: str
    configured_fingerprint: str
    items: list[Item]
    device: str
    nice: int


class Progress(msgspec.Struct, frozen=True):
    stage: str
    share: float


class News(msgspec.Struct, frozen=True):
    """A line from the child."""

    progress: Progress | None = None
    run: Run | None = None


def carry_out(order: Order, report: Callable[[Progress], None]) -> Run:
    """Returns when the child has ended, however it did."""
    try:
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", __package__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
    except OSError as error:
        return Run("failed", f"the trainer cannot start: {error.strerror}")
    assert child.stdin is not None
    assert child.stdout is not None
    watchdog, run = threading.Timer(MAX_RUN_S, child.kill), None
    watchdog.daemon = True
    watchdog.start()
    with suppress(BrokenPipeError), child:
        child.stdin.write(msgspec.json.encode(order) + b"\n")
        child.stdin.flush()
        for line in child.stdout:
            with suppress(msgspec.DecodeError):
                news = msgspec.json.decode(line, type=News)
                run = news.run or run
                if news.progress:
                    report(news.progress)
    watchdog.cancel()
    how = f"was killed by signal {-code}" if (code := child.wait()) < 0 else "crashed; see the log"
    return run or Run("failed", f"the trainer {how}")
