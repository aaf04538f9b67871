"""What an RTL-SDR dongle can be told, whether it is on USB or behind rtl_tcp."""

from sigwatch.errors import UsageError
from sigwatch_nodes.config.source import SourceConfig

SETTINGS = frozenset({"rate_hz", "centre_hz", "gain_db", "ppm", "bias_tee"})

_DEFAULT_RATE_HZ = 250_000
_DEFAULT_CENTRE_HZ = 433_920_000
_RATE_RANGES_HZ = ((225_001, 300_000), (900_001, 3_200_000))
_CENTRE_RANGE_HZ = (100_000, 2_200_000_000)  # The widest that any tuner reaches.


def tuning(source: SourceConfig) -> tuple[int, int]:
    """The rate and the frequency to ask for, in Hz. Raises `UsageError` if no dongle could obey."""
    rate_hz = round(source.rate_hz or _DEFAULT_RATE_HZ)
    centre_hz = round(source.centre_hz or _DEFAULT_CENTRE_HZ)
    if not any(low <= rate_hz <= high for low, high in _RATE_RANGES_HZ):
        ranges = " or ".join(f"{low:,} to {high:,}" for low, high in _RATE_RANGES_HZ)
        raise UsageError(f"an RTL-SDR cannot sample at {rate_hz:,} Hz: set rate_hz (--rate) to {ranges}")
    if not _CENTRE_RANGE_HZ[0] <= centre_hz <= _CENTRE_RANGE_HZ[1]:
        raise UsageError(
            f"an RTL-SDR cannot tune to {centre_hz:,} Hz: give centre_hz (--frequency) in Hz: 433.92e6"
        )
    return rate_hz, centre_hz
