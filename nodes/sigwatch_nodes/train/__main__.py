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
from sigwatch_nodes.train.orders import Order, Progress, failure
from sigwatch_nodes.train.process import News


def _end_with_the_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _tell(news: News) -> None:
    sys.stdout.buffer.write(msgspec.json.encode(news) + b"\n")
    sys.stdout.buffer.flush()


def _report(stage: str, share: float) -> None:
    _tell(News(progress=Progress(stage, round(share, 3))))


def main(device: str, nice: str) -> NoReturn:
    order = msgspec.json.decode(sys.stdin.buffer.readline(), type=Order)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    with suppress(OSError):
        os.nice(int(nice))
        Path("/proc/self/oom_score_adj").write_text("1000")  # If memory runs out, this goes first.
    start_logging("train")
    reuse_freed_memory()
    from sigwatch_nodes.train.job import work

    try:
        ending = work(order, device=device, report=_report)
    except (SigwatchError, OSError, MemoryError) as error:
        ending = failure(str(error) or "out of memory")
    _tell(News(ending=ending))
    logging.shutdown()
    os._exit(0)


main(*sys.argv[1:])
