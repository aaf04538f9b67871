"""Addresses, and the options that keep a ZeroMQ socket from hanging, growing or going deaf."""

import os
from pathlib import Path
from typing import TypeAlias

import zmq

from sigwatch.errors import UsageError
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.state import open_state_dir
from sigwatch_nodes.wire.codec import MAX_BUFFER_BYTES

Socket: TypeAlias = zmq.Socket[bytes]

HEARTBEAT_MS = 500
HEARTBEAT_TIMEOUT_MS = 4000


def hub_address(config: Config) -> str:
    return config.hub or _local_address(config.state_dir, "hub.sock")


def pub_address(config: Config) -> str:
    return config.pub or _local_address(config.state_dir, "pub.sock")


def _local_address(state_dir: Path, name: str) -> str:
    """The address of a socket in the state folder, which only those who may enter the folder can reach."""
    descriptor = open_state_dir(state_dir)
    path = state_dir / name
    if len(os.fsencode(path)) < zmq.IPC_PATH_MAX_LEN:
        os.close(descriptor)
        return f"ipc://{path}"
    if not Path("/proc/self/fd").is_dir():
        raise UsageError(f"the path {state_dir} is too long to hold sockets: choose another with --state")
    return f"ipc:///proc/self/fd/{descriptor}/{name}"


def open_socket(kind: int) -> Socket:
    """A socket that notices a peer that has frozen or vanished, and that closes without delay."""
    socket: Socket = zmq.Context.instance().socket(kind)
    socket.linger = 200
    # ZeroMQ cuts the connection at this size, without telling. Up to it, the codec counts what it refuses.
    socket.maxmsgsize = 2 * MAX_BUFFER_BYTES
    socket.heartbeat_ivl = HEARTBEAT_MS
    socket.heartbeat_timeout = socket.heartbeat_ttl = HEARTBEAT_TIMEOUT_MS
    return socket


def bind(socket: Socket, address: str, key: str) -> None:
    """`key` is the setting that chooses the address."""
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        socket.close()
        reason = os.strerror(error.errno or 0)
        raise UsageError(f"cannot bind {address} ({reason}): set `{key}` to a free address") from None
