"""The configuration that the command line gives: a file, or sources, and settings that overrule either."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from sigwatch.errors import UsageError
from sigwatch_nodes.acquire.sources import MODULES, driver_for
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.config.source import SourceConfig
from sigwatch_nodes.config.toml import convert, read_config


def configure(
    path: Path | None,
    inputs: Sequence[str],
    *,
    source_settings: dict[str, Any],
    settings: dict[str, Any],
    clips: bool = True,
) -> Config:
    """Settings are named by their keys in the file, and are None if their flag was not given."""
    source_settings = _given(source_settings)
    if path is not None and (inputs or source_settings):
        raise UsageError("give sources and their settings either in a file or as flags, not both")
    if path is not None and path.suffix != ".toml" and str(path).partition(":")[0] in MODULES:
        raise UsageError("a source is not a configuration file: put --source before it")
    if path is None and not inputs:
        raise UsageError("there is nothing to watch: try `sigwatch run --source mic`, or give a file.toml")
    config = read_config(path) if path else convert({"sources": _sources(inputs, source_settings)})
    return overruled(config, settings | {"clips": None if clips else replace(config.clips, enabled=False)})


def overruled(config: Config, settings: dict[str, Any]) -> Config:
    config = replace(config, **_given(settings))
    return replace(config, state=os.path.abspath(config.state))  # noqa: PTH100, as links are to be kept


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}


def _sources(inputs: Sequence[str], settings: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each source takes those settings that apply to it. One that applies to none is left to be refused."""
    sources = [SourceConfig(input=text) for text in inputs]
    taken = {key for source in sources for key in driver_for(source).settings}
    tables: dict[str, dict[str, Any]] = {}
    for source in sources:
        others = taken - driver_for(source).settings
        name = stem = _name(source)
        for number in range(2, len(tables) + 2):
            name = f"{stem}-{number}" if name in tables else name
        tables[name] = {"input": source.input} | {k: v for k, v in settings.items() if k not in others}
    return tables


def _name(source: SourceConfig) -> str:
    """``dawn`` for ``file:a/dawn.wav``, and ``mic-USB`` for ``mic:USB``."""
    if source.scheme in ("file", "loop"):
        text = Path(source.target).stem
    else:
        text = source.scheme if "://" in source.input else source.input
    return re.sub(r"[^\w.-]+", "-", text).strip(".-")[:56] or source.scheme
