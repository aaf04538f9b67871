"""The host and port of a source on the network."""

from urllib.parse import urlsplit

from sigwatch.errors import UsageError
from sigwatch_nodes.config.source import SourceConfig


def host_and_port(source: SourceConfig, default_port: int | None = None) -> tuple[str, int]:
    """Raises `UsageError` unless the target is ``HOST:PORT``, or ``HOST`` where there is a default."""
    try:
        address = urlsplit(f"//{source.target}")
        port = default_port if address.port is None else address.port
        if address.hostname and address.hostname.encode("idna") and port:
            return address.hostname, port
    except ValueError:
        pass
    raise UsageError(f"{source.public_input!r} is not an address: write it as {source.scheme}://HOST:PORT")
