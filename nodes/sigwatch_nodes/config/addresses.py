"""Where the daemon listens, and who may talk to it there."""

import ipaddress
import os
import re

from sigwatch.errors import UsageError
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.outputs.secrets import reveal

TOKEN_VARIABLE = "SIGWATCH_TOKEN"
_HOST_AND_PORT = r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9][A-Za-z0-9_.-]*)):([0-9]{1,5})"


def split_listen(listen: str) -> tuple[str, int]:
    """The host and port of ``HOST:PORT``."""
    match = re.fullmatch(_HOST_AND_PORT, listen)
    if not match or int(match[3]) > 65_535:
        raise UsageError(f"cannot listen on {listen!r}: give HOST:PORT, as in 127.0.0.1:9750")
    return match[1] or match[2], int(match[3])


def is_name(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return True
    return False


def is_loopback(host: str) -> bool:
    return host.lower() == "localhost" if is_name(host) else ipaddress.ip_address(host).is_loopback


def http_token(config: Config) -> str | None:
    """What HTTP clients must present. Only on loopback may there be none."""
    host, _ = split_listen(config.listen)
    token = reveal(config.token) if config.token else os.environ.get(TOKEN_VARIABLE, "").strip()
    if not token and not is_loopback(host):
        raise UsageError(
            f"listening on {config.listen} needs a token, as other machines can reach it: "
            f'set {TOKEN_VARIABLE}, or token = {{ file = "PATH" }} in the configuration'
        )
    return token or None


def split_socket(address: str) -> tuple[str, int]:
    """The host and port of ``tcp://HOST:PORT``."""
    match = re.fullmatch(f"tcp://{_HOST_AND_PORT}", address)
    if not match or not 0 < int(match[3]) <= 65_535 or (match[1] and is_name(match[1])):
        raise UsageError(f"{address!r} is not an address: write it as tcp://HOST:PORT")
    return match[1] or match[2], int(match[3])


def is_exposed(address: str) -> bool:
    """Whether other machines could reach a socket there."""
    return not is_loopback(split_socket(address)[0])


def check_sockets(config: Config) -> None:
    """A socket that leaves this machine is encrypted and asks for keys, unless it is told not to."""
    if config.key and config.trusted_network:
        raise UsageError("key and trusted_network contradict each other: keep one")
    for setting, address in (("hub", config.hub), ("pub", config.pub)):
        try:
            is_open = address is not None and is_exposed(address)
        except UsageError as error:
            raise UsageError(f"{setting}: {error}") from None
        if is_open and not (config.key or config.trusted_network):
            raise UsageError(
                f"{setting}: {address} is not on loopback, so it needs a key: make one with `sigwatch keys`, "
                "or set trusted_network = true if all who can reach it may listen and inject"
            )
