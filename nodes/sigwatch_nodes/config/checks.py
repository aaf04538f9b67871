"""What makes a configuration unusable, beyond its types. Nothing here opens a device."""

import re

import msgspec

from sigwatch.errors import InputError, UsageError
from sigwatch_nodes.acquire.sources import check_source
from sigwatch_nodes.config.addresses import check_sockets, http_token
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.config.source import SourceConfig
from sigwatch_nodes.config.tls import check_tls
from sigwatch_nodes.models import Shelf
from sigwatch_nodes.outputs.config import check_outputs
from sigwatch_nodes.wire.keys import read_key

SOURCE_NAME = re.compile(r"\w[\w.-]{0,63}")


def check_config(config: Config, shelf: Shelf) -> None:
    """Raise `UsageError` for anything that would stop the daemon later."""
    if not config.sources:
        raise UsageError('there is no source: add a table such as [sources.garden] with input = "mic"')
    _check_text(config)
    check_sockets(config)
    if config.key:
        read_key(config.key)
    http_token(config)
    if config.tls:
        check_tls(config.tls)
    shelf.follow(config.state_dir)
    labels = {}
    for name, source in config.sources.items():
        if not SOURCE_NAME.fullmatch(name):
            raise UsageError(f"{name!r} cannot name a source: use up to 64 letters, digits, '_', '.' and '-'")
        if source.remote and config.hub is None:
            raise UsageError(
                f'source {name} is remote: say where it finds this host, as hub = "tcp://HOST:9752"'
            )
        try:
            labels[name] = _check_source(source, shelf)
        except (UsageError, InputError) as error:
            raise UsageError(f"source {name}: {error}") from None
    if sum(source.scheme == "stdin" and not source.remote for source in config.sources.values()) > 1:
        raise UsageError("two sources read standard input: keep one")
    check_outputs(config.outputs, labels if all(labels.values()) else None)


def _check_source(source: SourceConfig, shelf: Shelf) -> tuple[str, ...]:
    """The labels that the source can report, or none if that is not known until it is open."""
    check_source(source)
    model = shelf.foresee(source)
    return (*model.rules(source), *model.dormant) if model else ()


def _check_text(config: Config) -> None:
    try:
        text = msgspec.json.encode(config)
    except UnicodeEncodeError as error:
        raise UsageError(f"{error.object!a} is not UTF-8: rename it, or link to it") from None
    if re.search(rb"(?<!\\)(\\\\)*\\u0000", text):
        raise UsageError("a setting holds a null character: remove it")
