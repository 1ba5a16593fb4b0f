from math import inf

import numpy as np
import pytest

from ocp_stream.conformal.planning.quantiles import HUB_LEVELS, quantile_levels
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Outcome, Prediction, Rejected, encode
from ocp_stream.engine.messages import Features, Label
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.errors import InputError
from tests.engine.planning.traffic import forecasts, of_type

LEVELS = (0.05, 0.3, 0.5, 0.95)


def skewed(count, score="absolute", side="both"):
    random, messages = np.random.default_rng(0), []
    for id, size in enumerate(random.uniform(5, 50, count).tolist()):
        ends = {"lower": 0.9 * size, "upper": 1.1 * size} if score == "quantile" else {}
        ends |= {"scale": size} if score == "normalized" else {}
        messages.append(Features("a", id, None, size, **ends))
        messages.append(Label("a", id, None, size * random.lognormal(0, 0.3)))
    return messages


@pytest.mark.parametrize("method", ["contextual", "adaptive"])
@pytest.mark.parametrize(
    ("score", "side"),
    [("absolute", "both"), ("normalized", "both"), ("quantile", "both"), ("absolute", "upper")],
)
def test_each_level_holds_and_the_outcome_says_where_the_label_fell(method, score, side):
    settings = MethodSettings(method, score=score, side=side, support=(0, inf), quantiles=LEVELS)
    events = Engine(settings).process(skewed(1500, score))
    values = np.array([[q.value for q in e.quantiles] for e in of_type(Prediction, events)])
    outcomes = of_type(Outcome, events)
    below = np.array([outcome.label for outcome in outcomes])[:, None] < values
    assert (values[:, 1:] >= values[:, :-1]).all()
    assert values[np.isfinite(values)].min() >= 0
    assert below[200:].mean(axis=0) == pytest.approx(LEVELS, abs=0.03)
    assert (below == np.less_equal.outer([o.rank.upper for o in outcomes], LEVELS)).all()


@pytest.mark.parametrize("method", ["contextual", "adaptive"])
def test_quantiles_change_no_set_and_begin_as_null(method):
    messages = skewed(200)
    events = Engine(MethodSettings(method, quantiles=(0.5,))).process(messages)
    plain = of_type(Prediction, Engine(MethodSettings(method)).process(messages))
    assert [e.sets for e in of_type(Prediction, events)] == [e.sets for e in plain]
    assert encode(events[0]).endswith(b'"quantiles":[{"level":0.5,"value":null}]}')
    assert b"quantiles" not in encode(plain[0])
    with pytest.raises(InputError, match="needs quantiles"):
        plain[-1].probability_above(3)


@pytest.mark.parametrize("method", ["contextual", "adaptive"])
@pytest.mark.parametrize("label", [0.0, 7.0])
def test_labels_that_never_change_get_quantiles_at_that_value(method, label):
    engine = Engine(MethodSettings(method, quantiles=LEVELS, whole_numbers=True))
    for id in range(300):
        prediction, _ = engine.process([Features("a", id, None, 0.0), Label("a", id, None, label)])[
            :2
        ]
    assert [quantile.value for quantile in prediction.quantiles] == pytest.approx(
        [label] * 4, abs=label / 7
    )


def test_whole_numbers_lose_no_coverage():
    messages = forecasts(60)
    plain = Engine(MethodSettings("adaptive")).process(messages)
    whole = Engine(MethodSettings("adaptive", whole_numbers=True)).process(messages)
    assert of_type(Outcome, whole) == of_type(Outcome, plain)
    ends = [
        [(e.sets[0].lower, e.sets[0].upper) for e in of_type(Prediction, each)]
        for each in (plain, whole)
    ]
    assert ends[1] == [(np.ceil(lower), np.floor(upper)) for lower, upper in ends[0]]


def test_whole_numbers_refuse_other_labels():
    engine = Engine(MethodSettings(whole_numbers=True))
    _, refusal, outcome = engine.process(
        [Features("a", 1, None, 2.0), Label("a", 1, None, 2.5), Label("a", 1, None, 2.0)]
    )
    assert (type(refusal), refusal.reason, outcome.label) == (Rejected, "invalid_value", 2.0)
    with pytest.raises(InputError, match="--default-label must be a whole number"):
        Engine(engine.settings, JoinSettings(label_window=1.0, default_label="0.5"))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"quantiles": LEVELS}, "driftocp gives no quantiles"),
        ({"method": "adaptive", "score": "lac", "quantiles": LEVELS}, "are for numbers"),
        ({"score": "given", "path_length": 2}, "are for numbers"),
        ({"whole_numbers": True, "support": (0.2, 0.8)}, "holds no whole number"),
    ],
)
def test_settings_that_cannot_work_are_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        Engine(MethodSettings(**given))


def test_levels_are_read_from_text_and_numbers():
    assert quantile_levels("0.9, 0.1") == quantile_levels([0.1, "0.9", 0.1]) == (0.1, 0.9)
    assert quantile_levels("hub,0.995") == (*HUB_LEVELS, 0.995)
    assert quantile_levels(np.arange(0.05, 0.2, 0.05))[2] == 0.15
    assert quantile_levels(np.float32([0.1])) == (0.1,)
    for wrong in ("95", "0", "nan", "", True, {"a": 1}):
        with pytest.raises(InputError, match="lies between"):
            quantile_levels(wrong)
    with pytest.raises(InputError, match="at most 128"):
        quantile_levels(np.arange(1, 200) / 200)
