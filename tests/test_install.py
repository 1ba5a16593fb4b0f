"""The package works once installed, away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import orjson
import pytest

ROOT = Path(__file__).parents[1]


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments)], check=True)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_backtest_and_pipe_run_from_an_installed_copy(source, tmp_path):
    if source == "wheel":
        pip("wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    site = tmp_path / "site"
    pip("install", "--no-deps", "--no-build-isolation", "--target", site, package)

    def output(*command, stdin=b""):
        env = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output(command, input=stdin, cwd=tmp_path, env=env)

    home = output(sys.executable, "-c", "import ocp_stream; print(ocp_stream.__file__)")
    assert Path(home.decode()).is_relative_to(site)
    command = site / "bin" / "ocp-stream"
    assert orjson.loads(output(command, "pipe", stdin=b'{"id": 1, "prediction": 2}'))["id"] == 1
    (tmp_path / "rows.csv").write_text("prediction,label\n" + "1,2\n" * 50)
    summary = output(command, "backtest", "rows.csv", "--json", "--report", "report.html")
    assert orjson.loads(summary)["rows"] == 50
    assert "driftocp" in (tmp_path / "report.html").read_text()
