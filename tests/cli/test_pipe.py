import io
import subprocess

import orjson
import pytest

from ocp_stream.cli.lines import line_batches
from tests.cli.shell import COMMAND, events_of, ocp

TEXT = '{"key": "é", "id": 1, "prediction": "2.5"}\n\n{"key": "é", "id": 1, "label": 3}\n'


def test_events_have_the_documented_fields():
    prediction, outcome = events_of(ocp("pipe", stdin=TEXT.encode()))
    shared = {"key": "é", "id": 1, "time": None, "method": "driftocp"}
    issued = {"alpha": 0.1, "kind": "unbounded", "lower": None, "upper": None}
    issued |= {"stage": 1, "round": 1, "calibration_size": 0}
    fields = {"prediction": 2.5, "labels_seen": 0, "sets": [issued]}
    assert prediction == {"type": "prediction", **shared, **fields}
    results = [{"alpha": 0.1, "covered": True}]
    assert outcome == {"type": "outcome", **shared, "label": 3, "results": results}


def test_each_line_is_answered_before_the_next_comes():
    with subprocess.Popen(
        [*COMMAND, "pipe"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as pipe:
        for id in range(3):
            pipe.stdin.write(b'{"id": %d, "prediction": 0}\n' % id)
            pipe.stdin.flush()
            assert orjson.loads(pipe.stdout.readline())["id"] == id


def test_bad_lines_are_rejected_by_number_and_the_stream_goes_on():
    lines = [
        b"oops",
        b"",
        b"x" * 3_000_000,
        b'{"id": 9, "label": 1}',
        b'{"id": 1, "prediction": 1}',
    ]
    result = ocp("pipe", stdin=b"\n".join([*lines, lines[-1]]))
    assert [(e.get("reason"), e.get("source")) for e in events_of(result)] == [
        ("bad_json", {"line": 1}),
        ("too_large", {"line": 3}),
        (None, None),
        ("unmatched_label", {"line": 4}),
    ]
    assert b"repeats ignored: 1" in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("size", [1, 7, 1000])
def test_lines_are_the_same_however_they_are_saved_and_cut(encoding, ending, size):
    saved = io.BytesIO(TEXT.replace("\n", ending).encode(encoding))
    lines = [line for batch in line_batches(lambda _: saved.read(size)) for line in batch]
    assert lines == TEXT.encode().splitlines()


def test_a_reader_that_leaves_causes_no_traceback(tmp_path):
    lines = tmp_path / "lines"
    lines.write_bytes(b"".join(b'{"id": %d, "prediction": 0}\n' % id for id in range(20_000)))
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with (
        lines.open() as stdin,
        subprocess.Popen([*COMMAND, "pipe"], stdin=stdin, **streams) as pipe,
    ):
        pipe.stdout.readline()
        pipe.stdout.close()
        assert pipe.stderr.read() == b""
