"""The walk-throughs, typed as they stand. Only addresses, folders and devices are replaced."""

import re
import shutil
import subprocess
import sys
from contextlib import ExitStack

import yaml

import sigwatch
from support.manual import ROOT, read_page
from support.monitoring import alertmanager, prometheus, values
from support.pulse import NullSink
from support.radios import Dongle, as_cu8
from support.services import Receiver, eventually
from support.transmitters import band


def spans(page, section, start):
    """The code within a section's sentences that begins so."""
    return [
        each.text for each in read_page(page).code("span", section=section) if each.text.startswith(start)
    ]


def test_watch_a_microphone(reader):
    devices, watch, history, watch_tuned = reader.steps("docs/microphone.md", "Walk-through")
    with NullSink() as room:
        assert "To watch one: sigwatch run --source mic:" in reader.run(devices, **room.env)
        with reader.start(watch, **room.env) as daemon:
            daemon.wait_for_windows()
            assert "<title>" in daemon.get("/").text
            room.play(reader.home / "beep.wav")
            heard = daemon.wait_for(lambda: daemon.events)[0]
        assert (daemon.wait(), heard["source"], heard["model"]) == (0, "mic", "esc10")
        assert heard["label"] in reader.run(history)
        assert list(reader.state.glob("clips/*/*.flac"))

        (config,) = read_page("docs/microphone.md").code("toml")
        (reader.home / "garden.toml").write_text(config.text)
        with reader.start(watch_tuned, **room.env) as daemon:
            daemon.wait_for_windows(source="garden")
            assert daemon.source("garden")["classes"]["dog"]["threshold"] == 0.9


def test_watch_433_mhz_and_teach_it_a_device(reader):
    def press(seed):
        return as_cu8(band([("stranger", 0.1, 0.4, 25e3 * seed - 40e3)], 1, seed=seed))

    _, watch = reader.steps("docs/radio.md", "Walk-through")
    with Dongle(press(0), 250e3) as dongle:
        watch = watch.replace("rtlsdr", f"rtl_tcp://127.0.0.1:{dongle.port}")
        with reader.start(watch) as daemon:
            heard = daemon.wait_for(lambda: daemon.events)[0]
    assert (heard["label"], round(heard["centre_hz"], -4)) == ("unknown", 433.88e6)

    (folder := reader.home / "captures" / "doorbell").mkdir(parents=True)
    for n in (1, 2):
        (folder / f"g00{n}_433.92M_250k.cu8").write_bytes(press(n))
    for step in reader.steps("docs/radio.md", "Teach it a device"):
        reader.run(step)
    assert len(list(reader.home.rglob("*.png"))) == 2
    (reader.home / "later_433.92M_250k.cu8").write_bytes(press(3))
    assert sigwatch.load(reader.home / "attic.safetensors").label(
        reader.home / "later_433.92M_250k.cu8"
    ).labels == ["doorbell"]


def test_teach_your_own_class(teacher):
    trained, labelled, _ = teacher.printed
    assert "False alarms in" in trained
    assert re.findall(r"beep|sweep", labelled) == ["beep", "sweep"]
    assert (teacher.home / "garden.explained.png").read_bytes().startswith(b"\x89PNG")


def test_alert_in_grafana_and_subscribe_from_python(teacher, tmp_path):
    """Docker and Grafana are not run: the servers that Compose would start are started from its files."""
    page, section = "docs/deploy.md", "Alert in Grafana"
    deploy = shutil.copytree(ROOT / "deploy", tmp_path / "deploy")
    services = yaml.safe_load((deploy / "compose.yaml").read_text())["services"]
    for command in spans(page, section, "docker compose"):
        assert {word for word in command.split()[3:] if word[0] != "-"} <= services.keys()

    (any_class,), (some_classes,) = spans(page, section, "label!="), spans(page, section, "label=~")
    rules = deploy / "prometheus/rules.yml"
    assert rules.read_text().count(any_class) == 2
    rules.write_text(rules.read_text().replace(any_class, some_classes.replace("dog", "sweep")))

    (watch,) = spans(page, section, "sigwatch run")
    (subscriber,) = read_page("docs/wire.md").code("python")
    with ExitStack() as stack:
        run = stack.enter_context
        room, pager = run(NullSink()), run(Receiver())
        daemon = run(teacher.start(f"{watch} --model house.safetensors", **room.env))
        alerts = run(alertmanager(deploy, tmp_path, pager))
        server = run(prometheus(deploy, tmp_path, daemon.url.removeprefix("http://"), alerts.port))
        program = subscriber.text.replace("tcp://127.0.0.1:9751", f"ipc://{teacher.state}/pub.sock")
        assert program != subscriber.text
        heard = tmp_path / "heard"
        listener = run(subprocess.Popen([sys.executable, "-uc", program], stdout=run(heard.open("w"))))
        stack.callback(listener.kill)

        daemon.wait_for_windows()
        room.play(teacher.home / "garden.wav")
        eventually(lambda: any(post.path == "/detections" for post in list(pager.posts)))
        assert values(server, "sigwatch_detections_total{label='beep'}") == [1]
        paged = [alert for post in list(pager.posts) for alert in post.body["alerts"]]
        assert {(each["labels"]["alertname"], each["labels"]["label"]) for each in paged} == {
            ("SigwatchDetected", "sweep")
        }
        eventually(lambda: "'label': 'sweep'" in heard.read_text())
