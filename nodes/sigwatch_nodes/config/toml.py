"""Reading a configuration file, so that each mistake is named by its key."""

import difflib
import os
import re
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect
from msgspec.structs import replace

from sigwatch.errors import UsageError
from sigwatch.files.text import read_toml
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.config.source import SourceConfig

MAX_BYTES = 1 << 20
_TOML_NAMES = {"object": "table", "str": "string", "int": "integer", "bool": "boolean"}


def read_config(path: Path) -> Config:
    """The file's configuration, with relative paths counted from its folder."""
    table = read_toml(path, max_bytes=MAX_BYTES)
    try:
        config = convert(table)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    folder = path.absolute().parent
    sources = {name: _anchor_source(source, folder) for name, source in config.sources.items()}
    training = replace(
        config.training, folder=config.training.folder and _anchor(config.training.folder, folder)
    )
    if tls := config.tls:
        tls = replace(tls, certificate=_anchor(tls.certificate, folder), key=_anchor(tls.key, folder))
    state, key = _anchor(config.state, folder), config.key and _anchor(config.key, folder)
    return replace(config, tls=tls, training=training, sources=sources, state=state, key=key)


def convert(table: dict[str, Any]) -> Config:
    """The configuration in a table of plain values."""
    sources = table.get("sources")
    if isinstance(sources, list) or (isinstance(sources, dict) and isinstance(sources.get("input"), str)):
        raise UsageError("each source needs a name: begin it with [sources.NAME]")
    if isinstance(table.get("outputs"), dict):
        raise UsageError("outputs is a list of tables: begin each with [[outputs]]")
    _check_tables(table, inspect.type_info(Config), "")
    config: Config = _converted(table, Config, "")
    return config


def _check_tables(value: Any, expected: inspect.Type, key: str) -> None:
    """Check from the innermost table outwards, as msgspec leaves the names of tables out of its messages."""
    if isinstance(expected, inspect.UnionType):
        _check_tag(value, [each for each in expected.types if isinstance(each, inspect.StructType)], key)
        for option in expected.types:
            if isinstance(option, inspect.StructType) and _is_tagged(value, option):
                _check_tables(value, option, key)
    elif isinstance(expected, inspect.VarTupleType) and isinstance(value, list):
        for index, item in enumerate(value):
            _check_tables(item, expected.item_type, f"{key}[{index}]")
    elif isinstance(expected, inspect.DictType) and isinstance(value, dict):
        for name, item in value.items():
            _check_tables(item, expected.value_type, f"{key}.{name}")
    elif isinstance(expected, inspect.StructType):
        fields = {field.name: field.type for field in expected.fields}
        for name, item in value.items() if isinstance(value, dict) else ():
            if name in fields:
                _check_tables(item, fields[name], f"{key}.{name}")
            elif name != expected.tag_field:
                raise UsageError(f"unknown key {f'{key}.{name}'[1:]}: {suggest(name, list(fields))}")
        _converted(value, expected.cls, key)


def _check_tag(value: Any, options: list[inspect.StructType], key: str) -> None:
    if isinstance(value, dict) and options and not any(_is_tagged(value, option) for option in options):
        choices = " or ".join(f'"{option.tag}"' for option in options)
        raise UsageError(f"{key[1:]}.{options[0].tag_field} must be {choices}")


def _is_tagged(value: Any, option: inspect.StructType) -> bool:
    """Whether the value is a table that says it is of this type, if the type asks it to."""
    return isinstance(value, dict) and (option.tag_field is None or value.get(option.tag_field) == option.tag)


def _converted(value: Any, cls: type, key: str) -> Any:
    try:
        return msgspec.convert(value, cls)
    except msgspec.ValidationError as error:
        problem, _, place = str(error).partition(" - at `$")
        problem = problem.replace(" | null", "").replace("Object missing required field", "it needs the key")
        problem = re.sub(r"\b(object|str|int|bool)\b(?=[` ]*[`|])", lambda m: _TOML_NAMES[m[1]], problem)
        raise UsageError(f"{(key + place.rstrip('`'))[1:]}: {problem[0].lower()}{problem[1:]}") from None


def suggest(wrong: str, known: list[str]) -> str:
    """The cure for a name that is not one of those known."""
    close = difflib.get_close_matches(wrong.lower(), known, n=1)
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(known)}"


def _anchor_source(source: SourceConfig, folder: Path) -> SourceConfig:
    if source.scheme in ("file", "loop") and source.target:
        source = replace(source, input=f"{source.scheme}:{_anchor(source.target, folder)}")
    if source.model and not re.fullmatch(r"\w+", source.model):  # A bare word is a bundled model.
        source = replace(source, model=_anchor(source.model, folder))
    return source


def _anchor(path: str, folder: Path) -> str:
    return str(folder / os.path.expanduser(path))  # noqa: PTH111, as Path's raises for an unknown user
