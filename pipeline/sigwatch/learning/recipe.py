"""The settings of a training run. The default recipes, in `sigwatch_models`, explain each one."""

import os
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import msgspec
from msgspec import Meta

from sigwatch.errors import UsageError
from sigwatch.files.text import read_toml
from sigwatch.manifest import BUNDLED, FrontEnd, bundled_folder
from sigwatch.signals import KIND_NAMES, Kind

Count: TypeAlias = Annotated[int, Meta(ge=1)]
Share: TypeAlias = Annotated[float, Meta(ge=0, le=1)]
Amount: TypeAlias = Annotated[float, Meta(ge=0, le=1e6)]

GENERAL = ("default", "quick")


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A table of a recipe, in which a mistyped key is an error."""


class DictionarySettings(Section, frozen=True):
    """The dictionary, and the first stage of training."""

    atoms_per_class: Count
    shared_atoms: Count
    atom_frames: Annotated[int, Meta(ge=1, le=30)]
    sparsity: Annotated[float, Meta(gt=0, le=1e6)]
    batches: Count


class RefinementSettings(Section, frozen=True):
    """The coder's depth, the head, and the second stage of training."""

    depth: Annotated[int, Meta(ge=1, le=100)]
    hidden_units: Annotated[int, Meta(ge=1, le=4096)]
    steps: Count
    batch_instances: Annotated[int, Meta(ge=8, le=1024)]
    learning_rate: Share
    weight_decay: Amount
    dropout: Annotated[float, Meta(ge=0, lt=1)]
    ownership_weight: Amount
    anchor: Annotated[float, Meta(ge=0, le=10)]


class CalibrationSettings(Section, frozen=True):
    """Scores, thresholds and events."""

    folds: Annotated[int, Meta(ge=2, le=20)]
    rehearsals: Annotated[int, Meta(ge=0)]
    false_alarms_per_hour: Amount
    max_pause_s: Amount


class SoundAugmentation(Section, frozen=True, tag="audio", tag_field="kind"):
    """How recordings of sound are varied."""

    speeds: tuple[Annotated[float, Meta(ge=0.5, le=2)], ...]
    shift_bands: Annotated[int, Meta(ge=0, le=8)]
    colour_db: Annotated[float, Meta(ge=0, le=20)]
    mixed: Share
    joined: Share
    reverberant: Share
    band_limited: Share
    noisy: Share
    voices: Annotated[float, Meta(ge=0, le=0.5)]
    tunes: Annotated[float, Meta(ge=0, le=0.5)]


class RadioAugmentation(Section, frozen=True, tag="iq", tag_field="kind"):
    """How radio captures are varied, and what is set against them."""

    degraded_copies: Annotated[int, Meta(ge=0, le=100)]
    clock_error: Annotated[float, Meta(ge=0, le=0.2)]
    strangers: Annotated[float, Meta(ge=0, le=0.4)]
    invented: Annotated[float, Meta(ge=0, le=0.4)]
    lookalikes: Annotated[float, Meta(ge=0, le=0.8)]


class Recipe(Section, frozen=True):
    """Everything that decides a model, apart from the data."""

    seed: Annotated[int, Meta(ge=0)]
    frontend: FrontEnd
    dictionary: DictionarySettings
    refinement: RefinementSettings
    calibration: CalibrationSettings
    augmentation: SoundAugmentation | RadioAugmentation


def read_recipe(recipe: str | os.PathLike[str] | None, kind: Kind) -> Recipe:
    """A recipe by name or path. Whatever it leaves out is as in the default one for `kind`."""
    path = _locate(recipe or "default", kind)
    try:
        settings = _merged(read_toml(_locate("default", kind)), read_toml(path))
        if (meant := settings.pop("kind")) != kind:
            raise UsageError(f"the recipe {recipe} is of kind {meant!r}, but the data is {KIND_NAMES[kind]}")
        tags = {"frontend": {"kind": kind}, "augmentation": {"kind": kind}}
        return msgspec.convert(_merged(tags, settings), Recipe)
    except msgspec.ValidationError as error:
        raise UsageError(f"{path}: {str(error).replace('$.', '')}") from error


def _locate(recipe: str | os.PathLike[str], kind: Kind) -> Path:
    if recipe in GENERAL:
        return bundled_folder("recipes") / f"{recipe}-{kind}.toml"
    if recipe in BUNDLED.values():
        return bundled_folder(str(recipe)) / "recipe.toml"
    if not os.path.isfile(recipe):  # noqa: PTH113 (Path's raises for a name too long.)
        names = ", ".join([*GENERAL, *BUNDLED.values()])
        raise UsageError(f"there is no recipe {os.fspath(recipe)!r}; give {names} or a TOML file")
    return Path(recipe)


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = base | changes
    for key, table in base.items():
        if isinstance(table, dict) and isinstance(changes.get(key), dict):
            merged[key] = table | changes[key]
    return merged
