"""The fixtures, as a user's test uses them."""

import os
import subprocess
import sys
import venv
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from devtools.chaos.cluster import Cluster, until
from ocp_stream import InputError, OcpError, Stream
from ocp_stream.testing.app import App

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "test_delivery_times.py"


def pytest_in(folder, command, **environment):
    (folder / EXAMPLE.name).write_text(EXAMPLE.read_text())
    env = os.environ | environment
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_example_passes_with_only_the_extra_installed(kafka, tmp_path):
    venv.create(tmp_path / "venv", with_pip=True)
    python = tmp_path / "venv" / "bin" / "python"
    subprocess.run([python, "-m", "pip", "-q", "install", f"{ROOT}[testing]"], check=True)
    done = pytest_in(tmp_path, [python, "-m", "pytest"], OCP_TEST_BOOTSTRAP_SERVERS=kafka)
    assert "1 passed" in done.stdout, done.stdout


def test_without_a_broker_it_says_how_to_get_one(tmp_path):
    command = [sys.executable, "-m", "pytest", "-p", "ocp_stream.testing"]
    done = pytest_in(tmp_path, command, DOCKER_HOST=f"unix://{tmp_path}/none", HOME=str(tmp_path))
    assert done.returncode == 1
    assert "Docker is not running" in done.stdout
    assert "set OCP_TEST_BOOTSTRAP_SERVERS=HOST:PORT" in done.stdout
    assert "Traceback" not in done.stdout and "DockerException" not in done.stdout


def test_the_plugin_loads_nothing_until_it_is_asked():
    code = "import sys, pytest; old = {*sys.modules}; import ocp_stream.testing; "
    code += "print(*sorted({*sys.modules} - old))"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert loaded == ["ocp_stream", "ocp_stream.testing"]


@pytest.mark.slow
async def test_an_async_test_gets_the_sets_of_a_stream_across_a_restart(ocp_app):
    app, stream, expected = ocp_app("--method", "split", "--partitions", 3), Stream("split"), {}
    for wave in range(3):
        rows = [(f"shop-{n % 4}", 40 * wave + n, np.float32(n)) for n in range(40)]
        app.send({"key": key, "id": id, "prediction": np.int64(0)} for key, id, _ in rows)
        app.send({"key": key, "id": id, "label": label} for key, id, label in rows)
        app.wait()
        assert len(app.events("outcomes")) == 40 * (wave + 1)
        expected |= {id: stream.predict(id, 0, key=key).sets[0].upper for key, id, _ in rows}
        for key, id, label in rows:
            stream.label(id, label, key=key)
        if wave == 1:
            app.stop()
            with pytest.raises(InputError, match="is stopped"):
                app.wait()
            app.start()
    found = {e["id"]: e["sets"][0]["upper"] or np.inf for e in app.events("predictions")}
    assert found == expected and min(found.values()) < np.inf


def test_production_settings_get_topics_of_their_own(kafka, app, tmp_path):
    config = tmp_path / "production.toml"
    config.write_text(
        f'app = "{app}"\nfeatures_topic = "{app}.all"\nlabels_topic = "{app}.all"\n'
        'features_where = "is=ask"\nlabels_where = "is=tell"\njoin_by = "id"\n'
        '[fields]\nprediction = "out.eta"\n'
    )
    tested, admin = App(kafka, "--config", config, "--partitions=3"), Cluster(kafka, app, 1).admin

    def topics():
        return [n for n in admin.list_topics(timeout=30).topics if app in n or tested.name in n]

    try:
        tested.start()
        now = datetime.now(UTC)
        for n in range(6):
            tested.send({"is": "ask", "key": n, "id": n, "time": now, "out": {"eta": 1}})
        tested.send([{"is": "tell", "id": n, "label": 2} for n in range(6)])
        tested.send([{"is": "ask", "id": 9, "out": {"eta": "soon"}}, b"{"])
        tested.wait()
        assert sorted(event["key"] for event in tested.events("outcomes")) == list("012345")
        assert sorted(e["reason"] for e in tested.events("rejected")) == ["bad_json", "wrong_type"]
        assert len(topics()) == 6 and all(name.startswith(tested.name) for name in topics())
        with pytest.raises(InputError, match='did you mean "predictions"'):
            tested.events("prediction")
    finally:
        tested.close()
    until(lambda: not topics(), "the topics to go")


@pytest.mark.slow
def test_wrong_flags_and_a_service_that_ends_are_reported_at_once(ocp_app, tmp_path):
    with pytest.raises(InputError, match="--metod"):
        ocp_app("--metod", "split")
    with pytest.raises(OcpError, match=r"(?s)has ended.*none\.csv"):
        ocp_app("--warm-start", tmp_path / "none.csv")
