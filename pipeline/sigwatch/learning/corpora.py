"""Reading the examples of a training run, whatever their kind of signal."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from sigwatch.backend import Device, Floats
from sigwatch.errors import InputError, UsageError
from sigwatch.files.datasets import Example
from sigwatch.frontend.audio import AudioFrontEnd
from sigwatch.frontend.radio import RadioFrontEnd
from sigwatch.learning.bags import Corpus
from sigwatch.learning.radio_bags import RadioCorpus
from sigwatch.learning.recipe import RadioAugmentation, Recipe, SoundAugmentation
from sigwatch.learning.sound_corpus import SoundCorpus
from sigwatch.signals import KIND_NAMES, Kind

Pathlike: TypeAlias = str | os.PathLike[str]
Progress: TypeAlias = Callable[[str, float], object]


def kind_of(examples: Sequence[Example]) -> Kind:
    """The one kind of signal that the examples have. Those that cannot be opened are listed together."""
    first_of: dict[Kind, Example] = {}
    faults = []
    for example in {example.path: example for example in examples}.values():
        try:
            with example.open() as recording:
                first_of.setdefault(recording.signal.kind, example)
        except InputError as error:
            faults.append(str(error))
    if faults:
        shown = "; ".join(faults[:10])
        raise UsageError(f"{len(faults):,} of the recordings cannot be read, so mend or remove them: {shown}")
    if len(first_of) > 1:
        found = " and ".join(f"{example.path} is {KIND_NAMES[kind]}" for kind, example in first_of.items())
        raise UsageError(f"{found}; train one model for each kind")
    return next(iter(first_of))


def corpus_of(
    examples: Sequence[Example],
    classes: Sequence[str],
    settings: Recipe,
    device: Device,
    report: Progress,
    folder: Path | None = None,
) -> Corpus:
    """Read the examples. With a `folder` to keep them in, their bags can be sent to other processes."""

    def counted() -> Iterator[tuple[Example, Floats]]:
        for n_done, example in enumerate(examples, start=1):
            yield example, np.array([name in example.labels for name in classes], np.float32)
            report("reading", n_done / len(examples))

    match settings.frontend, settings.augmentation:
        case AudioFrontEnd() as frontend, SoundAugmentation() as augmentation:
            return SoundCorpus(counted(), frontend, augmentation, device, folder)
        case RadioFrontEnd() as radio, RadioAugmentation() as variation:
            return RadioCorpus(counted(), radio, variation, device, settings.seed)
    raise UsageError(
        "the recipe's frontend and augmentation are of different kinds; remove their 'kind' keys"
    )
