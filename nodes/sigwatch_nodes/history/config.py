"""The ``[history]`` and ``[clips]`` tables of the configuration."""

from typing import Annotated

import msgspec
from msgspec import Meta

Days = Annotated[float, Meta(gt=0)]
Megabytes = Annotated[float, Meta(ge=0, le=1e12)]


class HistoryConfig(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How long events are kept. ``inf`` keeps them for ever."""

    keep_days: Days = 365.0


class ClipsConfig(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Whether events are recorded, how much of each, and for how long."""

    enabled: bool = True
    keep_days: Days = 30.0
    quota_mb: Megabytes = 1000.0
    min_free_mb: Megabytes = 200.0
    pre_roll_s: Annotated[float, Meta(ge=0, le=10)] = 2.0
    max_length_s: Annotated[float, Meta(gt=0, le=300)] = 20.0
    iq_pre_roll_s: Annotated[float, Meta(ge=0, le=10)] = 0.05
    iq_max_length_s: Annotated[float, Meta(gt=0, le=300)] = 2.0

    def __post_init__(self) -> None:
        if self.pre_roll_s >= self.max_length_s or self.iq_pre_roll_s >= self.iq_max_length_s:
            raise ValueError(
                "the pre-roll would fill the whole clip: shorten it, or raise the maximum length"
            )
