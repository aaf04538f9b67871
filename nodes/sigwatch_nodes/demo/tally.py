"""Setting what was detected against what was played."""

from collections.abc import Sequence
from typing import NamedTuple

from sigwatch_nodes.demo.world import SHOW_S, Played
from sigwatch_nodes.history.record import Record

PATIENCE_S = 7.0
"""How far analysis goes past a sound before it counts as missed. Its event is printed some windows later."""

_SLACK_S = 0.3
_SLACK_HZ = 30e3


class Verdict(NamedTuple):
    """A miss has no `event`. A false detection is not `right`, and has whatever was playing, if anything."""

    played: Played | None
    event: Record | None
    right: bool

    @property
    def start_s(self) -> float:
        return next(part.start_s for part in (self.played, self.event) if part)


class Tally:
    """The score of one source, whose programme repeats every `SHOW_S`. A thing can be found only once."""

    def __init__(self, programme: Sequence[Played]) -> None:
        self.n_right = self.n_missed = self.n_false = 0
        self.position_s = 0.0
        self._programme, self._n_rounds = programme, 0
        self._waiting: list[Played] = []
        self._recent: list[Played] = []

    @property
    def playing(self) -> list[str]:
        """What was played in the last second that was analysed."""
        return [one.name for one in self._recent if one.start_s <= self.position_s <= one.end_s + 1]

    @property
    def has_done_a_round(self) -> bool:
        return self.position_s >= SHOW_S or self.n_right + self.n_missed >= len(self._programme)

    def advance(self, position_s: float, events: Sequence[Record]) -> list[Verdict]:
        """Take how far the stream has been analysed, and the events that have finished since last time."""
        self.position_s = position_s
        while (shift_s := self._n_rounds * SHOW_S) <= position_s + PATIENCE_S:
            coming = [
                one._replace(start_s=one.start_s + shift_s, end_s=one.end_s + shift_s)
                for one in self._programme
            ]
            self._waiting += coming
            self._recent = self._recent[-len(coming) :] + coming
            self._n_rounds += 1
        verdicts = [self._judge(event) for event in events]
        for one in [one for one in self._waiting if one.end_s + PATIENCE_S < position_s]:
            self._waiting.remove(one)
            self.n_missed += 1
            verdicts.append(Verdict(one, None, right=False))
        return verdicts

    def _judge(self, event: Record) -> Verdict:
        for one in self._waiting:
            if one.label == event.label and _coincide(one, event):
                self._waiting.remove(one)
                self.n_right += 1
                return Verdict(one, event, right=True)
        self.n_false += 1
        return Verdict(next((one for one in self._recent if _coincide(one, event)), None), event, right=False)


def _coincide(played: Played, event: Record) -> bool:
    in_time = played.start_s - _SLACK_S < event.end_s and event.start_s < played.end_s + _SLACK_S
    return in_time and abs((played.centre_hz or 0) - (event.centre_hz or 0)) < _SLACK_HZ
