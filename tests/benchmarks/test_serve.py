"""The benchmarks of `serve` run to their end."""

import re

import pytest

from benchmarks.serve import latency, throughput

pytestmark = pytest.mark.slow


def test_each_method_gets_a_ratio(monkeypatch):
    for name, value in {"ROWS": 3000, "REQUESTS": 3000, "ROUNDS": 1}.items():
        monkeypatch.setattr(throughput, name, value)
    rows = throughput.measure()
    print(*rows, sep="\n")
    assert [bool(re.match(r"[\d.]+x", row.result)) for row in rows] == [True, True]


def test_every_label_shows_in_the_answers(kafka, monkeypatch):
    small = {"METHODS": ["adaptive"], "MESSAGE_RATE": 200, "WARM_UP_SECONDS": 1, "SECONDS": 8}
    for name, value in small.items():
        monkeypatch.setattr(latency, name, value)
    rows = latency.measure_on(kafka)
    print(*rows, sep="\n")
    assert len(rows) == 3 and not any("inf" in row.result for row in rows)
