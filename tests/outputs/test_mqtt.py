"""MQTT, against a real Mosquitto."""

import json
import logging
import os
import re
import socket
import subprocess
import sys

from hypothesis import given
from hypothesis import strategies as st

from sigwatch_nodes.outputs.dispatcher import SourceInfo
from sigwatch_nodes.outputs.topics import identifier, level
from support.services import Subscriber, eventually, mosquitto, program

DOG = "sigwatch/porch/dog/state"


def mqtt(broker, **settings):
    return {"type": "mqtt", "url": f"mqtt://127.0.0.1:{broker.port}", **settings}


def sensors(subscriber):
    """What Home Assistant would have discovered, by device and name."""
    pattern = r"homeassistant/binary_sensor/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config"
    found = [
        json.loads(text) for topic, text in subscriber.latest.items() if re.fullmatch(pattern, topic) and text
    ]
    return {(sensor["device"]["name"], sensor["name"]): sensor for sensor in found}


def shown(subscriber, device, name):
    """The state that Home Assistant would show, following the sensor's own description."""
    sensor, latest = sensors(subscriber).get((device, name)), subscriber.latest
    if sensor is None:
        return None
    available = all(latest.get(each["topic"]) == "online" for each in sensor["availability"])
    return latest.get(sensor["state_topic"]) if available else "unavailable"


def test_a_sensor_follows_its_events_its_source_and_the_daemon(publisher, broker):
    p = publisher(mqtt(broker))
    with Subscriber(broker.port) as home:

        def becomes(state):
            eventually(lambda: shown(home, "porch", "crying baby") == state)

        becomes("unavailable")
        p.outputs.set_source_up("porch", True)
        becomes("OFF")
        record = p.start("crying_baby")
        becomes("ON")
        sensor = sensors(home)["porch", "crying baby"]
        assert home.latest[sensor["json_attributes_topic"]] == record.to_json().decode()
        assert (sensor["device_class"], sensor["availability_mode"]) == ("sound", "all")
        p.finish(record)
        becomes("OFF")
        assert shown(home, "roof", "remote") == "unavailable"
        assert len({each["unique_id"] for each in sensors(home).values()}) == 3
        p.outputs.close()
        becomes("unavailable")


def test_a_late_subscriber_gets_sensors_and_states_but_no_old_events(publisher, broker):
    p = publisher(mqtt(broker))
    p.outputs.set_source_up("porch", True)
    p.start()
    eventually(lambda: p.metric("delivered_total", "mqtt"))
    with Subscriber(broker.port) as late:
        eventually(lambda: shown(late, "porch", "dog") == "ON")
        p.outputs.close()
        eventually(lambda: late.latest["sigwatch/status"] == "offline")
        assert late.events == []


def test_the_broker_says_offline_when_the_process_dies(broker):
    script = f"""
import os
from sigwatch_nodes.outputs.config import MqttConfig
from sigwatch_nodes.outputs.mqtt import MqttSink
config = MqttConfig(url="mqtt://127.0.0.1:{broker.port}")
sink = MqttSink(config, config.access(), bool)
sink.maintain({{}})
os._exit(0)
"""
    with Subscriber(broker.port) as home:
        subprocess.run([sys.executable, "-c", script], check=True)
        eventually(lambda: home.on("sigwatch/status") == ["online", "offline"])


def test_a_sensor_is_on_until_the_last_of_overlapping_events_ends_and_ignores_stale_ones(publisher, broker):
    with Subscriber(broker.port) as home:
        p = publisher(mqtt(broker))
        p.finish(p.start(age_s=3600))
        first, second = p.start(), p.start()
        p.finish(first)
        p.finish(second)
        eventually(lambda: len(home.on(DOG)) == 3)
        heard = [text if topic == DOG else "event" for topic, text in home.messages if "/porch/dog/" in topic]
        assert heard == ["OFF", "event", "event", "event", "ON", "event", "event", "event", "OFF"]


def test_an_outage_loses_no_event_and_the_new_broker_learns_everything(publisher, broker, monkeypatch):
    p = publisher(mqtt(broker))
    p.outputs.set_source_up("porch", True)
    running = p.start()
    eventually(lambda: p.metric("delivered_total", "mqtt"))
    monkeypatch.setattr("sigwatch_nodes.outputs.courier.MAX_BACKOFF_S", 3600)
    monkeypatch.setattr("sigwatch_nodes.outputs.courier.FIRST_BACKOFF_S", 3600)
    p.start("remote", "roof")
    eventually(lambda: p.metric("delivered_total", "mqtt") == 2)
    broker.stop()
    missed = [p.finish(p.start("crying_baby")).id for _ in range(5)]
    eventually(lambda: p.metric("up", "mqtt") == 0)
    broker.start()
    with Subscriber(broker.port) as home:
        p.configure(mqtt(broker))  # ends the backoff, now that someone listens
        eventually(lambda: len(home.events) == 10)
        assert [event["id"] for event in home.events[::2]] == missed
        assert shown(home, "porch", "dog") == "ON"
        p.finish(running)
        eventually(lambda: shown(home, "porch", "dog") == "OFF")


