"""History, clips and outputs as a user meets them: through ``sigwatch run``."""

import json
import os
import signal

import numpy as np
import pytest
import soundfile

from support.daemon import Daemon, sigwatch
from support.disks import fill, small_disk
from support.services import Subscriber, eventually, free_port
from support.sounds import scene

RATE = 16_000


@pytest.fixture
def configure(tmp_path, toy_model):
    """Writes a configuration whose one source plays a beep at 4 s and a sweep at 10 s."""
    soundfile.write(tmp_path / "room.wav", scene([(4, "beep"), (10, "sweep")], 16, RATE), RATE, "FLOAT")
    soundfile.write(tmp_path / "short.wav", scene([(0.5, "beep")], 6, RATE), RATE)

    def write(source, rest):
        path = tmp_path / "sigwatch.toml"
        path.write_text(f'[sources.room]\ninput = "{source}"\nmodel = "{toy_model}"\n{rest}')
        return path

    return write


def webhook(url):
    return f'[[outputs]]\ntype = "webhook"\nurl = "{url}"\nstates = ["finished"]\n'


def history(state):
    return [
        json.loads(line) for line in sigwatch("events", "--state", state, "-f", "jsonl").stdout.splitlines()
    ]


def test_stdout_mqtt_a_webhook_and_the_history_agree_and_clips_hold_the_sound(
    configure, tmp_path, broker, receiver, toy_model
):
    mqtt = f'[[outputs]]\ntype = "mqtt"\nurl = "mqtt://127.0.0.1:{broker.port}"\n'
    config = configure(
        f"file:{tmp_path}/room.wav", f"[clips]\nmin_free_mb = 0\n{mqtt}{webhook(receiver.url)}"
    )
    with Subscriber(broker.port) as home, Daemon(tmp_path, config) as daemon:
        assert daemon.wait() == 0
        eventually(lambda: home.latest.get("sigwatch/status") == "offline")
    stored = history(daemon.state)
    clips = [event.pop("clip") for event in stored]
    assert [event["label"] for event in stored] == ["beep", "sweep"]
    assert (
        stored == daemon.events == receiver.accepted == [e for e in home.events if e["state"] == "finished"]
    )

    labelled = sigwatch("label", "--model", toy_model, "-f", "jsonl", *clips).stdout.splitlines()
    for event, line in zip(stored, labelled, strict=True):
        [again] = json.loads(line)["events"]
        assert again["label"] == event["label"]
        np.testing.assert_allclose(again["start_s"], 2, atol=0.3)


def test_a_backlog_outlasts_a_killed_publisher_and_a_reload(configure, tmp_path, receiver):
    source = f"loop:{tmp_path}/short.wav"
    config = configure(source, webhook(f"http://127.0.0.1:{free_port()}/hush"))
    with Daemon(tmp_path, config, "--no-clips") as daemon:
        first = daemon.wait_for(lambda: daemon.events)[0]
        daemon.wait_for(lambda: daemon.metric("sigwatch_output_failures_total"))
        os.kill(daemon.pids()["publish"], signal.SIGKILL)
        daemon.wait_for(lambda: daemon.metric("sigwatch_node_restarts_total", node="publish"))
        configure(source, webhook(f"{receiver.url}/hush"))
        daemon.process.send_signal(signal.SIGHUP)
        assert daemon.wait_for(lambda: receiver.accepted)[0] == first
    assert sorted(e["id"] for e in receiver.accepted) == sorted(e["id"] for e in history(daemon.state))
    assert "output webhook is failing: Connection refused" in daemon.log
    assert "hush" not in daemon.log
    assert not (daemon.state / "clips").exists()


def test_the_daemon_starts_detects_and_tells_on_a_full_disk(configure, tmp_path, receiver):
    config = configure(f"loop:{tmp_path}/short.wav", webhook(receiver.url))
    with small_disk(tmp_path / "disk") as disk:
        filler = fill(disk)
        with Daemon(tmp_path, config, state=disk / "state") as daemon:
            first = daemon.wait_for(lambda: receiver.accepted)[0]
            metric = daemon.metrics()
            assert metric("sigwatch_detections_total", label="beep") >= 1
            assert metric("sigwatch_history_waiting_events") >= 1
            assert metric("sigwatch_disk_free_bytes") == 0
            filler.unlink()
        assert history(daemon.state)[0] == first
        assert (daemon.process.returncode, "Traceback" in daemon.log) == (0, False)
