"""What can be checked of the deployment without Docker, Grafana or a running systemd."""

import itertools
import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from support.services import program


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def load(path):
    return yaml.safe_load(path.read_text())


def test_the_rules_pass_their_unit_tests_which_fire_every_one(deploy):
    promtool, folder = program("promtool", "prometheus"), deploy / "prometheus"
    run(promtool, "check", "config", folder / "prometheus.yml")
    run(promtool, "test", "rules", folder / "rules.test.yml")
    alerts = {rule["alert"] for group in load(folder / "rules.yml")["groups"] for rule in group["rules"]}
    checks = [check for test in load(folder / "rules.test.yml")["tests"] for check in test["alert_rule_test"]]
    assert alerts == {check["alertname"] for check in checks if check["exp_alerts"]}
    assert alerts == set(re.findall(r"Sigwatch[A-Z]\w+", (deploy.parent / "docs/deploy.md").read_text()))


@pytest.mark.parametrize(
    ("alert", "receiver"), [("SigwatchDetected", "detections"), ("SigwatchDown", "health")]
)
def test_alertmanager_routes(deploy, alert, receiver):
    amtool = program("amtool", "prometheus-alertmanager")
    config = f"--config.file={deploy / 'alertmanager/alertmanager.yml'}"
    assert run(amtool, "config", "routes", "test", config, f"alertname={alert}").split()[0] == receiver


def test_systemd_accepts_the_unit_and_rates_it_hardened(deploy, tmp_path):
    analyze, unit = program("systemd-analyze", "systemd"), tmp_path / "sigwatch.service"
    text = (deploy / "systemd/sigwatch.service").read_text()
    unit.write_text(text.replace("/opt/sigwatch/bin", str(Path(sys.executable).parent)))
    assert "sigwatch.service" not in run(analyze, "verify", unit)
    run(analyze, "security", "--offline=true", "--threshold=20", unit)


def test_compose_follows_its_specification_and_its_paths_exist(deploy):
    run(
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema=vendor.compose-spec",
        deploy / "compose.yaml",
    )
    compose = load(deploy / "compose.yaml")
    mounts = {}
    for service in compose["services"].values():
        for origin, target, *_ in (volume.split(":") for volume in service["volumes"]):
            if origin.startswith("./"):
                mounts[target] = deploy / origin
            else:
                assert origin in compose["volumes"] or origin.startswith("/dev/")

    providers = deploy / "grafana/provisioning/dashboards/sigwatch.yml"
    texts = (path.read_text() for path in (deploy / "compose.yaml", deploy / "Dockerfile", providers))
    for path in re.findall(r"/etc/[\w./]+", "\n".join(texts)):
        [target] = [target for target in mounts if Path(path).is_relative_to(target)]
        assert (mounts[target] / Path(path).relative_to(target)).exists()


def test_the_image_is_given_all_that_the_wheel_is_built_from(deploy):
    project = tomllib.loads((deploy.parent / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {
        "pyproject.toml",
        "LICENSE",
        project["project"]["readme"],
        *(Path(p).parts[0] for p in packages),
    }
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", (deploy / "Dockerfile").read_text(), re.MULTILINE)
    assert set(" ".join(copies).split()) == needed
    assert (
        set(re.findall(r"^!(.+)", (deploy / "Dockerfile.dockerignore").read_text(), re.MULTILINE)) == needed
    )


def test_the_dashboard_uses_the_provisioned_data_source_and_its_panels_do_not_overlap(deploy):
    dashboard = json.loads((deploy / "grafana/dashboards/sigwatch.json").read_text())
    [source] = load(deploy / "grafana/provisioning/datasources/sigwatch.yml")["datasources"]
    assert dashboard["templating"]["list"][0]["current"]["value"] == source["uid"]
    scrape_interval = load(deploy / "prometheus/prometheus.yml")["global"]["scrape_interval"]
    assert source["jsonData"]["timeInterval"] == scrape_interval
    cells = [
        cell
        for at in (panel["gridPos"] for panel in dashboard["panels"])
        for cell in itertools.product(range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"]))
    ]
    assert len(cells) == len(set(cells))
    assert len({panel["id"] for panel in dashboard["panels"]}) == len(dashboard["panels"])
