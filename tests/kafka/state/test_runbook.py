"""Runs the commands of the runbook as they are written, but for the app's name."""

import re
import shlex

from devtools.chaos.cluster import Cluster
from tests.cli.shell import ocp
from tests.deploy.tools import ROOT
from tests.kafka.state.moving import answers, said, stream, write


def test_every_command_of_the_runbook_works(cluster, launch, tmp_path, monkeypatch):
    runbook = (ROOT / "docs/reference/state.md").read_text()
    lines = re.findall(r"^ *ocp-stream (.*)", runbook, re.MULTILINE)
    assert len(lines) >= 9
    messages = stream(200)
    cluster.create("features")
    cluster.create("labels")
    write(cluster, messages)
    launch(cluster)
    answers(cluster, len(messages))
    monkeypatch.setenv("OCP_BOOTSTRAP_SERVERS", cluster.bootstrap)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.chdir(tmp_path)
    for line in lines:
        command, *flags = shlex.split(re.sub(r"\bocp", cluster.app, line))
        if command != "run":
            said(ocp(command, *flags))
            continue
        assert flags[0] == "--app"
        service = launch(Cluster(cluster.bootstrap, flags[1], 2), *flags[2:])
        count = service.wait_for("started")[0]["partitions"]
        restored = service.wait_for("partition restored", count)
        assert sum(entry["keys"] for entry in restored) == (0 if "--method" in flags else 8)
        assert service.stop() == 0
