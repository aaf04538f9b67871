"""The HTTP port. Whoever runs the publisher opens it, so that it stays the same across restarts."""

import errno
import os
import socket

from sigwatch.errors import UsageError
from sigwatch_nodes.config.addresses import split_listen


def open_listener(listen: str) -> socket.socket:
    host, port = split_listen(listen)
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        reason = os.strerror(number) if number > 0 else "no such host"
        cure = "stop the sigwatch or other program that has it, or " if number == errno.EADDRINUSE else ""
        raise UsageError(
            f"cannot listen on {listen} ({reason}): {cure}choose another with --listen"
        ) from None


def url_of(listener: socket.socket, *, secure: bool) -> str:
    host, port = listener.getsockname()[:2]
    scheme = "https" if secure else "http"
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
