"""What can be checked of the manifests without a cluster."""

import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import typer
import yaml

from sigwatch_nodes.cli import _application
from sigwatch_nodes.config.addresses import check_sockets, split_socket
from sigwatch_nodes.config.toml import convert

KUBERNETES = "1.32"


@pytest.fixture
def objects(deploy):
    paths = sorted((deploy / "kubernetes").rglob("*.yaml"))
    return [each for path in paths for each in yaml.safe_load_all(path.read_text())]


def named(objects, *kinds):
    return {each["metadata"]["name"]: each for each in objects if each["kind"] in kinds}


def test_the_manifests_follow_the_schema_in_which_a_typo_is_an_error(objects):
    for each in objects:
        kubernetes_validate.validate(each, KUBERNETES, strict=True)
    named(objects, "Deployment")["sigwatch-analyser"]["spec"]["replica"] = 2
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(
            named(objects, "Deployment")["sigwatch-analyser"], KUBERNETES, strict=True
        )


def test_every_node_parses_its_arguments_and_finds_its_key_and_the_hub(objects):
    node, services = typer.main.get_command(_application()).commands["node"], named(objects, "Service")
    config = convert(
        tomllib.loads(named(objects, "ConfigMap")["sigwatch"]["data"]["site.toml"]) | {"key": "k"}
    )
    check_sockets(config)
    workloads, roles = named(objects, "Deployment", "StatefulSet"), []
    for workload in workloads.values():
        pod = workload["spec"]["template"]
        [container] = pod["spec"]["containers"]
        given = node.make_context("node", container["args"][1:]).params
        roles.append(given["role"])
        assert str(Path(given["key"]).parent) in [mount["mountPath"] for mount in container["volumeMounts"]]
        if given["hub"]:
            host, port = split_socket(given["hub"])
            assert services[host]["spec"]["ports"][0]["port"] == port
        else:
            assert {"name": "hub", "containerPort": split_socket(config.hub)[1]} in container["ports"]
            assert all(each["spec"]["selector"] == pod["metadata"]["labels"] for each in services.values())
    assert sorted(roles) == ["analyse", "analyse", "publish", "train"]
    for scaler in named(objects, "HorizontalPodAutoscaler").values():
        assert scaler["spec"]["scaleTargetRef"]["name"] in workloads
