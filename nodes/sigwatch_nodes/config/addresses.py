"""Where the daemon listens, and who may talk to it there."""

import ipaddress
import os
import re

from sigwatch.errors import UsageError
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.outputs.secrets import reveal

TOKEN_VARIABLE = "SIGWATCH_TOKEN"


def split_listen(listen: str) -> tuple[str, int]:
    """The host and port of ``HOST:PORT``."""
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9_.-]+)):([0-9]{1,5})", listen)
    if not match or int(match[3]) > 65_535:
        raise UsageError(f"cannot listen on {listen!r}: give HOST:PORT, as in 127.0.0.1:9750")
    return match[1] or match[2], int(match[3])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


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


def check_sockets(config: Config) -> None:
    """The nodes neither encrypt nor authenticate, so their sockets stay on this machine."""
    for key, address in (("hub", config.hub), ("pub", config.pub)):
        match = re.fullmatch(r"tcp://(127\.[0-9.]+):([0-9]{1,5})", address or "")
        if address is not None and not (match and is_loopback(match[1]) and 0 < int(match[2]) <= 65_535):
            raise UsageError(
                f"{key}: {address!r} is not a loopback address: write it as tcp://127.0.0.1:PORT"
            )
