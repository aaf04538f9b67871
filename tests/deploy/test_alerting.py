"""From a sound in a room to an alert, through real servers that run the files in ``deploy``."""

import csv
import json
import re
import time
from contextlib import ExitStack

import pytest
import soundfile
import yaml

import sigwatch
from support.daemon import Daemon
from support.monitoring import alertmanager, ask, prometheus, values
from support.pulse import NullSink
from support.services import (
    DEADLINE_S,
    Receiver,
    Subscriber,
    eventually,
    mosquitto,
)

LABEL = "rooster"
GRAFANA_VARIABLES = {
    "$source": ".*",
    "$label": ".*",
    "$__range": "3h",
    "$__interval": "1m",
    "$__rate_interval": "1m",
}


@pytest.fixture
def clip(recordings, tmp_path):
    """A real clip that the bundled model knows well. What is tested here is the path, not the model."""
    with (recordings / "esc10/labels.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if (row["labels"], row["split"]) == (LABEL, "train")]
    model = sigwatch.load("esc10", device="cpu")
    best = max(
        (recordings / "esc10" / row["file"] for row in rows[:4]), key=lambda f: model.label(f).scores[LABEL]
    )
    soundfile.write(tmp_path / "clip.wav", *soundfile.read(best))
    return tmp_path / "clip.wav"


def dashboard_queries(deploy, instance):
    """As Grafana would send them. A variable's query becomes one that has data if the variable has values."""
    dashboard = json.loads((deploy / "grafana/dashboards/sigwatch.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", [])]
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.+)\}, (\w+)\)", variable["query"]).groups()
            queries.append(f'{series}, {label}!=""}}')
    variables = GRAFANA_VARIABLES | {"$instance": instance}
    return [re.sub(r"\$\w+", lambda name: variables[name[0]], query) for query in queries]


def metrics_in_rules(deploy):
    groups = yaml.safe_load((deploy / "prometheus/rules.yml").read_text())["groups"]
    expressions = " ".join(rule["expr"] for group in groups for rule in group["rules"])
    return sorted(set(re.findall(r"(?:sigwatch|process)_\w+", expressions)))


def test_the_first_detection_of_a_real_clip_alerts_arrives_over_mqtt_and_fills_the_dashboard(
    deploy, clip, tmp_path
):
    with ExitStack() as stack:
        run = stack.enter_context
        room, pager, broker = run(NullSink()), run(Receiver()), run(mosquitto(tmp_path))
        home, alerts = run(Subscriber(broker.port)), run(alertmanager(deploy, tmp_path, pager))
        example = (deploy / "sigwatch/sigwatch.toml").read_text().replace("mic:USB", "mic:pulse")
        config = tmp_path / "sigwatch.toml"
        config.write_text(f'{example}\n[[outputs]]\ntype = "mqtt"\nurl = "mqtt://127.0.0.1:{broker.port}"\n')
        daemon = run(Daemon(tmp_path, config, env=room.env))
        address = daemon.url.removeprefix("http://")
        server = run(prometheus(deploy, tmp_path, address, alerts.port))

        daemon.wait_for_windows()
        detections = f'sigwatch_detections_total{{source="microphone", label="{LABEL}"}}'
        assert eventually(lambda: values(server, detections)) == [0]
        assert values(server, "ALERTS{alertname='SigwatchDetected'}") == []
        room.play(clip)

        def paged():
            pages = [post.body["alerts"] for post in list(pager.posts) if post.path == "/detections"]
            return [alert for page in pages for alert in page if alert["labels"]["label"] == LABEL]

        alert = eventually(paged)[0]
        assert (alert["status"], alert["annotations"]) == (
            "firing",
            {"summary": f"microphone detected {LABEL}"},
        )
        assert values(server, f"increase({detections}[2m]) > 0")

        printed = eventually(lambda: [event for event in daemon.events if event["label"] == LABEL])[0]
        eventually(lambda: printed in home.events)
        assert printed["model"] == "esc10"
        assert [event["state"] for event in home.events if event["id"] == printed["id"]] == [
            "started",
            "finished",
        ]
        eventually(lambda: home.on(f"sigwatch/microphone/{LABEL}/state")[:3] == ["OFF", "ON", "OFF"])

        empty = dashboard_queries(deploy, address) + metrics_in_rules(deploy)
        assert len(empty) > 30
        give_up = time.monotonic() + DEADLINE_S
        while (
            empty := [query for query in empty if not values(server, query)]
        ) and time.monotonic() < give_up:
            time.sleep(0.5)
        assert empty == []
        rules = [rule for group in ask(server, "rules")["groups"] for rule in group["rules"]]
        assert {rule["health"] for rule in rules} == {"ok"}
