"""Making keys, and what each is good for at a real hub on loopback."""

import json
import stat
from contextlib import ExitStack, closing

import pytest
from prometheus_client import CollectorRegistry

from sigwatch.errors import UsageError
from sigwatch_nodes import keyring
from sigwatch_nodes.control import Bell
from sigwatch_nodes.publish.doorman import Doorman
from sigwatch_nodes.publish.hub import Hub
from sigwatch_nodes.publish.metrics import Counters
from sigwatch_nodes.wire import messages as m
from sigwatch_nodes.wire.codec import WireError
from sigwatch_nodes.wire.keys import read_key
from sigwatch_nodes.wire.link import Link
from sigwatch_nodes.wire.sockets import Endpoint
from support.daemon import Daemon, sigwatch
from support.services import eventually, free_port

REPORT, READY = m.Report(source="a", stream="x", state="up"), m.Ready(models=[], device="cpu")


@pytest.fixture
def ring(tmp_path):
    keyring.create(path := tmp_path / "hub.key")
    keyring.add(path, [("garden", "sensor")], tmp_path)
    return path


def test_two_commands_make_private_keys_that_belong_together(tmp_path):
    for line in ("init hub.key", "add hub.key --sensor garden --worker pool"):
        assert sigwatch("keys", *line.split(), cwd=tmp_path).returncode == 0
    hub, garden = read_key(tmp_path / "hub.key"), read_key(tmp_path / "garden.key", "sensor")
    assert (garden.publisher, garden.allowed, hub.standings()[garden.public]) == (hub.public, {}, "sensor")
    assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()} == {0o600}
    listing = sigwatch("keys", "list", tmp_path / "hub.key").stdout
    assert [line.split()[::2] for line in listing.splitlines()] == [["sensor", "garden"], ["worker", "pool"]]
    assert garden.secret not in (tmp_path / "hub.key").read_text() + listing + repr(garden)


@pytest.mark.parametrize(
    ("name", "complaint"),
    [("garden", "has a key garden"), ("../up", "cannot name"), ("hub", "never overwritten")],
)
def test_adding_keys_changes_nothing_if_one_is_refused(ring, name, complaint):
    before = {path: path.read_bytes() for path in ring.parent.iterdir()}
    with pytest.raises(UsageError, match=complaint):
        keyring.add(ring, [("fine", "worker"), (name, "sensor")], ring.parent)
    assert {path: path.read_bytes() for path in ring.parent.iterdir()} == before


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"format_version": 2, "secret": 1}, "from a later sigwatch"),
        ({"secret": "0" * 40}, "is damaged"),
        ({"secret": "short"}, "is damaged"),
        ({"standing": "sensor"}, "is a sensor's key: give a publisher's"),
    ],
)
def test_a_wrong_key_file_is_named_as_such(ring, change, complaint):
    ring.write_text(json.dumps(json.loads(ring.read_text()) | change))
    with pytest.raises(UsageError, match=complaint):
        read_key(ring)


def test_a_key_works_once_it_is_added_and_only_for_its_own_messages(ring):
    address, counters = f"tcp://127.0.0.1:{free_port()}", Counters(CollectorRegistry())
    with ExitStack() as parts:
        parts.callback(Doorman(str(ring), counters.refused).stop)
        hub = parts.enter_context(closing(Hub(Endpoint(address, read_key(ring)), Bell(), counters)))
        keyring.add(ring, [("pool", "worker")], ring.parent)

        def is_taken(name, header):
            key = read_key(ring.parent / f"{name}.key", "sensor", "worker")
            with closing(Link(Endpoint(address, key), Bell())) as link:
                eventually(lambda: link.send(header))
                [(_, heard, _)] = eventually(lambda: list(hub.receive(0.1)))
            return not isinstance(heard, WireError)

        taken = {name: [is_taken(name, REPORT), is_taken(name, READY)] for name in ("garden", "pool", "hub")}
    assert taken == {"garden": [True, False], "pool": [False, True], "hub": [True, True]}


def test_run_serves_a_remote_source_beside_its_own(tmp_path, ring, toy_model, write_scene):
    toy = f'model = "{toy_model}"'
    tables = "".join(
        f'[sources.{name}]\ninput = "file:{write_scene(name, [(1, sound)], 4)}"\n{toy}\n{more}'
        for name, sound, more in (("here", "beep", ""), ("garden", "sweep", "remote = true"))
    )
    (config := tmp_path / "a.toml").write_text(
        f'hub = "tcp://localhost:{free_port()}"\nkey = "hub.key"\nanalysers = 1\n{tables}'
    )
    with Daemon(tmp_path, config) as daemon:
        daemon.wait_for(lambda: daemon.source("here")["state"] == "ended")
        assert daemon.source("garden")["signal"] is None
        flags = ("--source", "garden", "--key", tmp_path / "garden.key")
        with Daemon(tmp_path, config, *flags, command=("node", "acquire")):
            assert daemon.wait() == 0
    assert [(event["source"], event["label"]) for event in daemon.events] == [
        ("here", "beep"),
        ("garden", "sweep"),
    ]