def test_a_sensor_is_not_left_on_when_the_end_of_its_event_is_dropped(publisher, broker):
    p = publisher(mqtt(broker, max_backlog=1))
    record = p.start()
    eventually(lambda: p.metric("delivered_total", "mqtt"))
    broker.stop()
    p.finish(record)
    p.start("remote", "roof")
    broker.start()
    with Subscriber(broker.port) as home:
        assert eventually(lambda: home.on(DOG)) == ["OFF"]


def test_sensors_that_have_gone_are_removed_but_not_those_of_another_daemon(publisher, broker, tmp_path):
    def only(*labels, source="porch"):
        return {source: SourceInfo("audio", labels)}

    with Subscriber(broker.port) as home:
        publisher(mqtt(broker, topic="barn"), state=tmp_path / "barn", sources=only("cow", source="barn"))
        p = publisher(mqtt(broker), sources=only("dog", "cat", "owl"))
        eventually(lambda: len(sensors(home)) == 4)
        p.configure(mqtt(broker), sources=only("dog", "cat"))
        eventually(lambda: len(sensors(home)) == 3)
        p.outputs.close()
        p = publisher(mqtt(broker), sources=only("dog"))
        eventually(lambda: sensors(home).keys() == {("porch", "dog"), ("barn", "cow")})
        p.configure(mqtt(broker, home_assistant=False), sources=only("dog"))
        eventually(lambda: sensors(home).keys() == {("barn", "cow")})


def test_topics_without_home_assistant_for_a_label_that_looks_like_wildcards(publisher, broker):
    with Subscriber(broker.port) as home:
        label = "a/#+\n<b>犬"
        sources = {"porch": SourceInfo("audio", (label, "dog"))}
        publisher(mqtt(broker, home_assistant=False, topic="x/y", labels=[label]), sources=sources).start(
            label
        )
        assert eventually(lambda: home.events)[0]["label"] == label
        stem = "x/y/porch/a%2F%23%2B%0A<b>犬"
        assert home.latest.keys() == {"x/y/status", "x/y/porch/status", f"{stem}/state", f"{stem}/event"}


@given(st.lists(st.text("a_ /%2F#+\0é"), min_size=2, max_size=2, unique=True))
def test_different_names_never_share_a_topic_or_an_identifier(names):
    first, second = names
    assert level(first) != level(second)
    assert not set(level(first)) & set("/+#\0")
    assert identifier(first, second) != identifier(second, first)
    assert re.fullmatch(r"[a-zA-Z0-9_-]+", identifier(first, second))


def test_a_password_over_tls(publisher, tmp_path, certificate, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    users, (pem, key) = tmp_path / "users", certificate
    subprocess.run([program("mosquitto_passwd", "mosquitto"), "-b", "-c", users, "me", "hush1"], check=True)
    with mosquitto(tmp_path, f"certfile {pem}", f"keyfile {key}", f"password_file {users}") as broker:
        login = {"url": f"mqtts://127.0.0.1:{broker.port}", "username": "me", "password": {"env": "PASSWORD"}}
        monkeypatch.setenv("PASSWORD", "hush2")
        p = publisher(mqtt(broker, **login, name="doubting"), mqtt(broker, **login, ca_file=pem))
        p.start()
        eventually(lambda: "doubting is failing: its certificate is not trusted" in caplog.text)
        eventually(
            lambda: "mqtt is failing: the broker refused the connection (Not authorized)" in caplog.text
        )
        monkeypatch.setenv("PASSWORD", "hush1")
        p.configure(mqtt(broker, **login, ca_file=pem))
        eventually(lambda: p.metric("delivered_total", "mqtt"))
    assert "hush" not in caplog.text


def test_a_broker_that_never_answers_times_out_and_leaks_no_sockets(publisher, caplog, monkeypatch):
    monkeypatch.setattr("sigwatch_nodes.outputs.courier.MAX_BACKOFF_S", 0.01)
    monkeypatch.setattr("sigwatch_nodes.outputs.broker.POLL_S", 0.01)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        p = publisher({"type": "mqtt", "url": f"mqtt://127.0.0.1:{mute.getsockname()[1]}", "timeout_s": 0.01})
        eventually(lambda: p.metric("failures_total", "mqtt"))
        open_files = len(os.listdir("/dev/fd"))  # noqa: PTH208
        eventually(lambda: p.metric("failures_total", "mqtt") > 20)
        assert len(os.listdir("/dev/fd")) <= open_files + 4  # noqa: PTH208
    assert "no answer within timeout_s" in caplog.text
