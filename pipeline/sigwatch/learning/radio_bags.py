"""Bags of transmitters for training: those of the captures, other units of them, and strangers."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sigwatch.backend import Array, Device, Floats
from sigwatch.errors import InputError, UsageError
from sigwatch.files.datasets import Example
from sigwatch.frontend.radio import RadioFrontEnd
from sigwatch.frontend.radio_pulses import PulseTrain
from sigwatch.learning.bags import Batch, Trial
from sigwatch.learning.radio_captures import Transmission, transmissions
from sigwatch.learning.radio_variants import cut, invented, lookalike, sibling
from sigwatch.learning.recipe import RadioAugmentation

MAX_INSTANCES = 16
"""A recording of more transmissions is represented by this many."""
MIN_RIVALS = 3
"""With fewer classes than this, look-alikes take the place of the missing ones, or a class would sprawl."""
FRAGMENT_SHARE = 0.25
"""Of bags that also hold a scrap of their transmitter, such as the edge of a window leaves."""
DOUBTED_SHARE = 0.2
"""Of a capture's bags that call one of its weaker transmissions a stranger. A passer-by then stays one, since
the labels do not need it. A device that they do need outweighs this."""
SHARED_SHARE = 0.06
"""Of bags in which two transmitters take turns on one frequency."""


class Capture(NamedTuple):
    """What the front end found in one example, the strongest transmission first."""

    sent: list[Transmission]
    labels: Floats
    duration_s: float


class _Bag(NamedTuple):
    trains: list[PulseTrain]
    labels: Floats


class RadioCorpus:
    """See `Corpus`. Pulse trains are small, so it stays in memory."""

    def __init__(
        self,
        examples: Iterable[tuple[Example, Floats]],
        frontend: RadioFrontEnd,
        settings: RadioAugmentation,
        device: Device,
        seed: int,
    ) -> None:
        self._frontend, self._settings, self._device = frontend, settings, device
        self._captures, rng = [], np.random.default_rng(seed)
        named, heard = set[str](), set[str]()
        for example, labels in examples:
            try:
                with example.open() as recording:
                    sent, duration_s = transmissions(recording, frontend, settings.degraded_copies, rng)
            except InputError as error:
                raise UsageError(f"{error}; mend or remove that recording") from error
            self._captures.append(Capture(sent, labels, duration_s))
            named.update(example.labels)
            heard.update(example.labels if sent else ())
        if silent := sorted(named - heard):
            raise UsageError(
                f"no transmitter stands out in the recordings of {', '.join(map(repr, silent))}; "
                "record closer to it, and keep some idle band before or after each burst"
            )

    def bags(self, members: Sequence[int]) -> "RadioBags":
        return RadioBags([self._captures[n] for n in members], self._frontend, self._settings, self._device)

    def close(self) -> None:
        self._captures.clear()


class RadioBags:
    """See `Bags`. A bag holds one window of each transmission in a capture, for its labels are in those."""

    def __init__(
        self,
        captures: Sequence[Capture],
        frontend: RadioFrontEnd,
        settings: RadioAugmentation,
        device: Device,
    ) -> None:
        self._captures, self._frontend, self._settings, self._device = captures, frontend, settings, device
        self._no_labels = np.zeros_like(captures[0].labels)
        heard = [capture for capture in captures if capture.sent]
        classes = range(len(self._no_labels))
        self._classes = [own for n in classes if (own := [capture for capture in heard if capture.labels[n]])]
        self._strangers = [sent for capture in heard if not capture.labels.any() for sent in capture.sent]

    def draw(self, rng: Generator, n_instances: int) -> Batch:
        bags, n_drawn = [], 0
        while n_drawn < n_instances:
            bag = self._bag(rng)
            if rng.random() < SHARED_SHARE:
                bag = self._taking_turns(bag, self._bag(rng), rng)
            if rng.random() < FRAGMENT_SHARE:
                bag.trains.append(self._fragment(bag.trains[0], rng))
            bags.append(bag)
            n_drawn += len(bag.trains)
        bag_of = np.repeat(np.arange(len(bags)), [len(bag.trains) for bag in bags])
        features = self._features([train for bag in bags for train in bag.trains])
        return Batch(features, bag_of, np.array([bag.labels for bag in bags]))

    def trials(self, rng: Generator) -> Iterator[Trial]:
        for sent, labels, duration_s in self._captures:
            yield Trial((self._features(one.clean) for one in sent), labels, duration_s * (not labels.any()))

    def _features(self, trains: list[PulseTrain]) -> Array:
        return self._device.put(self._frontend.features(trains))

    def _bag(self, rng: Generator) -> _Bag:
        settings, choice = self._settings, rng.random()
        if choice < settings.invented or not (self._classes or self._strangers):
            return _Bag([self._unit(invented(self._frontend.window_s, rng), rng)], self._no_labels)
        if self._strangers and (choice < settings.invented + settings.strangers or not self._classes):
            heard = self._view(self._strangers[rng.integers(len(self._strangers))], rng)
            return _Bag([self._unit(heard, rng)], self._no_labels)

        own = self._classes[rng.integers(len(self._classes))]
        capture = own[rng.integers(len(own))]
        sent = [capture.sent[n] for n in rng.permutation(len(capture.sent))[:MAX_INSTANCES]]
        if rng.random() < settings.lookalikes or rng.integers(MIN_RIVALS) >= len(self._classes):
            return _Bag([self._unit(lookalike(_fullest(sent[0].clean, rng), rng), rng)], self._no_labels)
        if (others := capture.sent[int(capture.labels.sum()) :]) and rng.random() < DOUBTED_SHARE:
            return _Bag(
                [self._unit(self._view(others[rng.integers(len(others))], rng), rng)], self._no_labels
            )
        return _Bag([self._unit(self._view(one, rng), rng) for one in sent], capture.labels)

    def _view(self, sent: Transmission, rng: Generator) -> PulseTrain:
        return _fullest(sent.degraded if sent.degraded and rng.random() < 0.6 else sent.clean, rng)

    def _unit(self, train: PulseTrain, rng: Generator) -> PulseTrain:
        """`train` from another unit, anywhere in a window: whole if it is short, or else in good part."""
        train, window_s = sibling(train, self._settings.clock_error, rng), self._frontend.window_s
        length_s = train.edges_s[-1, 1]
        least_s = min(length_s, 0.6 * window_s)
        placed = cut(train, rng.uniform(least_s - window_s, length_s - least_s), window_s)
        return placed if 4 * len(placed.edges_s) > min(len(train.edges_s), 50) else cut(train, 0, window_s)

    def _fragment(self, train: PulseTrain, rng: Generator) -> PulseTrain:
        window_s, kept_s = self._frontend.window_s, rng.uniform(0.002, 0.1)
        first_s, last_s = train.edges_s[0, 0], train.edges_s[-1, 1]
        return cut(train, last_s - kept_s if rng.random() < 0.5 else first_s + kept_s - window_s, window_s)

    def _taking_turns(self, first: _Bag, second: _Bag, rng: Generator) -> _Bag:
        """The end of one transmission and the start of another, which the front end takes for one."""
        (a, *more_a), (b, *more_b), window_s = first.trains, second.trains, self._frontend.window_s
        if more_a or more_b or a.shift_hz or b.shift_hz:
            return first
        turn_s = rng.uniform(0.3, 0.7) * window_s
        before = cut(a, a.edges_s[-1, 1] - turn_s, window_s)
        after = cut(b, b.edges_s[0, 0] - turn_s - rng.uniform(0.001, 0.02), window_s)
        both = PulseTrain(np.concatenate([before.edges_s, after.edges_s]))
        return _Bag([both], np.maximum(first.labels, second.labels))


def _fullest(trains: list[PulseTrain], rng: Generator) -> PulseTrain:
    """One of `trains`, and seldom one that holds little of its transmission."""
    weights = np.cumsum([len(train.edges_s) ** 2 for train in trains])
    return trains[int(np.searchsorted(weights, rng.random() * weights[-1]))]
