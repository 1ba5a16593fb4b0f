"""What an outcome says beyond its results: `served`, and the fields of `wide_outcomes`."""

import orjson
import pytest

from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import encode
from ocp_stream.engine.fields import FieldSettings
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state import Changelog
from tests.engine.state.topic import Topic

NARROW = {"alpha": 0.1, "kind": "interval", "lower": 9, "upper": 11.0}


def answers(asked, label=12.0, score="absolute", limits=None, **fields):
    """The events, with a restore between the features and their label; and the stored format."""
    settings, topic = MethodSettings(score=score), Topic()
    parser = Parser(settings, FieldSettings(**fields))
    lines = [{"id": 1, "time": 60, "prediction": 10} | asked, {"id": 1, "label": label}]
    first, second = parser.lines([*map(orjson.dumps, lines)], 1)[0]
    assert [first] == list(parser.line(orjson.dumps(lines[0]), first.source))
    log = Changelog(Engine(settings, limits))
    events = log.engine.process([first])
    topic.commit(log)
    events += topic.restore(settings, limits).engine.process([second])
    version = orjson.loads(dict(topic.records)[b"head"])["format"]
    return [orjson.loads(encode(event)) for event in events], version


@pytest.mark.parametrize(
    ("served", "covered"),
    [
        ([NARROW], False),
        ([NARROW | {"upper": 12}], True),
        ({"type": "prediction", "sets": [NARROW]}, False),
        (orjson.dumps([NARROW]).decode(), False),
        ([NARROW | {"kind": "one_sided", "upper": None}], True),
        ([{"alpha": 0.1, "kind": "unbounded", "lower": None, "upper": None}], True),
        ([{"alpha": 0.1, "kind": "empty", "lower": None, "upper": None}], False),
        ([NARROW | {"upper": 20, "intervals": [[9, 11], [13, 20]]}], False),
    ],
)
def test_served_sets_are_judged_beside_the_issued_ones(served, covered):
    (prediction, outcome), version = answers({"served": served})
    assert outcome.pop("served") == [{"alpha": 0.1, "covered": covered}]
    assert ([prediction, outcome], 1) == answers({}) and version == 3


@pytest.mark.parametrize(("label", "covered"), [(True, True), (False, False)])
def test_served_classes_meet_a_label_in_any_spelling(label, covered):
    served = [{"alpha": 0.2, "kind": "classes", "lower": None, "upper": None, "classes": ["1"]}]
    (_, outcome), _ = answers({"probabilities": 0.3, "served": served}, label, "lac")
    assert outcome["served"] == [{"alpha": 0.2, "covered": covered}]


@pytest.mark.parametrize("other", [True, "2026-01-01", 3, [], ["eu"], {"by": "a"}, None])
def test_a_field_of_that_name_with_another_meaning_is_ignored(other):
    assert answers({"served": other}) == answers({})


@pytest.mark.parametrize(
    ("served", "cause"),
    [
        ([{"alpha": 0.1, "low": 9, "high": 11}], 'neither "lower" and "upper"'),
        ([NARROW | {"alpha": 90}], "between 0 and 1"),
        ([NARROW | {"lower": "x"}], "must be a number"),
        ([NARROW, NARROW], "two sets at one alpha"),
        ([NARROW] * 17, "may have 16"),
        (True, "must be the list of sets"),
    ],
)
def test_bad_served_sets_are_rejected_with_the_cause(served, cause):
    (refused,), _ = answers({"out": {"sets": served}}, field=(("served", "out.sets"),))
    assert refused["type"] == "rejected" and cause in refused["detail"]


def test_a_wide_outcome_needs_no_join():
    limits = JoinSettings(wide_outcomes=True)
    (prediction, outcome), version = answers({"shop": "A"}, limits=limits, carry=("shop",))
    assert outcome["prediction_time"] == prediction["time"] == "1970-01-01T00:01:00Z"
    assert (outcome["prediction"], outcome["carried"]) == (10.0, {"shop": "A"})
    assert outcome["sets"] == prediction["sets"] and version == 3
