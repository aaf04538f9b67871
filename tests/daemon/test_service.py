"""The daemon as a service: HTTP, signals, systemd, and a second daemon."""

import os
import re
import signal
import socket
import threading
from pathlib import Path

import pytest
import soundfile as sf

from sigwatch_nodes import spool
from sigwatch_nodes.config.schema import Config
from sigwatch_nodes.control import Orders
from sigwatch_nodes.history.reader import Query, read_events
from sigwatch_nodes.supervise import lifeline
from support.daemon import Daemon, is_alive, sigwatch
from support.services import Receiver, eventually
from support.sounds import scene

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def service(tmp_path_factory, toy_model):
    """Two loops of one sound that never pauses, with different rules, and a loop whose file is missing."""
    folder = tmp_path_factory.mktemp("service")
    sf.write(folder / "beep.wav", scene([(0, "beep")], 1.5, 16_000), 16_000)
    text = "analysers = 1\n" + "".join(
        f'[sources.{name}]\ninput = "loop:{file}.wav"\nmodel = "{toy_model}"\n{more}\n'
        for name, file, more in [
            ("absent", "absent", ""),
            ("patient", "beep", "classes.beep.min_duration_s = 3600"),
            ("keen", "beep", ""),
        ]
    )
    (folder / "a.toml").write_text(text)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0sigwatch-test-{os.getpid()}")
        systemd.settimeout(120)
        with Daemon(
            folder, folder / "a.toml", env={"NOTIFY_SOCKET": f"@sigwatch-test-{os.getpid()}"}
        ) as daemon:
            daemon.folder, daemon.config_text, daemon.notified = folder, text, set()
            while not {b"READY=1", b"WATCHDOG=1"} <= daemon.notified:
                daemon.notified.add(systemd.recv(100))
            daemon.analysers_when_ready = daemon.metric("sigwatch_analysers", device="cpu")
            daemon.wait_for_windows(source="keen")
            yield daemon


def test_systemd_is_told_once_an_analyser_is_ready(service):
    assert (service.notified, service.analysers_when_ready) == ({b"READY=1", b"WATCHDOG=1"}, 1)


def test_a_source_that_is_absent_holds_up_no_other_and_is_taken_up_when_it_comes(service):
    service.wait_for(lambda: service.get("/healthz").json() == {"health": "degraded"})
    assert "absent.wav: No such file" in service.source("absent")["problem"]
    assert service.metric("sigwatch_detections_total", source="absent", label="sweep") == 0
    os.link(service.folder / "beep.wav", service.folder / "absent.wav")
    service.wait_for(lambda: service.get("/healthz").json() == {"health": "ok"})
    assert service.log.count("absent is down") == 1


def test_a_minimum_duration_holds_for_its_source_alone(service):
    service.wait_for(lambda: service.metric("sigwatch_detections_total", source="keen", label="beep"))
    service.wait_for(lambda: (service.metric("sigwatch_score", source="patient", label="beep") or 0) > 0.5)
    assert service.metric("sigwatch_detections_total", source="patient") == 0


def test_the_metrics_are_those_documented(service):
    served = set(re.findall(r"^# TYPE (sigwatch_\w+ \w+)", service.get("/metrics").text, re.MULTILINE))
    rows = re.findall(r"^\| `(sigwatch_\w+)` \| (\w+)", (DOCS / "metrics.md").read_text(), re.MULTILINE)
    elsewhere = (DOCS / "history.md").read_text() + (DOCS / "outputs.md").read_text()
    own = {metric for metric in served if f"`{metric.split()[0]}`" not in elsewhere}
    assert own <= {" ".join(row) for row in rows} <= served


def test_only_analysers_load_numba_and_with_one_thread(service):
    maps = {name: Path(f"/proc/{pid}/maps").read_text() for name, pid in service.pids().items()}
    maps["supervisor"] = Path(f"/proc/{service.process.pid}/maps").read_text()
    assert [name for name, text in maps.items() if "llvmlite" in text] == ["analyse-1"]
    assert b"OPENBLAS_NUM_THREADS=1\0" in Path(f"/proc/{service.pids()['analyse-1']}/environ").read_bytes()


