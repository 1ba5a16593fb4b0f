"""The README's commands and the manual's first Python examples, run as they are written."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

from examples.flights.data import write_flights

ROOT = Path(__file__).parents[1]
ROWS = 9000


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands(containing):
    (block,) = (block for block in blocks("README.md", "sh") if containing in block)
    return block.replace("\\\n", "").splitlines()


@pytest.fixture
def shell(tmp_path):
    write_flights(tmp_path / "build" / "flights.csv", rows=ROWS)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return {"shell": True, "text": True, "cwd": tmp_path, "env": os.environ | {"PATH": path}}


def test_the_make_targets_exist():
    for line in commands("make demo"):
        target = line.split()[1]
        assert ".venv/bin/" in subprocess.check_output(["make", "-n", target], cwd=ROOT, text=True)


def test_the_backtest_names_a_winner_and_writes_its_report(shell, tmp_path):
    (line,) = commands("ocp-stream backtest")
    assert "ocp-stream run --method" in subprocess.check_output(line, **shell)
    assert "JFK" in (tmp_path / "build" / "report.html").read_text()


def test_the_nightly_job_writes_its_bounds(shell, tmp_path):
    (tmp_path / "sales.csv").write_text("sku,day,label\n")
    (tmp_path / "forecasts.csv").write_text("sku,made,day,prediction\n7,2024-03-01,2024-03-02,5\n")
    (line,) = commands("ocp-stream update")
    assert "1 pending" in subprocess.check_output(line, **shell)
    assert "unbounded" in (tmp_path / "bounds.csv").read_text()


def test_pipe_answers(shell):
    (line,) = commands("ocp-stream pipe")
    assert '"covered":true' in subprocess.check_output(line, **shell)


@pytest.mark.kafka
def test_the_kafka_walk_through(shell, kafka, app):
    shell["env"] |= {"OCP_BOOTSTRAP_SERVERS": kafka, "OCP_APP": app}
    publish, check, run, inspect, replay = commands("ocp-stream publish")
    subprocess.check_call(publish, **shell)
    subprocess.check_call(check, **shell)
    with subprocess.Popen(f"exec {run}", **shell) as service:
        try:
            deadline = time.monotonic() + 120
            while "JFK" not in subprocess.run(inspect, capture_output=True, **shell).stdout:
                assert time.monotonic() < deadline
        finally:
            service.terminate()
    assert service.returncode == 0
    assert "ocp-stream run --method" in subprocess.check_output(replay, **shell)


@pytest.mark.parametrize(
    ("page", "printed"), [("README.md", "28.0 32.0"), ("docs/reference/python.md", "under")]
)
def test_python_examples(page, printed, capsys):
    for block in blocks(page, "python"):
        exec(block, {})
    assert printed in capsys.readouterr().out
