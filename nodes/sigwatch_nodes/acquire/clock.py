"""When a stream's samples were taken."""

import math
import time

PERIOD_S = 5.0
MAX_LATENESS_S = 0.25
"""Samples that stay later than this for a whole period were lost. Less is put down to the crystal."""


class SampleClock:
    """Ties a count of samples to the monotonic clock.

    Counting alone inherits the error of the device's crystal, and reading the clock alone inherits every
    delay on the way. A block can be late but never early, so the least lateness in a period is the error
    of the count, and is corrected. UTC is added last, so stamps follow a step of the system's clock at once.

    Attributes
    ----------
    position_s
        Signal so far, gaps included.
    drift_ratio
        How much faster than its nominal rate the device runs. None until that can be told.
    """

    def __init__(self) -> None:
        self.position_s = 0.0
        self.drift_ratio: float | None = None
        self._zero_s: float | None = None
        self._period_from_s: float | None = None
        self._least_lateness_s = math.inf
        self._reference: tuple[float, float] | None = None

    @property
    def zero_utc_s(self) -> float:
        """The Unix time of the stream's sample 0."""
        assert self._zero_s is not None
        return time.time() - time.monotonic() + self._zero_s

    def count(self, duration_s: float, now_s: float) -> None:
        """Count a block of a recording, which has no pace of its own and begins when it is first read."""
        if self._zero_s is None:
            self._zero_s = now_s
        self.position_s += duration_s

    def arrive(self, duration_s: float, now_s: float, *, after_loss: bool) -> bool:
        """Count a live block that arrived at monotonic time `now_s`. True if there is a gap before it."""
        self.position_s += duration_s
        if self._zero_s is None:
            self._zero_s = now_s - self.position_s
            return False
        lateness_s = now_s - self._zero_s - self.position_s
        if after_loss:
            return self._skip(max(lateness_s, 0.0))
        self._zero_s += min(lateness_s, 0.0)
        self._least_lateness_s = min(self._least_lateness_s, max(lateness_s, 0.0))
        if self._period_from_s is None:
            self._period_from_s = now_s
        if now_s - self._period_from_s < PERIOD_S:
            return False
        if self._least_lateness_s > MAX_LATENESS_S:
            return self._skip(lateness_s)

        self._zero_s += self._least_lateness_s
        if self._reference is None:
            self._reference = (now_s, self._zero_s)
        else:
            self.drift_ratio = (self._reference[1] - self._zero_s) / (now_s - self._reference[0])
        self._period_from_s, self._least_lateness_s = None, math.inf
        return False

    def _skip(self, gap_s: float) -> bool:
        self.position_s += gap_s
        self._period_from_s, self._least_lateness_s, self._reference = None, math.inf, None
        return True