def test_a_web_page_cannot_reach_the_api_under_a_name_of_its_own(service):
    assert service.get("/api/v1/status", headers={"Host": "example.org"}).status_code == 403
    assert service.get("/api/v1/", headers={"Host": "localhost:9750"}).status_code == 200
    assert "<title>sigwatch" in service.get("/").text


def test_a_second_daemon_is_refused_on_the_same_folder_or_port(service, tmp_path):
    port = service.url.removeprefix("http://")
    for flags, complaint in [
        (["--state", service.state, "--listen", "127.0.0.1:0"], "another sigwatch is using the state folder"),
        (["--state", tmp_path, "--listen", port], f"cannot listen on {port} (Address already in use)"),
    ]:
        result = sigwatch("run", service.folder / "a.toml", *flags)
        assert (result.returncode, result.stderr.count("\n")) == (2, 1)
        assert complaint in result.stderr
    service.wait_for_windows(source="keen")


def test_sighup_reloads_and_a_bad_file_leaves_the_old_one_even_for_a_restarted_node(service):
    def reload(text):
        (service.folder / "a.toml").write_text(service.config_text + text)
        service.process.send_signal(signal.SIGHUP)

    def threshold():
        return service.metric("sigwatch_threshold", source="keen", label="beep")

    pids = service.pids()
    with Receiver() as webhook:
        reload(f'classes.beep.threshold = 0.61\n[[outputs]]\ntype = "webhook"\nurl = "{webhook.url}"')
        service.wait_for(lambda: threshold() == 0.61)
        reload("classes.bep.threshold = 0.7")
        service.wait_for(lambda: service.metric("sigwatch_config_last_reload_successful") == 0)
        service.wait_for(lambda: "has no class 'bep'" in service.log)
        assert service.pids() == pids

        os.kill(pids["publish"], signal.SIGKILL)
        service.wait_for(lambda: service.metric("sigwatch_node_restarts_total", node="publish") == 1)
        assert threshold() == 0.61
        service.wait_for(lambda: webhook.accepted)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["SIGTERM", "SIGKILL"])
def test_stopping_finishes_open_events_and_leaves_no_process(tmp_path, toy_model, write_scene, how):
    flags = ["--source", f"loop:{write_scene('a', [(0, 'beep')], 1.5)}", "--model", toy_model]
    with Daemon(tmp_path, *flags, env={"SIGWATCH_TOKEN": "open sesame"}) as daemon:
        for headers in ({}, {"Authorization": "Bearer wrong"}):
            assert daemon.get("/metrics", headers=headers).status_code == 401
        assert "health" in daemon.get("/healthz").json()
        daemon.http.headers["Authorization"] = "Bearer open sesame"

        daemon.wait_for(lambda: daemon.metric("sigwatch_events_open", label="beep"))
        pids = daemon.pids()
        os.kill(pids["analyse-1"], signal.SIGSTOP)
        assert daemon.stop(how) == (0 if how == signal.SIGTERM else -how)
    eventually(lambda: not any(map(is_alive, pids.values())))
    stored = [entry.record for entry in read_events(daemon.state, Query())]
    assert [(record.state, record.interrupted) for record in stored] == [("finished", False)]
    assert [event["id"] for event in daemon.events] == [stored[0].id]
    assert "Traceback" not in daemon.log


def test_a_blocked_stdout_holds_nothing_up_and_counts_what_it_drops(monkeypatch):
    monkeypatch.setattr(spool, "MAX_BYTES", 200_000)
    reader, writer = os.pipe()
    out = spool.Spool(writer)
    for _ in range(1000):
        out.write(bytes(1000))
    assert out.congested
    with os.fdopen(reader, "rb") as pipe:
        threading.Thread(target=lambda: out.drain(60) and os.close(writer)).start()
        assert len(pipe.read()) == 1000 * (1000 - out.n_dropped) < 400_000


def test_a_node_whose_main_loop_is_stuck_says_so_though_its_process_runs(monkeypatch):
    monkeypatch.setattr(lifeline, "STUCK_S", 1.0)
    ours, theirs = socket.socketpair()
    ours.sendall(lifeline.pack_orders(Orders(config=Config())))
    node = lifeline.Lifeline(theirs, on_orphaned=lambda: None)
    assert node.keep_going()
    with ours, ours.makefile("rb") as pulses:
        assert any(b'"within_s":0.0' in pulse for pulse in pulses)
    eventually(lambda: not node.keep_going())
