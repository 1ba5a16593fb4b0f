"""The Compose stack without its containers: the service, examples/live and a real Prometheus."""

import http.client
import json
import re
import sys
import uuid
from contextlib import ExitStack, closing
from itertools import count
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
import yaml

from devtools.broker import free_ports
from tests.cli.shell import ocp
from tests.deploy.tools import DEPLOY, ROOT, load, panels, rules, tool
from tests.monitoring.running import committed_events, produce, running, service, wait_until_ready
from tests.monitoring.scrape import get, scrape, until
from tests.serving.serving import serving

ORDERS = 900
SERVICES = load("compose.yaml")["services"]


def example(name, *flags):
    """Compose's command for it; later flags replace its addresses."""
    script, *own = SERVICES[name]["command"]
    return running(
        sys.executable, ROOT / script.replace("/examples", "examples/live"), *own, *flags
    )


@pytest.fixture(scope="module")
def stack(kafka):
    app = f"test-{uuid.uuid4().hex[:12]}"
    where = f"--bootstrap-servers={kafka}", f"--app={app}"
    keys = SERVICES["ocp-stream"]["environment"]["OCP_METRICS_KEY"].split()
    with ExitStack() as exits:
        _, address = exits.enter_context(service(kafka, app, *(f"--metrics-key={k}" for k in keys)))
        wait_until_ready(address)
        server = exits.enter_context(
            example("model-server", *where, "--host=127.0.0.1", "--port=0")
        )
        model = server.find(r"http://(.*)/predict")[1]
        yield SimpleNamespace(kafka=kafka, app=app, where=where, address=address, model=model)
        assert server.stop() == 0


def feed(stack, orders):
    before = scrape(stack.address)["ocp_labels_total",]
    pace = f"--orders={orders}", "--pause=0", "--minute=0.001", f"--spell={2 * ORDERS // 3}"
    with example("label-source", *stack.where, f"--model-server={stack.model}", *pace) as source:
        assert source.process.wait(120) == 0, source.lines()
    until(lambda: scrape(stack.address)["ocp_labels_total",] == before + orders)


def post(stack, body):
    with closing(http.client.HTTPConnection(stack.model, timeout=30)) as connection:
        connection.request("POST", "/predict", body)
        response = connection.getresponse()
        return response.status, json.load(response)


def test_the_consumer_prints_ranges_and_notices_the_rain(stack):
    feed(stack, ORDERS)
    assert post(stack, '{"city": "lyon", "order": "A1", "km": 4.2}')[1]["minutes"] == 24.6
    with running(sys.executable, ROOT / "examples/live/consumer.py", *stack.where) as consumer:
        promise = consumer.find(r"'lyon' order 'A1': (\d+) to (\d+) minutes \(90%\)")
        assert 10 < int(promise[1]) < 24.6 < int(promise[2]) < 40
        consumer.find("DRIFT in 'porto'")
        consumer.find("no range yet")


def test_the_model_server_gives_the_range_of_the_service_and_has_it_judged(stack):
    def ask(order):
        return post(stack, json.dumps({"city": "lyon", "order": order, "km": 4.2}))[1]

    def service_range(order):
        events = committed_events(stack.kafka, f"{stack.app}.predictions")
        sets = [event["sets"][0] for event in events if event["id"] == order]
        return sets and {"minutes": 24.6, "low": sets[0]["lower"], "high": sets[0]["upper"]}

    feed(stack, 90)
    orders = (f"B{number}" for number in count())
    # The follower is a moment behind the commit of the last label.
    until(lambda: ask(order := next(orders)) == until(lambda: service_range(order)))
    assert ask("C1")["low"] < 24.6
    assert scrape(stack.address)["ocp_served_outcomes_total", "0.1", "true"] > 0
    assert ocp("state", "reset", "lyon", *stack.where).returncode == 0
    until(lambda: ask("C2") == {"minutes": 24.6, "low": None, "high": None}, pause=0.3)


@pytest.mark.parametrize("body", ["", "{", "[]", '{"city": "lyon", "order": 1, "km": NaN}'])
def test_the_model_server_refuses_what_is_no_order(stack, body):
    assert post(stack, body)[0] == 400


@pytest.fixture
def serve(stack):
    with serving(*stack.where) as (_, client):
        yield client.address


@pytest.fixture
def prometheus(stack, serve, tmp_path):
    """Asks a Prometheus that has deploy/'s configuration, but for its target and its pace."""
    config = load("prometheus/prometheus.yml")
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    for job, (_, own_port) in zip(config["scrape_configs"], (stack.address, serve), strict=True):
        job["static_configs"] = [{"targets": [f"127.0.0.1:{own_port}"]}]
    (tmp_path / "config.yml").write_text(yaml.safe_dump(config))
    (port,) = free_ports(1)

    def ask(path, **parameters):
        status, body = get(("127.0.0.1", port), f"/api/v1/{path}?{urlencode(parameters)}")
        assert status == 200, body
        return json.loads(body)["data"]

    flags = "--config.file=config.yml", "--storage.tsdb.path=data"
    listen = f"--web.listen-address=127.0.0.1:{port}"
    with running(tool("prometheus"), *flags, listen, cwd=tmp_path) as server:
        server.find("ready to receive web requests")
        yield ask


def test_prometheus_scrapes_the_service_and_every_panel_and_rule_finds_its_data(stack, prometheus):
    def values(query):
        return [float(row["value"][1]) for row in prometheus("query", query=query)["result"]]

    until(lambda: values("up") == [1, 1])
    feed(stack, 300)
    produce(stack.kafka, f"{stack.app}.features", [("lyon", b"{")])
    until(lambda: values("increase(ocp_rejected_total[1m]) > 0"))
    until(lambda: values("ocp:coverage:ratio1h") and values("ocp:served_outcomes:increase1h"))
    assert values("ocp_labels_total") == [scrape(stack.address)["ocp_labels_total",]]

    variables = {"$job": "ocp-stream", "$namespace": ".*", "$__rate_interval": "1m"}
    for panel in panels():
        for target in panel["targets"]:
            found = values(re.sub(r"\$\w+", lambda name: variables[name[0]], target["expr"]))
            assert any(value >= 0 for value in found), target["expr"]

    loaded = [rule for group in prometheus("rules")["groups"] for rule in group["rules"]]
    assert [rule["health"] for rule in loaded] == ["ok"] * len(rules())
    assert all(values(rule["record"]) for rule in rules() if "record" in rule)
    assert values('ALERTS{alertname=~"OcpDown|OcpNotReady|OcpLag|OcpCommitsFailing"}') == []
