"""One site on several hosts that share no disk. The tests are its story, and run in order."""

import re
import shutil
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile as sf

import sigwatch
from sigwatch_nodes.wire.keys import read_key
from support.daemon import Listener
from support.hosts import Network
from support.radios import Dongle, as_cu8
from support.sounds import scene
from support.taught import RATE_HZ, knocks
from support.transmitters import DEVICES, band

PARTITION_S = 20
SCENE = scene([(1, "beep"), (2, "beep"), (3, "beep"), (9, "sweep")], 14, RATE_HZ)
RADIO_RATE_HZ = 250e3
CONFIG = """
hub = "tcp://{address}:9752"
pub = "tcp://{address}:9751"
training = {{ folder = "tagged", nice = 0 }}
sources.garden = {{ input = "loop:scene.wav", model = "toy.safetensors", remote = true }}
sources.attic = {{ input = "rtl_tcp://127.0.0.1:{port}", remote = true }}
sources.cellar = {{ input = "loop:scene.wav", remote = true }}
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory, toy_model):
    with Network(tmp_path_factory.mktemp("site")) as network:
        names = ("hub", "garden", "attic", "first", "second", "stranger")
        hub, garden, attic, first, second, stranger = hosts = [network.host(name) for name in names]
        hub.sigwatch("keys", "init", "hub.key")
        members = "--sensor garden --sensor attic --worker pool --subscriber screen"
        former = "--sensor old-sensor --worker old-worker --subscriber old-screen"
        hub.sigwatch("keys", "add", "hub.key", *members.split(), *former.split())
        hub.sigwatch("keys", "remove", "hub.key", *former.split())
        keys = {garden: ["garden"], attic: ["attic"], first: ["pool"], second: ["pool"]}
        for host, held in (keys | {stranger: ["old-sensor", "old-worker", "garden"]}).items():
            for name in held:
                shutil.copy(hub.folder / f"{name}.key", host.folder)

        shutil.copy(toy_model, hub.folder / "toy.safetensors")
        for host in (garden, stranger):
            sf.write(host.folder / "scene.wav", SCENE, RATE_HZ, "FLOAT")
        with attic.entered():
            on_air = band([(next(iter(DEVICES)), 0.3, 0.2, 40e3)], 4, RADIO_RATE_HZ)
            dongle = network.enter_context(Dongle(as_cu8(on_air), RADIO_RATE_HZ))
        for host in hosts:
            (host.folder / "site.toml").write_text(CONFIG.format(address=hub.address, port=dongle.port))
        with second.entered():
            screens = [
                network.enter_context(
                    Listener(f"tcp://{hub.address}:9751", read_key(hub.folder / name, "subscriber", "sensor"))
                )
                for name in ("screen.key", "old-screen.key", "garden.key")
            ]

        joining = ("--hub", f"tcp://{hub.address}:9752", "--key", "pool.key")
        sensors = {  # The publisher comes last.
            name: host.start("acquire", "site.toml", "--source", name, "--key", f"{name}.key")
            for name, host in (("garden", garden), ("attic", attic))
        }
        doomed = first.start("analyse", *joining)
        publisher = hub.start("publish", "site.toml", "--key", "hub.key")
        publisher.wait_for(lambda: publisher.metric("sigwatch_analysers") == 1)
        second.start("analyse", *joining)
        for name in sensors:
            publisher.wait_for_windows(source=name)
        yield SimpleNamespace(
            publisher=publisher,
            sensors=sensors,
            doomed=doomed,
            stranger=stranger,
            spare=first,
            joining=joining,
            screens=screens,
        )


def n_windows(site, source):
    return site.publisher.metric("sigwatch_windows_total", source=source)


def test_a_sensor_sends_each_sample_once_and_iq_as_it_was_received(site):
    for name, bytes_per_window in (("garden", 4 * 22_016), ("attic", 2 * 48_000)):
        site.publisher.wait_for(lambda name=name: site.publisher.source(name)["lag_s"] < 0.5)
        host, n_before = site.sensors[name].host, n_windows(site, name)
        sent_before = host.bytes_sent()
        site.publisher.wait_for_windows(5, source=name)
        n_bytes = host.bytes_sent() - sent_before
        assert n_bytes < 1.15 * bytes_per_window * (n_windows(site, name) - n_before + 1)


def test_killing_an_analyser_and_cutting_off_the_sensors_lose_nothing(site, toy_model):
    publisher = site.publisher
    publisher.wait_for(lambda: publisher.metric("sigwatch_analysers") == 2)
    site.doomed.process.send_signal(signal.SIGSTOP)  # So that it dies with a window in its hands.
    publisher.wait_for(lambda: publisher.metric("sigwatch_lag_seconds") > 1)
    site.doomed.stop(signal.SIGKILL)
    publisher.wait_for(lambda: publisher.metric("sigwatch_analysers") == 1)

    publisher.wait_for(lambda: publisher.metric("sigwatch_events_open", source="garden", label="beep"))
    n_before = n_windows(site, "garden")
    for sensor in site.sensors.values():
        sensor.host.cut_off()
    time.sleep(PARTITION_S)
    assert publisher.source("garden")["problem"] == "its acquirer is out of reach"
    for sensor in site.sensors.values():
        sensor.host.plug_in()
    publisher.wait_for(lambda: n_windows(site, "garden") > n_before + PARTITION_S)
    publisher.wait_for(lambda: publisher.source("attic")["state"] == "up")
    publisher.wait_for(lambda: publisher.metric("sigwatch_lag_seconds") < 2)

    assert publisher.metric("sigwatch_windows_dropped_total") == 0
    for name in site.sensors:
        sequences = [window["sequence"] for window in site.screens[0]["window"] if window["source"] == name]
        assert sequences == list(range(sequences[0], sequences[-1] + 1))
    heard = sorted(
        (e["start_s"], e["end_s"], e["label"]) for e in publisher.events if e["source"] == "garden"
    )
    whole = np.tile(SCENE, int(n_windows(site, "garden")) // 14 + 2)
    expected = sigwatch.load(toy_model).label(whole, rate_hz=RATE_HZ).events[: len(heard)]
    assert len(heard) >= 3
    assert [label for *_, label in heard] == [event.label for event in expected]
    np.testing.assert_allclose(
        [times for *times, _ in heard], [[e.start_s, e.end_s] for e in expected], atol=0.05
    )


def test_a_sensor_stays_small_through_all_that(site):
    for sensor in site.sensors.values():
        process = Path("/proc", str(sensor.process.pid))
        assert not re.search("numba|llvmlite|safetensors", (process / "maps").read_text())
        assert int(re.search(r"VmHWM:\s+(\d+)", (process / "status").read_text())[1]) * 1024 < 100e6


def test_a_node_whose_key_is_not_on_the_list_gets_nothing_in_or_out(site):
    publisher, hub = site.publisher, site.joining[:2]
    (site.stranger.folder / "open.toml").write_text("trusted_network = true")
    strangers = [
        site.stranger.start("acquire", "site.toml", "--source", "cellar", "--key", "old-sensor.key"),
        site.stranger.start("analyse", *hub, "--key", "old-worker.key"),
        keyless := site.stranger.start("analyse", "open.toml", *hub),
    ]
    for node in strangers:
        node.wait_for(lambda node=node: ("hangs up" if node is keyless else "refuses this key") in node.log)
        assert "running" not in node.log  # It was sent no model.
        node.stop()
    assert (publisher.source("cellar")["signal"], n_windows(site, "cellar")) == (None, 0)
    assert publisher.metric("sigwatch_analysers") == 1
    assert publisher.metric("sigwatch_connections_refused_total") >= 4
    assert [len(screen["window"]) > 0 for screen in site.screens] == [True, False, False]


def test_a_train_node_gets_the_recordings_and_gives_back_a_model(site):
    publisher, node = site.publisher, site.spare.start("train", *site.joining)
    publisher.wait_for(lambda: "a train node is free" in publisher.log)
    (folder := publisher.host.folder / "tagged" / "knock").mkdir(parents=True)
    for n in range(4):
        sf.write(folder / f"{n}.flac", knocks(np.random.default_rng(n)), RATE_HZ)
    model = next(
        each for each in publisher.get("/api/v1/models").json()["models"] if "garden" in each["sources"]
    )
    with publisher.host.entered():
        publisher.http.post(f"{publisher.url}/api/v1/models/{model['model']}/train").raise_for_status()
    publisher.wait_for(lambda: "knock" in publisher.source("garden")["classes"], 240)
    publisher.wait_for_windows(2, source="garden")
    assert "training on" in node.log
    assert "was lost" not in publisher.log
    node.wait_for(lambda: not any((node.host.folder / "tmp").iterdir()))
    assert publisher.metric("sigwatch_windows_dropped_total") == 0
