"""What is missing between one window of a source and the next."""

from typing import Literal, NamedTuple, Self

from sigwatch_nodes.publish.slot import Slot

DropReason = Literal["overload", "gap", "failed"]


class Mark(NamedTuple):
    """Where a window ended."""

    stream: str
    segment: int
    end_s: float
    captured_at_s: float

    @classmethod
    def of(cls, slot: Slot) -> Self:
        return cls(slot.stream, slot.stamp.segment, slot.end_s, slot.captured_at_s)


class Gap(NamedTuple):
    """A break in the signal.

    Attributes
    ----------
    n_uncut
        The windows that would have been cut without it, other than those cut and dropped.
    """

    duration_s: float
    n_uncut: int


def gap_before(slot: Slot, previous: Mark | None, n_dropped: int) -> Gap | None:
    """None if the window touches or overlaps the previous one, even if some between them were dropped."""
    if previous is None:
        return None
    same_stream = slot.stream == previous.stream
    advance_s = slot.end_s - previous.end_s if same_stream else slot.captured_at_s - previous.captured_at_s
    missed_s = max(advance_s - (slot.end_s - slot.start_s), 0.0)
    if same_stream and slot.stamp.segment == previous.segment:
        return Gap(missed_s, 0) if slot.start_s > previous.end_s else None
    return Gap(missed_s, max(round(advance_s / slot.hop_s) - 1 - n_dropped, 0))
