"""A window on its way through the publisher."""

import time
from dataclasses import dataclass, field

from sigwatch.detection.readings import Observation
from sigwatch.files.iq import parse_sample_format
from sigwatch_nodes.models import Served
from sigwatch_nodes.wire.messages import Stamp


@dataclass(eq=False)
class Slot:
    """Times that end in ``_at_s`` are on the monotonic clock. The others count from the stream's sample 0.

    Attributes
    ----------
    observations
        None until it has been analysed, and for good if it has `failed`.
    """

    stamp: Stamp
    data: bytes
    stream: str
    model: Served
    hop_s: float
    live: bool
    observations: list[Observation] | None = None
    failed: bool = False
    n_attempts: int = 0
    arrived_at_s: float = field(default_factory=time.monotonic)
    captured_at_s: float = field(init=False)
    dealt_at_s: float = 0.0
    scored_at_s: float = 0.0

    def __post_init__(self) -> None:
        age_s = time.time() - self.stamp.zero_utc_s - self.end_s
        self.captured_at_s = self.arrived_at_s - max(age_s, 0.0)

    @property
    def n_samples(self) -> int:
        return len(self.data) // parse_sample_format(self.stamp.sample_format).sample_bytes

    @property
    def start_s(self) -> float:
        return self.stamp.start_sample / self.stamp.signal.rate_hz

    @property
    def end_s(self) -> float:
        return (self.stamp.start_sample + self.n_samples) / self.stamp.signal.rate_hz

    @property
    def is_settled(self) -> bool:
        return self.failed or self.observations is not None
