"""A daemon with a token and TLS, as a script, a browser and Prometheus meet it."""

import json
import ssl
import subprocess
import time

import httpx
import pytest
import soundfile as sf
from starlette.requests import Request
from starlette.responses import Response

from sigwatch.errors import UsageError
from sigwatch_nodes.config.tls import TlsConfig, check_tls
from sigwatch_nodes.web import gate
from support import monitoring
from support.browser import chromium
from support.daemon import Daemon
from support.services import DEADLINE_S, Service, eventually, free_port, program
from support.sounds import scene

TOKEN = "open sesame"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory, toy_model, certificate):
    folder = tmp_path_factory.mktemp("guarded")
    sf.write(folder / "room.wav", scene([], 4, 16_000), 16_000)
    (folder / "key.pem").symlink_to(certificate[1])
    (folder / "a.toml").write_text(
        f'tls = {{ certificate = "{certificate[0]}", key = "key.pem" }}\n'
        f'sources.room = {{ input = "loop:room.wav", model = "{toy_model}" }}'
    )
    with Daemon(folder, folder / "a.toml", env={"SIGWATCH_TOKEN": TOKEN}) as daemon:
        daemon.http.close()
        trust = ssl.create_default_context(cafile=certificate[0])
        daemon.http = httpx.Client(base_url=daemon.url, verify=trust, timeout=DEADLINE_S, trust_env=False)
        yield daemon


def test_every_route_of_the_api_needs_the_token(guarded):
    assert guarded.url.startswith("https://")
    routes = guarded.http.get("/api/v1/", headers={"Authorization": f"Bearer {TOKEN}"}).json()["routes"]
    for route in [*routes, "GET /metrics"]:
        for headers in ({}, {"Authorization": "Bearer open"}):
            assert guarded.http.request(*route.split(), headers=headers).status_code == 401, route


def test_a_cookie_stands_for_the_token_but_not_for_another_site(guarded):
    cookie = guarded.http.post("/api/v1/session", headers={"Authorization": f"Bearer {TOKEN}"})
    assert {"HttpOnly", "SameSite=strict", "Secure"} <= set(cookie.headers["set-cookie"].split("; "))
    assert guarded.http.get("/api/v1/status").status_code == 200
    assert guarded.http.get("/api/v1/status", headers={"Origin": "https://example.org"}).status_code == 403
    guarded.http.delete("/api/v1/session")
    assert guarded.http.get("/api/v1/status").status_code == 401


def test_a_cookie_ends_with_its_time_and_its_token(monkeypatch):
    def request(cookie):
        headers = [(b"cookie", cookie.encode("latin-1"))]
        return Request({"type": "http", "scheme": "http", "headers": headers})

    token, response = gate.Token(TOKEN), Response()
    token.sign_in(request(""), response)
    cookie = response.headers["set-cookie"].partition(";")[0]
    assert gate.Token(TOKEN).is_shown_in(request(cookie))
    assert not gate.Token("another").is_shown_in(request(cookie))
    for altered in (cookie.replace("=", "=9"), cookie.replace("=", "=é"), cookie[:-1] + "é"):
        assert not token.is_shown_in(request(altered))
    later_s = time.time() + gate.SESSION_S + 1
    monkeypatch.setattr(gate.time, "time", lambda: later_s)
    assert not token.is_shown_in(request(cookie))


def test_prometheus_scrapes_with_the_token(guarded, certificate, tmp_path):
    job = {
        "job_name": "sigwatch",
        "scrape_interval": "1s",
        "scheme": "https",
        "tls_config": {"ca_file": certificate[0]},
        "authorization": {"credentials": TOKEN},
        "static_configs": [{"targets": [guarded.url.removeprefix("https://")]}],
    }
    (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    port = free_port()
    command = [
        program("prometheus", "prometheus"),
        f"--config.file={tmp_path / 'prometheus.yml'}",
        f"--storage.tsdb.path={tmp_path / 'series'}",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    with Service(command, port, tmp_path / "log") as server:
        assert eventually(lambda: any(monitoring.values(server, "sigwatch_windows_total")))


def test_a_browser_signs_in_and_out(guarded):
    with chromium("--ignore-certificate-errors") as browser:
        browser.open(guarded.url)
        browser.type("[name=token]", "open\n")
        browser.wait_for("[role=alert]", "not this daemon's token")
        browser.type("[name=token]", " sesame\n")
        browser.wait_for(".source h2", "room")
        browser.click("#sign-out")
        browser.wait_for(".sign-in")


def test_files_that_cannot_serve_tls_are_named(certificate, tmp_path):
    pem, key = certificate
    locked = str(tmp_path / "locked.pem")
    subprocess.run(
        ["openssl", "pkey", "-in", key, "-aes128", "-passout", "pass:word", "-out", locked], check=True
    )
    for wrong, complaint in [
        (pem, "not a matching pair"),
        (f"{key}.gone", "No such file"),
        (locked, "encrypted"),
    ]:
        with pytest.raises(UsageError, match=complaint):
            check_tls(TlsConfig(certificate=pem, key=wrong))
