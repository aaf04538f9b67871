"""Where a run of the trainer begins. See `process` for its end of the pipes."""

import logging
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import msgspec

from sigwatch.errors import SigwatchError
from sigwatch_nodes.cli.memory import reuse_freed_memory
from sigwatch_nodes.logs import start_logging
from sigwatch_nodes.train.process import News, Order, Progress
from sigwatch_nodes.train.versions import Run


def _end_with_the_publisher() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _tell(news: News) -> None:
    sys.stdout.buffer.write(msgspec.json.encode(news) + b"\n")
    sys.stdout.buffer.flush()


def main() -> NoReturn:
    order = msgspec.json.decode(sys.stdin.buffer.readline(), type=Order)
    threading.Thread(target=_end_with_the_publisher, daemon=True).start()
    with suppress(OSError):
        os.nice(order.nice)
        Path("/proc/self/oom_score_adj").write_text("1000")  # If memory runs out, this goes first.
    start_logging("train")
    reuse_freed_memory()
    from sigwatch_nodes.train.job import work

    try:
        run = work(order, lambda stage, share: _tell(News(progress=Progress(stage, round(share, 3)))))
    except (SigwatchError, OSError, MemoryError) as error:
        run = Run("failed", (str(error) or "out of memory").encode(errors="backslashreplace").decode())
    _tell(News(run=run))
    logging.shutdown()
    os._exit(0)


main()
