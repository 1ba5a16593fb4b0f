import json

from devtools.chaos.traffic import START
from ocp_stream import DriftOCP
from tests.cli.shell import error_of, ocp


def inspect(cluster, *arguments):
    return ocp(
        "inspect", "--bootstrap-servers", cluster.bootstrap, "--app", cluster.app, *arguments
    )


def test_it_shows_the_committed_state_and_disturbs_nothing(traffic, cluster, start):
    assert "no state yet" in inspect(cluster).stdout.decode()
    calibrator, covered = DriftOCP(alpha=0.1), 0
    for id in range(53):
        traffic.send("features", "JFK", {"id": id, "time": START - 200 + 2 * id, "prediction": 0})
        if id < 50:
            label = id * 7 % 11
            traffic.send("labels", "JFK", {"id": id, "time": START - 199 + 2 * id, "label": label})
            covered += label <= calibrator.threshold
            calibrator.update(label)
    traffic.send("features", "\x1b[31mred", {"id": 1, "time": START, "prediction": 0})
    traffic.backlog(2)
    service = start()
    traffic.wait_until_served()
    stored = len(cluster.values("state", "read_uncommitted"))

    (key,) = json.loads(inspect(cluster, "JFK", "--json").stdout)["keys"]
    assert (key["key"], key["labels_seen"], key["pending"]) == ("JFK", 50, 3)
    (level,) = key["levels"]
    assert (level["stage"], level["round"]) == (1, 4)
    assert (level["threshold"], level["coverage"]) == (calibrator.threshold, covered / 50)
    table = inspect(cluster, "--limit", "3").stdout.decode()
    assert "\\x1b[31mred" in table and "JFK" in table
    assert "Keys not listed: 11" in table
    assert 'did you mean "JFK"' in error_of(inspect(cluster, "JFKK"))

    assert len(cluster.values("state", "read_uncommitted")) == stored
    traffic.features(50)
    traffic.flush()
    traffic.audit()
    assert not service.entries("partition interrupted")


def test_an_unknown_app_is_one_line_and_creates_no_topic(cluster):
    assert "is --app right" in error_of(inspect(cluster))
    assert cluster.topic("state") not in cluster.admin.list_topics().topics
