"""Telling systemd how the service is, by the protocol of sd_notify(3)."""

import os
import socket
from contextlib import suppress

WATCHDOG_S = 1.0


def notify(state: str) -> None:
    """Send a line such as ``READY=1``. Without systemd, nothing happens."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if address.startswith(("/", "@")):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
