"""Real servers on free loopback ports, and clients that note what reaches them."""

import getpass
import json
import os
import shutil
import socket
import ssl
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

DEADLINE_S = 60


def eventually(condition, deadline_s=DEADLINE_S):
    """The first true value of `condition()`."""
    give_up = time.monotonic() + deadline_s
    while not (value := condition()):
        assert time.monotonic() < give_up, f"still false after {deadline_s} s"
        time.sleep(0.02)
    return value


def program(name, package):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        pytest.skip(f"needs {name}, from the Debian package {package}")
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Service:
    """A server process that can be stopped and started again on the same port."""

    def __init__(self, command, port, log):
        self.port, self.log, self._command = port, log, command
        self.start()

    def start(self):
        with self.log.open("a") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log)
        try:
            eventually(self._listens)
        except BaseException:
            self.stop()
            raise

    def stop(self):
        self._process.kill()
        self._process.wait()

    def _listens(self):
        assert self._process.poll() is None, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


def mosquitto(folder, *settings):
    """A broker that keeps nothing when it is stopped."""
    port = free_port()
    config = folder / f"mosquitto-{port}.conf"
    lines = [f"user {getpass.getuser()}", "set_tcp_nodelay true", f"listener {port} 127.0.0.1"]
    config.write_text("\n".join([*lines, *(settings or ["allow_anonymous true"]), ""]))
    return Service([program("mosquitto", "mosquitto"), "-c", config], port, config.with_suffix(".log"))


class Subscriber:
    """Notes every message on a broker, as ``(topic, text)``. It is subscribed from the start."""

    def __init__(self, port):
        self.messages = []
        subscribed = threading.Event()
        self._client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        self._client.on_connect = lambda client, *_: client.subscribe("#", qos=1)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = lambda _, __, m: self.messages.append((m.topic, m.payload.decode()))
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        assert subscribed.wait(DEADLINE_S)

    @property
    def latest(self):
        return dict(list(self.messages))

    @property
    def events(self):
        return [json.loads(text) for topic, text in list(self.messages) if topic.endswith("/event")]

    def on(self, topic):
        return [text for heard, text in list(self.messages) if heard == topic]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()


class Post(NamedTuple):
    path: str
    headers: dict
    body: dict
    status: int
    time_s: float


class Receiver:
    """A web server that notes what is posted. It answers with `answers` in turn, and then with `status`."""

    def __init__(self, certificate=None):
        self.posts, self.answers, self.status = [], [], 204
        self.answering = threading.Event()
        self.answering.set()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status = receiver.answers.pop(0) if receiver.answers else receiver.status
                receiver.posts.append(Post(self.path, dict(self.headers), body, status, time.monotonic()))
                receiver.answering.wait()
                self.send_response(status)
                self.send_header("Location", "/elsewhere")
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' if certificate else ''}://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    @property
    def accepted(self):
        return [post.body for post in list(self.posts) if post.status < 300]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()
