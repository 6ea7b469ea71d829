"""What can be checked of the Compose file and the manifests without a container engine."""

import socket
import subprocess

import click
import pytest
import yaml

from stream_app.cli.main import sojourn
from stream_app.runtimes.kafka.admin.topics import STAGES, Topics
from tests.support.broker import LOCAL_KAFKA, ROOT

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
KUBERNETES = ROOT / "deploy" / "kubernetes"


def manifest(name):
    return list(yaml.safe_load_all((KUBERNETES / f"{name}.yaml").read_text()))


def parsed(arguments, environment, monkeypatch):
    """The settings that the real command line makes of a container's arguments and environment."""
    for name, value in environment.items():
        monkeypatch.setenv(name, str(value))
    command, context = sojourn, click.Context(sojourn)
    while isinstance(command, click.Group):
        command, arguments = command.get_command(context, arguments[0]), arguments[1:]
    assert environment.keys() - {"SOJOURN_PLACES"} <= {option.envvar for option in command.params}
    return command.make_context("sojourn", list(arguments)).params


def test_compose_publishes_on_loopback_only_and_mounts_what_exists():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    volumes = [volume for service in SERVICES.values() for volume in service["volumes"] if isinstance(volume, str)]

    assert len(ports) == 4 and all(port.startswith("127.0.0.1:") for port in ports)
    assert all((ROOT / volume.split(":")[0]).exists() for volume in volumes if volume.startswith("./"))


@pytest.mark.parametrize("name", [*STAGES, "gateway"])
def test_each_compose_service_is_a_valid_command_that_prometheus_can_find(name, monkeypatch):
    service = SERVICES[name]
    jobs = yaml.safe_load((ROOT / "deploy" / "prometheus" / "prometheus.yml").read_text())["scrape_configs"]

    settings = parsed(service["command"], {**service["environment"], "SOJOURN_PLACES": ""}, monkeypatch)

    assert f"://{settings['broker']}," in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    targets = {target["names"][0]: target["port"] for job in jobs for target in job["dns_sd_configs"]}
    assert settings["port"] == (targets[name] if name in STAGES else int(service["ports"][0].split(":")[-1]))


@pytest.mark.parametrize("stage", STAGES)
def test_each_pod_is_a_valid_command_that_scales_on_its_own_lag(stage, monkeypatch):
    stateful_set, _ = manifest(stage)
    (container,) = stateful_set["spec"]["template"]["spec"]["containers"]
    literals = manifest("kustomization")[0]["configMapGenerator"][0]["literals"]
    arguments = [__file__ if argument.startswith("/places/") else argument for argument in container["args"]]
    scaler = {it["metadata"]["name"]: it["spec"] for it in manifest("scaling")}[f"sojourn-{stage}"]

    settings = parsed(arguments, dict(literal.split("=") for literal in literals), monkeypatch)

    by_age, by_count = scaler["triggers"]
    trigger, topics = by_count["metadata"], Topics(settings["topic_prefix"])
    assert settings["port"] == container["ports"][0]["containerPort"]
    assert scaler["scaleTargetRef"]["name"] == stateful_set["metadata"]["name"]
    assert (trigger["consumerGroup"], trigger["topic"]) == (topics.group(stage), topics.inputs(stage)[0])
    assert (trigger["bootstrapServers"], scaler["maxReplicaCount"]) == (settings["broker"], settings["partitions"])
    assert f'sojourn_lag_seconds{{stage="{stage}"}}' in by_age["metadata"]["query"] and by_age["metricType"] == "Value"
    assert by_count["authenticationRef"]["name"] == manifest("scaling")[0]["metadata"]["name"]
    for address in (trigger["bootstrapServers"], by_age["metadata"]["serverAddress"]):
        assert ".svc.cluster.local:" in address, "KEDA looks it up from another namespace"
    assert {type(value) for it in scaler["triggers"] for value in it["metadata"].values()} == {str}


def test_the_image_does_not_run_as_root():
    users = [line for line in (ROOT / "deploy" / "Dockerfile").read_text().splitlines() if line.startswith("USER ")]

    assert users == ["USER 10001:10001"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--brokers", "0"], "from 1 to 9"),
        (["--brokers=3", "--only=2"], "needs --data"),
        (["--port"], "needs a value"),
        (["--port=http"], "must be a number"),
        (["--fast"], "unknown option"),
    ],
)
def test_local_kafka_names_bad_usage(arguments, message):
    result = subprocess.run([LOCAL_KAFKA, *arguments], capture_output=True, text=True)

    assert result.returncode == 2 and message in result.stderr


def test_local_kafka_refuses_a_port_in_use(can_start_kafka):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = subprocess.run([LOCAL_KAFKA, "--port", str(taken.getsockname()[1])], capture_output=True, text=True)

    assert result.returncode == 2 and "is in use" in result.stderr
