"""All that can be known of the image and the manifests without Docker or a cluster."""

import os
import re
import subprocess
import sys
from pathlib import PurePosixPath

import click
import pytest
import yaml

from ocp_stream.cli import options
from ocp_stream.cli.main import COMMANDS, cli
from ocp_stream.cli.method_flags import MethodFlags
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.kafka.service.settings import STOP_SECONDS
from ocp_stream.kafka.settings import ConnectionSettings, TopicSettings
from ocp_stream.monitoring.endpoint import serve
from ocp_stream.monitoring.settings import MonitoringSettings, address
from ocp_stream.monitoring.snapshot import Snapshot
from ocp_stream.serving.settings import ServeSettings
from ocp_stream.settings import duration
from tests.deploy.tools import (
    DEPLOY,
    ROOT,
    assert_passes,
    health_check,
    image_environment,
    instructions,
    load,
    rules,
)

MANIFESTS = sorted(p for p in DEPLOY.glob("kubernetes/*.yaml") if p.stem != "kustomization")
POD = load("kubernetes/deployment.yaml")["spec"]["template"]
CONTAINER = POD["spec"]["containers"][0]
SERVICES = load("compose.yaml")["services"]


def test_hadolint_accepts_the_dockerfile():
    assert_passes("hadolint", "Dockerfile")


def test_the_manifests_fit_their_schemas():
    assert_passes("kubernetes-validate", "--strict", "--kubernetes-version", "1.31", *MANIFESTS)


def test_the_compose_file_fits_its_schema():
    assert_passes("check-jsonschema", "--builtin-schema=compose-spec", "deploy/compose.yaml")


def test_the_workflows_fit_their_schema():
    workflows = ROOT.glob(".github/workflows/*.yml")
    assert_passes("check-jsonschema", "--builtin-schema=github-workflows", *workflows)


def test_prometheus_accepts_its_configuration():
    assert_passes("promtool", "check", "config", "deploy/prometheus/prometheus.yml")


def test_the_alerts_fire_when_they_should_and_not_otherwise():
    assert_passes("promtool", "test", "rules", "deploy/prometheus/alerts.test.yml")


def test_every_alert_is_seen_to_fire_and_is_explained():
    tests = load("prometheus/alerts.test.yml")["tests"]
    fired = {c["alertname"] for t in tests for c in t["alert_rule_test"] if c.get("exp_alerts")}
    alerts = {rule["alert"] for rule in rules() + rules("shift-alerts") if "alert" in rule}
    page = (ROOT / "docs/reference/monitoring.md").read_text()
    assert alerts == fired
    assert [alert for alert in alerts if f"`{alert}`" not in page] == []


def test_every_alert_names_the_command_to_run_next():
    every = (rule for path in DEPLOY.glob("prometheus/*alerts.yml") for rule in rules(path.stem))
    for rule in (rule for rule in every if "alert" in rule):
        named = re.findall(r"`ocp-stream (\w+)", " ".join(rule["annotations"].values()))
        assert named and set(named) <= COMMANDS.keys(), f"{rule['alert']} names no command"
        assert "app" in rule["annotations"], f"{rule['alert']} lacks `app: *app`"


def test_kustomize_builds_every_manifest_but_the_example_secret_and_sets_the_image():
    output = assert_passes("kustomize", "build", "deploy/kubernetes")
    built = {manifest["kind"]: manifest for manifest in yaml.safe_load_all(output)}
    assert {*built, "Secret"} == {load(p)["kind"] for p in MANIFESTS if p.stem != "serve"}
    assert "Secret" not in built
    (container,) = built["Deployment"]["spec"]["template"]["spec"]["containers"]
    (image,) = load("kubernetes/kustomization.yaml")["images"]
    assert container["image"] == f"{image['newName']}:{image['newTag']}"


def test_every_selector_finds_the_pods():
    labels = POD["metadata"]["labels"]
    assert load("kubernetes/metrics.yaml")["spec"]["selector"] == labels
    for name in ("deployment", "disruption-budget"):
        assert load(f"kubernetes/{name}.yaml")["spec"]["selector"]["matchLabels"] == labels


