import csv
import subprocess
import sys

import pytest
from PIL import Image

from ocp_stream.experiments import learnt

NAMES = ("pretrained", "learnt", "rates")


def reproduce(*arguments, before="pass"):
    program = f"import sys; {before}; from ocp_stream.cli.main import main; main()"
    command = [sys.executable, "-c", program, "reproduce", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False)


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    directory = tmp_path_factory.mktemp("reproduce") / "new" / "[folder]"
    done = reproduce("--quick", "--directory", directory)
    assert done.returncode == 0, done.stderr
    return done, directory


@pytest.mark.parametrize("name", NAMES)
def test_each_experiment_writes_a_table_and_a_figure(quick, name):
    done, directory = quick
    header, *rows = csv.reader((directory / f"{name}.csv").read_text().splitlines())
    assert len(rows) >= 5
    assert all(len(row) == len(header) and "nan" not in row for row in rows)
    assert all(row[0] in done.stdout for row in rows)
    with Image.open(directory / f"{name}.png") as figure:
        assert len(figure.getcolors()) > 20


def test_stderr_only_says_what_was_written(quick):
    done, directory = quick
    expected = [f"wrote {directory / name}.csv and {directory / name}.png" for name in NAMES]
    assert [line for line in done.stderr.splitlines() if line] == expected


def test_the_seed_alone_decides_the_numbers(quick, tmp_path):
    reproduce("--quick", "--experiment", "learnt", "--seed", 1, "--directory", tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["learnt.csv", "learnt.png"]
    learnt.table(learnt.run(1, True, lambda: None)).write_csv(tmp_path / "again.csv")
    numbers = (tmp_path / "learnt.csv").read_text()
    assert numbers == (tmp_path / "again.csv").read_text()
    assert numbers != (quick[1] / "learnt.csv").read_text()


def test_a_missing_extra_is_one_line_that_says_what_to_install(tmp_path):
    done = reproduce("--directory", tmp_path / "out", before="sys.modules['sklearn'] = None")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "scikit-learn" in done.stderr
    assert "[experiments]" in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_directory_that_is_a_file_is_refused_before_any_work(tmp_path):
    (tmp_path / "taken").touch()
    done = reproduce("--directory", tmp_path / "taken")
    assert (done.returncode, done.stdout) == (2, "")
    assert "--directory" in done.stderr
