"""The models that the sources use, as files and manifests. Only analysers load their dictionaries."""

from dataclasses import dataclass, field
from pathlib import Path

from sigwatch.detection.events import UNKNOWN
from sigwatch.detection.tracker import UNKNOWN_THRESHOLD, Rule
from sigwatch.errors import InputError, UsageError
from sigwatch.manifest import Manifest, default_model, fingerprint, locate, parse_manifest, read_model
from sigwatch.signals import KIND_NAMES, Kind
from sigwatch_nodes.acquire.sources import driver_for
from sigwatch_nodes.config.source import SourceConfig
from sigwatch_nodes.config.toml import suggest


@dataclass(frozen=True, eq=False)
class Served:
    """A model file as it was when it was read. Changing it on disk afterwards changes nothing."""

    manifest: Manifest
    fingerprint: str
    data: bytes = field(repr=False)

    @property
    def labels(self) -> tuple[str, ...]:
        return (*self.manifest.classes, UNKNOWN)

    def rules(self, source: SourceConfig) -> dict[str, Rule]:
        """A rule for every label: the model's own, but for what the source's settings change."""
        thresholds = dict(zip(self.labels, (*self.manifest.thresholds, UNKNOWN_THRESHOLD), strict=True))
        rules = {label: Rule(threshold) for label, threshold in thresholds.items()}
        for label, wanted in source.classes.items():
            if label not in rules:
                cure = suggest(label, list(rules))
                raise UsageError(f"the model {self.manifest.name} has no class {label!r}: {cure}")
            rules[label] = Rule(wanted.threshold or thresholds[label], wanted.min_duration_s)
        return rules


class Shelf:
    """Reads each model once."""

    def __init__(self) -> None:
        self._by_name: dict[str, Served] = {}

    @property
    def models(self) -> dict[str, Served]:
        """Those read so far, by fingerprint."""
        return {model.fingerprint: model for model in self._by_name.values()}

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
        if name not in self._by_name:
            data = read_model(locate(name))
            self._by_name[name] = Served(parse_manifest(data, name), fingerprint(data), data)
        return self._by_name[name]


def _kind_of_file(source: SourceConfig) -> Kind | None:
    driver = driver_for(source)
    try:
        if driver.isolated or not Path(source.target).is_file():
            return None
        with driver.open(source) as capture:
            return capture.signal.kind
    except (InputError, OSError):
        return None
