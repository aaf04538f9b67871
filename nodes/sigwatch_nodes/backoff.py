"""How long to wait before trying again."""

FIRST_DELAY_S = 0.1
MAX_DELAY_S = 5.0
HEALTHY_S = 10.0


class Backoff:
    """Spaces the starts of attempts by a time that doubles up to a cap, until one has lasted a while."""

    def __init__(self) -> None:
        self._delay_s = 0.0

    def delay_s(self, lasted_s: float) -> float:
        """The wait after an attempt that failed when it had lasted this long."""
        doubled_s = 0.0 if lasted_s >= HEALTHY_S else 2 * self._delay_s
        self._delay_s = min(max(doubled_s, FIRST_DELAY_S), MAX_DELAY_S)
        return max(self._delay_s - lasted_s, FIRST_DELAY_S)
