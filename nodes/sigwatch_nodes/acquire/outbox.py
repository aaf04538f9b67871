"""The windows of one source that the publisher has not yet acknowledged."""

import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from sigwatch.files.iq import parse_sample_format
from sigwatch_nodes.acquire.samples import Cut
from sigwatch_nodes.wire.messages import MAX_UNACKNOWLEDGED

IN_FLIGHT_BYTES = 16 << 20
N_CONTEXT = 2
"""Acknowledged windows that a new publisher gets too. Without them it would hear only the end of a sound that
the old one had begun to store, and take that for another event."""


class Held(NamedTuple):
    sequence: int
    segment: int
    zero_utc_s: float
    cut: Cut

    def bytes_shared_with(self, before: "Held | None") -> int:
        """How much of the end of `before` this window begins with."""
        if before is None or (before.sequence, before.segment) != (self.sequence - 1, self.segment):
            return 0
        sample_bytes = parse_sample_format(self.cut.sample_format).sample_bytes
        return max(len(before.cut.data) - (self.cut.start_sample - before.cut.start_sample) * sample_bytes, 0)


class Outbox:
    """Filled by the source's thread and emptied by the acquirer's. It is bounded in age and in bytes.

    A window that is dropped leaves a hole in the sequence numbers, which is how the publisher counts it.
    """

    def __init__(self, backlog_s: float, backlog_bytes: float) -> None:
        self._backlog_s, self._backlog_bytes = backlog_s, backlog_bytes
        self._last_sent: Held | None = None
        self.n_cut = self.n_done = 0
        self._context: deque[Held] = deque(maxlen=N_CONTEXT)
        self._sent: deque[Held] = deque()
        self._waiting: deque[Held] = deque()
        self._changed = threading.Condition()

    @property
    def is_empty(self) -> bool:
        return self.n_done >= self.n_cut

    @property
    def resume_at(self) -> int:
        """The sequence number at which a publisher that does not know the stream should begin."""
        with self._changed:
            return self._context[0].sequence if self._context else self.n_done

    def put(self, cut: Cut, segment: int, zero_utc_s: float) -> None:
        """Add a window without waiting. If the backlog is then too long, drop the oldest not yet sent."""
        with self._changed:
            if self.n_cut >= self.n_done:  # Otherwise an earlier process delivered this part of the file.
                self._waiting.append(Held(self.n_cut, segment, zero_utc_s, cut))
            self.n_cut += 1
            while len(self._waiting) > 1 and self._is_overfull(cut):
                self._waiting.popleft()

    def wait_for_room(self, timeout_s: float) -> bool:
        """Whether a window can be put without dropping another."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._waiting, timeout_s)

    def send(self, send_one: Callable[[Held, int], bool]) -> None:
        """Offer waiting windows in order, while `send_one` takes them and the hub has room.

        It is also told how many bytes at the window's start the hub has from the one before.
        """
        with self._changed:
            while self._waiting and self._may_send():
                if not send_one(self._waiting[0], self._waiting[0].bytes_shared_with(self._last_sent)):
                    break
                self._last_sent = self._waiting.popleft()
                self._sent.append(self._last_sent)
                self._changed.notify()

    def acknowledge(self, n_done: int, *, resend: bool) -> None:
        """The windows before `n_done` are done with. With `resend`, all others count as never sent."""
        with self._changed:
            self.n_done = n_done
            if resend:
                self._waiting.extendleft(reversed([*self._context, *self._sent]))
                self._context.clear()
                self._sent.clear()
                self._last_sent = None
            for queue in (self._sent, self._waiting):
                while queue and queue[0].sequence < n_done:
                    self._context.append(queue.popleft())
            self._changed.notify()

    def _may_send(self) -> bool:
        n_bytes = len(self._sent) * len(self._waiting[0].cut.data)
        return len(self._sent) < MAX_UNACKNOWLEDGED and (len(self._sent) < 2 or n_bytes < IN_FLIGHT_BYTES)

    def _is_overfull(self, newest: Cut) -> bool:
        age_s = (newest.start_sample - self._waiting[0].cut.start_sample) / newest.signal.rate_hz
        n_bytes = (len(self._sent) + len(self._waiting)) * len(newest.data)
        return age_s > self._backlog_s or n_bytes > self._backlog_bytes
