"""Addresses, and the options that keep a ZeroMQ socket from hanging, growing or going deaf."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

import zmq

from sigwatch.errors import UsageError
from sigwatch_nodes.config.addresses import is_exposed, is_name, split_socket
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.state import open_state_dir
from sigwatch_nodes.wire.codec import MAX_BUFFER_BYTES
from sigwatch_nodes.wire.keys import Key, read_key

Socket: TypeAlias = zmq.Socket[bytes]

HEARTBEAT_MS = 500
HEARTBEAT_TIMEOUT_MS = 4000


class Endpoint(NamedTuple):
    """Where a socket is, and this node's key if it needs one there."""

    address: str
    key: Key | None = None


def hub_endpoint(config: Config) -> Endpoint:
    return _endpoint(config, config.hub, "hub.sock")


def pub_endpoint(config: Config) -> Endpoint:
    return _endpoint(config, config.pub, "pub.sock")


def _endpoint(config: Config, address: str | None, name: str) -> Endpoint:
    if address is None:
        return Endpoint(_local_address(config.state_dir, name))
    # A tunnel can make the hub a node's loopback address, so the hub takes a key wherever it is.
    needs_key = config.key is not None and (address == config.hub or is_exposed(address))
    return Endpoint(address, read_key(config.key, "sensor", "worker") if config.key and needs_key else None)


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


def connect(socket: Socket, endpoint: Endpoint) -> None:
    address, key = endpoint
    if key:
        socket.curve_publickey, socket.curve_secretkey = key.public.encode(), key.secret.encode()
        socket.curve_serverkey = key.publisher.encode()
    socket.ipv6 = address.startswith("tcp://[")
    socket.connect(address)


def bind(socket: Socket, endpoint: Endpoint, setting: str) -> None:
    """`setting` is the one that chooses the address, and the domain in which the doorman is asked.

    A name can stand for a load balancer, or for loopback on the host itself, so it binds every interface.
    """
    address, key = endpoint
    if key:
        socket.curve_server, socket.curve_secretkey = True, key.secret.encode()
        socket.zap_domain = setting.encode()
        with suppress(zmq.ZMQError):  # Where ZeroMQ has this, it lets nobody in while there is no doorman.
            socket.set(zmq.ZAP_ENFORCE_DOMAIN, 1)
    if address.startswith("tcp://"):
        host, port = split_socket(address)
        address = f"tcp://{'*' if is_exposed(address) else '127.0.0.1'}:{port}" if is_name(host) else address
    socket.ipv6 = address.startswith("tcp://[")
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        socket.close()
        reason = os.strerror(error.errno or 0)
        raise UsageError(
            f"cannot bind {endpoint.address} ({reason}): set `{setting}` to a free address of this host"
        ) from None
