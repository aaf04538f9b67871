"""Writing to a pipe or terminal that may block for ever, without waiting for it."""

import os
import select
import threading
from collections import deque

MAX_BYTES = 4 << 20


class Spool:
    """A bounded queue, and the thread that writes it to a descriptor.

    Attributes
    ----------
    n_dropped
        Texts lost because the queue was full or the write failed.
    broken
        Whether the reader has gone for good.
    """

    def __init__(self, descriptor: int) -> None:
        self.n_dropped, self.broken = 0, False
        self._descriptor = descriptor
        self._queue: deque[bytes] = deque()
        self._n_bytes = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._run, name="spool", daemon=True).start()

    @property
    def congested(self) -> bool:
        return self._n_bytes > MAX_BYTES // 4

    def write(self, text: bytes) -> None:
        with self._changed:
            if self._n_bytes + len(text) > MAX_BYTES:
                self.n_dropped += 1
                return
            self._queue.append(text)
            self._n_bytes += len(text)
            self._changed.notify_all()

    def drain(self, timeout_s: float) -> bool:
        """Whether everything was written in time."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._queue, timeout_s)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue)
            written = self._write(self._queue[0])
            with self._changed:
                self._n_bytes -= len(self._queue.popleft())
                self.n_dropped += not written
                self._changed.notify_all()

    def _write(self, text: bytes) -> bool:
        while text:
            try:
                text = text[os.write(self._descriptor, text) :]
            except BlockingIOError:
                select.select([], [self._descriptor], [])
            except OSError as error:
                self.broken |= isinstance(error, BrokenPipeError)
                return False
        return True