def test_the_files_that_the_settings_name_are_those_of_the_mounted_secret():
    secret = load("kubernetes/secret.example.yaml")
    mount = PurePosixPath(CONTAINER["volumeMounts"][0]["mountPath"])
    settings = load("kubernetes/settings.yaml")["data"]
    named = {path for name, path in settings.items() if name.endswith("_FILE")}
    assert named == {str(mount / name) for name in secret["stringData"]}
    assert POD["spec"]["volumes"][0]["secret"]["secretName"] == secret["metadata"]["name"]


@pytest.mark.parametrize(
    "environment",
    [load("kubernetes/settings.yaml")["data"], SERVICES["ocp-stream"]["environment"]],
    ids=["kubernetes", "compose"],
)
def test_the_settings_are_valid_together(environment, monkeypatch):
    for name, value in (image_environment() | environment).items():
        if name.startswith("OCP_"):
            monkeypatch.setenv(name, value)

    @options.command(
        MethodFlags, ConnectionSettings, MonitoringSettings, TopicSettings, JoinSettings
    )
    def read(flags, connection, monitoring, *others):
        return flags.one().alphas, connection.bootstrap_servers, monitoring.metrics_port.host

    expected = (0.1,), environment["OCP_BOOTSTRAP_SERVERS"], "0.0.0.0"
    assert read.main([], standalone_mode=False) == expected


def test_everything_looks_for_the_port_that_the_image_serves():
    port = address(image_environment()["OCP_METRICS_PORT"]).port
    scraped = load("prometheus/prometheus.yml")["scrape_configs"][0]["static_configs"][0]
    assert instructions("EXPOSE") == [str(port)]
    assert CONTAINER["ports"][0]["containerPort"] == port
    assert scraped["targets"] == [f"ocp-stream:{port}"]


def test_serve_gets_valid_settings_its_secrets_and_its_port(monkeypatch):
    deployment, service = yaml.safe_load_all((DEPLOY / "kubernetes/serve.yaml").read_text())
    pod = deployment["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    assert service["spec"]["selector"] == pod["metadata"]["labels"] != POD["metadata"]["labels"]
    own = {each["name"]: each["value"] for each in container["env"]}
    in_pod = load("kubernetes/settings.yaml")["data"] | own
    files = [path for name, path in in_pod.items() if name.endswith("_FILE")]
    assert all(path.startswith(container["volumeMounts"][0]["mountPath"]) for path in files)
    scraped = load("prometheus/prometheus.yml")["scrape_configs"][1]["static_configs"][0]
    assert scraped["targets"] == [f"serve:{container['ports'][0]['containerPort']}"]
    read = options.command(ServeSettings, ConnectionSettings)(lambda serve, _: str(serve.port))
    for environment in (SERVICES["serve"]["environment"], in_pod):
        for name, value in (image_environment() | environment).items():
            monkeypatch.setenv(name, value, prepend=os.pathsep if name == "PATH" else None)
        with read.make_context("serve", [], click.Context(cli)) as context:
            assert read.invoke(context) == "0.0.0.0:8080"


def test_the_service_is_given_time_to_stop():
    assert POD["spec"]["terminationGracePeriodSeconds"] > STOP_SECONDS
    assert duration(SERVICES["ocp-stream"]["stop_grace_period"]) > STOP_SECONDS


def test_compose_publishes_on_loopback_and_mounts_what_exists():
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        mounted = [volume.split(":")[0] for volume in service.get("volumes", [])]
        assert all((DEPLOY / path).exists() for path in mounted if path.startswith("."))


@pytest.mark.parametrize(
    ("snapshot", "code"),
    [(Snapshot(waiting=["restoring partition 0"]), 0), (Snapshot(stalled=["stuck"]), 1)],
)
def test_the_health_check_passes_during_a_restore_and_fails_on_a_stall(snapshot, code):
    with serve(address("0"), lambda: snapshot) as served:
        environment = os.environ | {"OCP_METRICS_PORT": str(served)}
        done = subprocess.run([sys.executable, *health_check()[1:]], env=environment)
    assert done.returncode == code
