"""A run of the trainer as a child process, so that its memory is given back and its crash is its own.

An `Order` goes down its stdin as one line of JSON. `Progress` comes up its stdout, and lastly the `Ending`.
It ends at once when its stdin closes, which the kernel sees to if its parent dies.
"""

import subprocess
import sys
import threading
from contextlib import suppress

import msgspec

from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.train.orders import Ending, Order, Progress, Report, failure

MAX_RUN_S = 3 * 3600.0


class News(msgspec.Struct, frozen=True):
    """A line from the child."""

    progress: Progress | None = None
    ending: Ending | None = None


def carry_out(order: Order, config: Config, report: Report) -> Ending:
    """Returns when the child has ended, however it did. If `report` raises, the child is ended."""
    command = [sys.executable, "-P", "-m", __package__, config.device, str(config.training.nice)]
    try:
        child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    except OSError as error:
        return failure(f"the trainer cannot start: {error.strerror}")
    assert child.stdin is not None
    assert child.stdout is not None
    watchdog, ending = threading.Timer(MAX_RUN_S, child.kill), None
    watchdog.daemon = True
    watchdog.start()
    try:
        with suppress(BrokenPipeError), child:
            child.stdin.write(msgspec.json.encode(order) + b"\n")
            child.stdin.flush()
            for line in child.stdout:
                with suppress(msgspec.DecodeError):
                    news = msgspec.json.decode(line, type=News)
                    ending = news.ending or ending
                    if news.progress:
                        report(news.progress)
    finally:
        watchdog.cancel()
    how = f"was killed by signal {-code}" if (code := child.wait()) < 0 else "crashed; see the log"
    return ending or failure(f"the trainer {how}")
