"""The report in a real browser."""

from dataclasses import replace

import numpy as np
import pytest

from ocp_stream.backtest.results import Skipped
from ocp_stream.backtest.verdict.statement import verdict
from ocp_stream.engine.settings import MethodSettings
from tests.backtest.made import backtest, classified, stream

HOSTILE = [
    "<script>alert(1)</script>",
    "</script><img src=x onerror=alert(2)>",
    "<!--<script>",
    "\"'&amp; $data ${script}\u2028x",
    "__proto__",
]


def drawn(page, chart):
    """The traces of a chart, by name."""
    script = "chart => Object.fromEntries(chart.data.map(({name, x, y}) => [name, {x, y}]))"
    return page.eval_on_selector(f"#{chart}", script)


def listed_keys(page):
    return page.locator("#key-rows td:first-child").all_text_contents()


def test_the_report_shows_the_verdict_first_and_then_what_the_backtest_found(open_report):
    data = stream(1200)
    data["prediction"][4] = np.nan
    methods = [MethodSettings(name, alphas=(0.1, 0.2)) for name in ("split:size=50", "driftocp")]
    results = backtest(data, *methods, key="key", time="time", delay="1h")
    page = open_report(results)

    sections = page.eval_on_selector_all("section", "all => all.map(section => section.id)")
    assert sections == [
        "verdict",
        "comparison",
        "groups",
        "quantiles",
        "paths",
        "charts",
        "shifts",
        "keys",
        "delays",
        "skipped",
    ]
    headlines = [verdict(results, ranking).headline for ranking in results.rankings]
    assert page.locator("#verdict h2").all_text_contents() == headlines
    assert "missed the level" in page.locator(".comparison tbody tr").nth(1).inner_text()
    assert "Every label came after 60 minutes" in page.inner_text("#delays")
    assert "Labels were taken to arrive 1h after" in page.inner_text("#verdict")
    top = [each for each in results.groups if each.by == "size" and each.name == "driftocp"][4]
    assert f"{top.group}\t{top.labelled}\t{top.coverage:.1%}" in page.inner_text("#groups")
    assert "spread rose from" in page.inner_text("#shifts")
    assert page.locator(".skipped td").all_text_contents() == ["missing_prediction", "1", "row 5"]

    page.select_option("#level", "0.2")
    page.select_option("#view", "values")
    page.locator("#key-rows tr", has=page.get_by_text("b", exact=True)).get_by_role(
        "button"
    ).click()
    trace = results.traces[3]
    own = trace.rows.key == trace.rows.key_names.index("b")
    missed = own & trace.rows.labelled & ~trace.sets.covered
    marks = drawn(page, "band")["missed"]
    assert marks["y"] == pytest.approx(trace.rows.label[missed], rel=1e-6)
    assert marks["x"][0] == f"{np.datetime64(int(trace.rows.time[missed][0]), 's')}.000"
    assert page.locator("#band .point").count() == (own & trace.rows.labelled).sum()
    hits = trace.sets.covered[own & trace.rows.labelled]
    assert drawn(page, "coverage")["driftocp"]["y"][-1] == pytest.approx(hits[-100:].mean())
    widths = trace.sets.width[own]
    assert drawn(page, "width")["driftocp"]["y"][-1] == pytest.approx(widths[-100:].mean())
    drifts = [mark.coverage for mark in trace.drifts if own[mark.position]]
    assert drawn(page, "drift")["driftocp"]["y"] == pytest.approx(drifts) and drifts
    began = [
        mark.event.since_time for mark in results.shifts if mark.stream == trace.rows.key[own][0]
    ]
    marks = drawn(page, "shift")["one key"]
    assert began and marks["x"] == [f"{np.datetime64(int(time), 's')}.000" for time in began]

    whole = page.eval_on_selector("#width", "chart => chart.layout.xaxis.range")
    span = ["2023-11-15 02:00", "2023-11-15 03:00"]
    page.evaluate("range => Plotly.relayout('band', {'xaxis.range': range}).then(() => 0)", span)
    assert page.eval_on_selector("#width", "chart => chart.layout.xaxis.range") == span
    page.eval_on_selector("#band", "chart => chart.emit('plotly_doubleclick')")
    assert page.eval_on_selector("#width", "chart => chart.layout.xaxis.range") == whole


def test_hostile_text_stays_text(open_report):
    label = np.random.default_rng(0).normal(size=1500) + 20 * (np.arange(1500) > 1000)
    data = {"key": HOSTILE * 300, HOSTILE[1]: 0 * label, "other": 0 * label + 1, "label": label}
    results = backtest(data, "adaptive", key="key", variant="key", prediction=[HOSTILE[1], "other"])
    streams = [f"{name} · {name}" for name in HOSTILE]
    skipped = {HOSTILE[0]: Skipped(1, [HOSTILE[1]])}
    text = {"source": HOSTILE[1], "notes": HOSTILE, "run_flags": HOSTILE[:1], "skipped": skipped}
    page = open_report(replace(results, **text))
    assert sorted(listed_keys(page)) == sorted(streams)
    assert set(page.locator("#shifts td").all_text_contents()) > {streams[0], streams[4]}
    assert set(page.locator("#groups td").all_text_contents()) > set(HOSTILE)
    assert set(page.locator("#key option").all_text_contents()) > set(streams)
    assert page.locator("#verdict .note").all_text_contents() == HOSTILE
    assert page.title() == f"Backtest of {HOSTILE[1]}"
    assert HOSTILE[0] in page.inner_text("#verdict code")
    assert (page.locator("script").count(), page.locator("img").count()) == (3, 0)


def test_the_worst_of_ten_thousand_keys_is_first_and_any_key_can_be_found(open_report):
    keys = np.tile([f"shop-{number}" for number in range(10_000)], 12)
    label = np.where(keys == "shop-7777", np.arange(len(keys)), 0)
    data = {"key": keys, "prediction": np.zeros(len(keys)), "label": label}
    page = open_report(backtest(data, "driftocp", key="key", delay=1))
    assert listed_keys(page)[0] == "shop-7777"
    assert len(drawn(page, "band")["median label"]["x"]) == 200
    page.locator("#key-rows button").first.click()
    assert len(drawn(page, "band")["missed"]["x"]) == 8
    page.fill("#search", "SHOP-9999")
    assert listed_keys(page) == ["shop-9999"]


@pytest.mark.parametrize(
    ("data", "score", "columns", "title"),
    [
        (classified(), "lac", {"probabilities": "p_*"}, "Mean set size"),
        (stream(), "given", {}, "Mean threshold"),
        ({"prediction": [1], "label": [np.nan]}, "absolute", {}, "Mean width"),
    ],
    ids=["classes", "given scores", "one row and no label"],
)
def test_every_kind_of_result_is_drawn(open_report, data, score, columns, title):
    results = backtest(data, MethodSettings(score=score), **columns)
    page = open_report(results)
    assert page.inner_text("#width-title") == title
    assert page.locator("#band .point").count() == results.traces[0].rows.labelled.sum()
    assert "NaN" not in page.inner_text("main")
