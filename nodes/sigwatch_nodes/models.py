"""The models that the sources use, as files and manifests. Only analysers load their dictionaries."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple
from weakref import WeakSet

from sigwatch.detection.events import UNKNOWN
from sigwatch.detection.tracker import UNKNOWN_THRESHOLD, Rule
from sigwatch.errors import InputError, UsageError
from sigwatch.manifest import Manifest, default_model, fingerprint, locate, parse_manifest, read_model
from sigwatch.signals import KIND_NAMES, Kind
from sigwatch_nodes.acquire.sources import driver_for
from sigwatch_nodes.config.source import SourceConfig
from sigwatch_nodes.config.toml import suggest
from sigwatch_nodes.train.versions import Lineage

log = logging.getLogger(__name__)


class Configured(NamedTuple):
    """A model as the configuration names it, which is version 0 of what the trainer makes of it."""

    name: str
    fingerprint: str
    classes: tuple[str, ...]

    def lineage(self, state: Path) -> Lineage:
        return Lineage.of(state, self.name, self.fingerprint)


@dataclass(frozen=True, eq=False)
class Served:
    """A model file as it was when it was read. Changing it on disk afterwards changes nothing.

    Attributes
    ----------
    dormant
        Classes that only its other versions have. Settings may name them, so that they outlast a rollback.
    """

    manifest: Manifest
    fingerprint: str
    data: bytes = field(repr=False)
    configured: Configured
    dormant: frozenset[str] = frozenset()

    @property
    def labels(self) -> tuple[str, ...]:
        return (*self.manifest.classes, UNKNOWN)

    def rules(self, source: SourceConfig) -> dict[str, Rule]:
        """A rule for every label: the model's own, but for what the source's settings change."""
        thresholds = dict(zip(self.labels, (*self.manifest.thresholds, UNKNOWN_THRESHOLD), strict=True))
        rules = {label: Rule(threshold) for label, threshold in thresholds.items()}
        for label, wanted in source.classes.items():
            if label in self.dormant:
                continue
            if label not in rules:
                cure = suggest(label, list(rules))
                raise UsageError(f"the model {self.manifest.name} has no class {label!r}: {cure}")
            rules[label] = Rule(wanted.threshold or thresholds[label], wanted.min_duration_s)
        return rules


class Shelf:
    """Reads each model once, and hands out the version of it that is current."""

    def __init__(self) -> None:
        self._state: Path | None = None
        self._originals: dict[str, Served] = {}
        self._current: dict[str, Served] = {}
        self._stamps: dict[str, tuple[int, int] | None] = {}
        self._in_use: WeakSet[Served] = WeakSet()

    @property
    def models(self) -> dict[str, Served]:
        """By fingerprint, the current ones and those that a window on its way still holds."""
        return {model.fingerprint: model for model in self._in_use}

    def follow(self, state: Path) -> None:
        """Take up the versions that have been promoted in the state folder."""
        self._state = state
        for name in self._originals:
            self._catch_up(name)

    def successor(self, model: Served) -> Served:
        return self._current[model.configured.name]

    def model_for(self, source: SourceConfig, kind: Kind) -> Served:
        return self._read(source.model or default_model(kind))

    def foresee(self, source: SourceConfig) -> Served | None:
        """The source's model, if it can be told without opening a device."""
        kind = driver_for(source).kind
        if source.model is None:
            kind = kind or _kind_of_file(source)
            return self.model_for(source, kind) if kind else None
        model = self._read(source.model)
        if kind not in (None, model.manifest.kind):
            raise UsageError(
                f"the model {source.model} is for {KIND_NAMES[model.manifest.kind]}, "
                f"which a {source.scheme} source does not deliver: choose another model"
            )
        return model

    def _read(self, name: str) -> Served:
        if name not in self._originals:
            data = read_model(locate(name))
            manifest = parse_manifest(data, name)
            configured = Configured(name, fingerprint(data), manifest.classes)
            self._originals[name] = Served(manifest, configured.fingerprint, data, configured)
            self._catch_up(name)
        return self._current[name]

    def _catch_up(self, name: str) -> None:
        original, serving = self._originals[name], self._current.get(name)
        lineage = original.configured.lineage(self._state) if self._state else None
        stamp = lineage.stamp() if lineage else None
        if serving and stamp == self._stamps[name]:
            return
        self._stamps[name] = stamp
        try:
            model = _promoted(original, lineage) if lineage else replace(original)
        except UsageError as error:
            log.error("%s", error)
            model = serving or replace(original)
        if not serving or (model.fingerprint, model.dormant) != (serving.fingerprint, serving.dormant):
            self._current[name] = model
            self._in_use.add(model)


def _promoted(original: Served, lineage: Lineage) -> Served:
    """The current version or, if its file is damaged, the nearest one before it that is not."""
    index, model = lineage.read(), original
    for version in index.ancestry():
        try:
            data = lineage.load(version)
            model = Served(parse_manifest(data), version.fingerprint, data, original.configured)
            break
        except UsageError as error:
            log.error("%s; until then, the version before it runs", error)
    known = frozenset(label for version in index.versions for label in version.classes)
    return replace(model, dormant=known.difference(model.manifest.classes))


def _kind_of_file(source: SourceConfig) -> Kind | None:
    driver = driver_for(source)
    try:
        if source.remote or driver.isolated or not Path(source.target).is_file():
            return None
        with driver.open(source) as capture:
            return capture.signal.kind
    except (InputError, OSError):
        return None
