"""One daemon with little memory, whose classes look like a formula and like markup."""

import csv
import http.client
import io
import json
import resource
import socket
from contextlib import suppress

import pytest
import safetensors.numpy
import soundfile
import zmq

from sigwatch_nodes.wire.codec import MAX_BUFFER_BYTES, MAX_HEADER_BYTES, PROTOCOL
from support.daemon import Daemon, sigwatch
from support.services import DEADLINE_S, Subscriber, eventually, mosquitto
from support.sounds import scene

FORMULA, MARKUP = "=1+1", '<b>"\\'


def cap_memory():
    resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))


@pytest.fixture(scope="module")
def daemon(toy_model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    with safetensors.safe_open(toy_model, "np") as file:
        manifest = json.loads(file.metadata()["sigwatch"]) | {"classes": [FORMULA, "hiss", MARKUP]}
    weights = safetensors.numpy.load_file(toy_model)
    safetensors.numpy.save_file(weights, folder / "odd.safetensors", {"sigwatch": json.dumps(manifest)})
    soundfile.write(folder / "a.wav", scene([(0.5, "beep"), (2, "sweep")], 8, 16_000), 16_000)
    with mosquitto(folder) as broker, Subscriber(broker.port) as home:
        (folder / "a.toml").write_text(
            'sources.a = { input = "loop:a.wav", model = "odd.safetensors" }\n'
            f'outputs = [{{ type = "mqtt", url = "mqtt://127.0.0.1:{broker.port}" }}]\n'
        )
        with Daemon(folder, folder / "a.toml", preexec_fn=cap_memory) as daemon:
            daemon.folder, daemon.home = folder, home
            daemon.wait_for_windows()
            yield daemon


def test_what_is_too_large_is_refused_and_no_node_dies(daemon):
    nodes, address = daemon.pids(), daemon.url.removeprefix("http://")
    client = http.client.HTTPConnection(address, timeout=DEADLINE_S)
    client.request("POST", "/api/v1/sources/a/save", b" " * 5000, {"Content-Length": str(2**42)})
    assert client.getresponse().status == 413
    client.close()

    with socket.create_connection((client.host, client.port), DEADLINE_S) as endless:
        endless.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\nX-Long: ")
        with pytest.raises(ConnectionError):
            endless.sendall(b"a" * 2**26)

    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger = 0
        peer.connect(f"ipc://{daemon.state}/hub.sock")
        peer.send_multipart([PROTOCOL, b" " * (MAX_HEADER_BYTES + 1)])
        peer.send_multipart([PROTOCOL, b'{"type": "ping"}', bytes(MAX_BUFFER_BYTES + 1)])
        daemon.wait_for(lambda: daemon.metric("sigwatch_messages_rejected_total", reason="oversized") == 2)

    with socket.socket(socket.AF_UNIX) as liar, suppress(ConnectionError):
        liar.settimeout(DEADLINE_S)
        liar.connect(str(daemon.state / "hub.sock"))
        liar.sendall(b"\xff" + (2**42).to_bytes(8, "big") + b"\0")  # ZMTP 1: a frame of terabytes follows.
        while liar.recv(4096):
            pass

    daemon.wait_for_windows(2)
    assert daemon.pids() == nodes


def test_a_label_stays_text_everywhere(daemon):
    def labels_in(table):
        return {row["label"] for row in csv.DictReader(io.StringIO(table))}

    daemon.wait_for(lambda: {event["label"] for event in daemon.events} >= {FORMULA, MARKUP})
    for label, level in [(FORMULA, "=1%2B1"), (MARKUP, MARKUP)]:
        assert daemon.metric("sigwatch_detections_total", label=label) >= 1
        message, *_ = eventually(lambda level=level: daemon.home.on(f"sigwatch/a/{level}/event"))
        assert json.loads(message)["label"] == label
    guarded = {f"'{FORMULA}", MARKUP}
    assert labels_in(daemon.get("/api/v1/export").text) == guarded
    assert labels_in(sigwatch("events", "--state", daemon.state, "--format", "csv").stdout) == guarded
    labelled = sigwatch("label", "-m", "odd.safetensors", "-f", "csv", "a.wav", cwd=daemon.folder)
    assert labels_in(labelled.stdout) == guarded
