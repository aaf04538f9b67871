"""What analysis says of one window. Plain values, so they can travel between processes."""

import msgspec

from sigwatch.frontend.instances import Band


class Observation(msgspec.Struct, frozen=True):
    """The scores of one instance. Times count from the start of its window.

    Attributes
    ----------
    scores
        From 0 to 1, one for each of the model's classes in order.
    spans_s
        For each class, the start and end of the evidence for it.
    active_s, salience, band
        Those of the `Instance`.
    """

    scores: list[float]
    spans_s: list[tuple[float, float]]
    active_s: tuple[float, float]
    salience: float
    band: Band | None = None


class Reading(msgspec.Struct, frozen=True):
    """The observations in one window, none if it is idle. Times count from sample 0 of the stream."""

    start_s: float
    end_s: float
    observations: list[Observation]
