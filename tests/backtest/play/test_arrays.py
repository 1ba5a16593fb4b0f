import math
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ocp_stream.backtest.outputs.summary import summarise
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from tests.backtest.made import FORECASTS, backtest, forecasts, stream

METHODS = [
    "driftocp",
    "driftocp:sigma=1.5,min_window=3",
    "driftocp:initial_threshold=-1",
    "split:size=20",
    "rolling:window=20",
    "aci:step=3,warmup=20",
    "aci:on=level,step=0.3,warmup=20",
    "dtaci",
    "pid",
    "saocp",
]
TIMINGS = [
    {},
    {"delay": 7},
    {"time": "time", "delay": 2},
    {"time": "time", "delay": "10m"},
    {"time": "time", "label_time": "arrived"},
]


def columns_of(record):
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    if variant := values.get("variant"):
        values["variant"] = np.array(variant.names)[variant.code]
    return values


def assert_same(quick, slow):
    assert summarise(quick) == summarise(slow)
    for one, other in zip(quick.traces, slow.traces, strict=True):
        assert one.drifts == other.drifts
        for part in ("rows", "sets"):
            np.testing.assert_equal(*(columns_of(getattr(each, part)) for each in (one, other)))


def without_engine(*arguments, **columns):
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr("ocp_stream.backtest.play.input.Trial")
        return backtest(*arguments, **columns)


@given(
    seed=st.integers(0, 2**16),
    rows=st.sampled_from([1, 2, 30, 200, 700]),
    keys=st.integers(1, 4),
    decimals=st.sampled_from([-1, 0, 1, 12]),
    method=st.sampled_from(METHODS),
    alphas=st.sampled_from([(0.1,), (0.5, 0.05)]),
    support=st.sampled_from([(-math.inf, math.inf), (45.0, math.inf), (40.0, 55.0)]),
    timing=st.sampled_from(TIMINGS),
)
def test_arrays_give_exactly_what_the_engine_gives(
    seed, rows, keys, decimals, method, alphas, support, timing
):
    data = stream(rows, keys=list("abcd"[:keys]), seed=seed)
    data |= {name: data[name].round(decimals) for name in ("prediction", "label")}
    data["time"] = data["time"] // 300 * 300
    settings = MethodSettings(method, alphas=alphas, support=support)
    quick = without_engine(data, settings, key="key", **timing)
    assert_same(quick, backtest(data, settings, events=[], key="key", **timing))


@pytest.mark.parametrize("timing", TIMINGS)
def test_long_keys_with_drift_are_exact_too(timing):
    quick = without_engine(stream(3000), "driftocp", key="key", **timing)
    assert len(quick.traces[0].drifts) >= 2
    assert_same(quick, backtest(stream(3000), "driftocp", events=[], key="key", **timing))


@pytest.mark.parametrize(
    ("limits", "reason"),
    [
        (JoinSettings(max_pending=3), "evicted"),
        (JoinSettings(pending_ttl=1.0), "evicted"),
        (JoinSettings(key_ttl=1.0), "evicted"),
        (JoinSettings(max_keys=1), "too_many_keys"),
    ],
)
def test_a_limit_that_drops_messages_is_left_to_the_engine(limits, reason):
    columns = {"key": "key", "time": "time", "delay": "3h", "limits": limits}
    found = backtest(stream(), "driftocp", **columns)
    assert found.skipped[reason].count > 0
    assert_same(found, backtest(stream(), "driftocp", events=[], **columns))


def test_a_model_is_left_to_the_engine():
    settings, columns = MethodSettings(model="ridge"), {"features": "lower,upper"}
    slow = backtest(stream(200), settings, events=[], **columns)
    assert_same(backtest(stream(200), settings, **columns), slow)


@pytest.mark.parametrize("method", ["driftocp", "adaptive", "contextual"])
@pytest.mark.parametrize("timing", [{}, {"delay": "3d"}])
def test_horizons_and_several_predictions_are_exact_too(method, timing):
    table = forecasts(cutoffs=40).sample(fraction=0.9, shuffle=True, seed=0)
    columns = FORECASTS | timing | {"target_time": "ds", "prediction": "Naive,Average"}
    quick = (without_engine if method == "driftocp" else backtest)(table, method, **columns)
    assert quick.names == [f"{method} on Naive", f"{method} on Average"]
    assert_same(quick, backtest(table, method, events=[], **columns))
