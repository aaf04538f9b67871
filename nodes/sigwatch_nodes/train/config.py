"""The ``[training]`` table of the configuration."""

from typing import Annotated

import msgspec
from msgspec import Meta


class TrainingConfig(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """When the daemon retrains its models, and on what.

    Attributes
    ----------
    after_reviews
        This many new reviews and files start a run. With 0, no number does.
    every_hours
        Fewer start one this long after the last. With ``inf``, they never do.
    folder
        Tagged recordings, laid out as for ``sigwatch train``.
    background
        Whether sources that may record clips also keep a few quiet windows.
    nice
        How far a run yields to other processes.
    """

    after_reviews: Annotated[int, Meta(ge=0)] = 5
    every_hours: Annotated[float, Meta(gt=0)] = 24.0
    folder: str | None = None
    background: bool = True
    nice: Annotated[int, Meta(ge=0, le=19)] = 10
