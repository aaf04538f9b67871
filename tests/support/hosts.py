"""Several hosts on one machine: network namespaces joined by a bridge, each with a disk of its own.

Nothing is added to this machine's own network.
"""

import ctypes
import subprocess
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from support.daemon import SIGWATCH, Daemon
from support.services import program

CLONE_NEWNET = 0x4000_0000


def _ip(*arguments):
    subprocess.run([program("ip", "iproute2"), *arguments], check=True, capture_output=True)


def _enter(namespace):
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "setns")


class Network(ExitStack):
    """Use it in a ``with`` statement, which also ends the nodes on its hosts."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self._prefix, self._n_hosts = folder, f"sigwatch-{uuid.uuid4().hex[:8]}", 0
        try:
            self.switch = self._namespace("switch")
        except subprocess.CalledProcessError:
            pytest.skip("needs the right to make network namespaces")
        _ip("-n", self.switch, "link", "add", "bridge0", "up", "type", "bridge")

    def host(self, name):
        self._n_hosts += 1
        host = Host(self, name, self._namespace(name), f"10.97.0.{self._n_hosts}")
        _ip(
            "-n",
            self.switch,
            "link",
            "add",
            host.port,
            "up",
            "type",
            "veth",
            "peer",
            "eth0",
            "netns",
            host.namespace,
        )
        _ip("-n", host.namespace, "address", "add", f"{host.address}/24", "dev", "eth0")
        for link in ("lo", "eth0"):
            _ip("-n", host.namespace, "link", "set", link, "up")
        host.plug_in()
        return host

    def _namespace(self, name):
        _ip("netns", "add", namespace := f"{self._prefix}-{name}")
        self.callback(_ip, "netns", "delete", namespace)
        return namespace


class Host:
    """Its processes see its `folder` in place of the one that holds every host's, and start there."""

    def __init__(self, network, name, namespace, address):
        self.network, self.namespace, self.address = network, namespace, address
        self.port, self.folder = f"to-{name}", network.folder / name
        (self.folder / "tmp").mkdir(parents=True)
        script = 'mount --bind "$1" "$2" && cd "$2" && export TMPDIR="$2/tmp" && shift 2 && exec "$@"'
        self.within = (
            "ip",
            "netns",
            "exec",
            namespace,
            "sh",
            "-c",
            script,
            "sh",
            self.folder,
            network.folder,
        )

    def plug_in(self):
        _ip("-n", self.network.switch, "link", "set", self.port, "master", "bridge0")

    def cut_off(self):
        """Its packets vanish, and neither side is told."""
        _ip("-n", self.network.switch, "link", "set", self.port, "nomaster")

    def bytes_sent(self):
        with self.entered():
            lines = Path("/proc/thread-self/net/dev").read_text().splitlines()
        return next(int(line.split()[9]) for line in lines if line.split()[0] == "eth0:")

    @contextmanager
    def entered(self):
        """The sockets and threads that this thread makes meanwhile are the host's."""
        with (
            Path("/proc/thread-self/ns/net").open() as home,
            Path("/run/netns", self.namespace).open() as away,
        ):
            _enter(away)
            try:
                yield
            finally:
                _enter(home)

    def sigwatch(self, *arguments):
        subprocess.run([*self.within, *SIGWATCH, *arguments], check=True, capture_output=True)

    def start(self, role, *arguments):
        return self.network.enter_context(Node(self, role, *arguments))


class Node(Daemon):
    def __init__(self, host, role, *arguments):
        self.host = host
        super().__init__(None, *arguments, state=Path("state"), command=("node", role), within=host.within)

    def get(self, path, **options):
        with self.host.entered():
            return super().get(path, **options)
