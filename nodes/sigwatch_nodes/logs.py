"""The daemon's log: on stderr, never blocking, and never the same line twice in a minute."""

import logging
import os
import time

from sigwatch_nodes.spool import Spool

REPEAT_S = 60.0
MAX_REMEMBERED = 1000
MAX_LINES_A_MINUTE = 600
ERASE_BELOW = "\x1b[J"
"""The live table is drawn below the cursor, so any process that clears it first can write a line."""


def is_terminal(descriptor: int) -> bool:
    return os.isatty(descriptor) and os.environ.get("TERM") != "dumb"


class Throttle(logging.Filter):
    """Holds back repeats and floods. A line that is let through again says how many were left out."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[str, tuple[float, int]] = {}
        self._minute, self._n_lines = 0, 0

    def filter(self, record: logging.LogRecord) -> bool:
        now_s, text = time.monotonic(), record.getMessage()
        shown_s, n_repeats = self._seen.get(text, (-REPEAT_S, 0))
        if now_s - shown_s < REPEAT_S:
            self._seen[text] = (shown_s, n_repeats + 1)
            return False
        if len(self._seen) >= MAX_REMEMBERED:
            del self._seen[next(iter(self._seen))]
        self._seen[text] = (now_s, 0)
        if n_repeats:
            record.msg, record.args = f"{text} (and {n_repeats} times since last shown)", ()
        minute = int(now_s // 60)
        self._minute, self._n_lines = minute, self._n_lines + 1 if minute == self._minute else 1
        return self._n_lines <= MAX_LINES_A_MINUTE


class _Stderr(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._spool = Spool(2)
        self._prefix = ERASE_BELOW if is_terminal(2) else ""

    def emit(self, record: logging.LogRecord) -> None:
        text = "".join(c if c.isprintable() or c == "\n" else "?" for c in self.format(record))
        self._spool.write(f"{self._prefix}{text}\n".encode())

    def flush(self) -> None:
        self._spool.drain(1.0)


def start_logging(node: str) -> None:
    handler = _Stderr()
    handler.addFilter(Throttle())
    handler.setFormatter(
        logging.Formatter("%(asctime)s %(node)s: %(message)s", "%Y-%m-%d %H:%M:%S", defaults={"node": node})
    )
    logging.basicConfig(handlers=[handler], force=True)
    logging.captureWarnings(True)
    # Other libraries stay at the level of warnings: an HTTP client would log every URL, with its secrets.
    for package in ("sigwatch", "sigwatch_nodes"):
        logging.getLogger(package).setLevel(logging.INFO)
