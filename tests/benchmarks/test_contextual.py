import numpy as np
import polars as pl
import pytest

from benchmarks.contextual.__main__ import main
from benchmarks.contextual.runs import crepes, with_late_keys
from benchmarks.contextual.yardstick import by_period, judge
from benchmarks.quality.play import Sets


def panel(keys=20, steps=20):
    rng = np.random.default_rng(0)
    time, key = np.divmod(np.arange(keys * steps), keys)
    prediction = (1.0 + key) * rng.uniform(5, 10, len(key))
    return pl.DataFrame(
        {
            "key": key.astype(str),
            "time": time,
            "prediction": prediction,
            "label": prediction * rng.normal(1, 0.1, len(key)),
            "label_time": time,
            "q05": prediction * 0.9,
            "q95": prediction * 1.1,
        }
    )


def test_the_yardstick_on_six_rows():
    table = pl.DataFrame(
        {"key": [*"aaabbb"], "prediction": [0.0] * 6, "label": [4.0, 1, -1, 10, 10, -10]}
    )
    lower, upper = [9, -2, 0, -np.inf, np.inf, -10], [9, 2, 2, 10, -np.inf, 10]
    marks = judge(table, Sets(np.array(lower), np.array(upper)))
    # The units are 2 and 10: a hit, a miss by 1, an open end, an empty set, a hit on the end.
    assert marks.score == pytest.approx(np.mean([4 / 2, 22 / 2, 210 / 10, 200 / 10, 20 / 10]))
    assert (marks.coverage, marks.worst_fifth) == (0.6, 0)


def test_the_error_by_period_sees_spells_that_an_average_hides():
    # The first time is unbounded. Then 12 periods of 4 times cover 100% and 80% in turn.
    time, key = np.divmod(np.arange(49 * 5), 5)
    table = pl.DataFrame({"time": time, "label": 1.0 * (((time - 1) // 4 % 2 == 1) & (key == 0))})
    sets = Sets(np.zeros(len(time)), np.where(time == 0, np.inf, 0.5))
    assert by_period(table, sets) == pytest.approx((0.9, 0.1))


def test_late_keys_lose_their_first_rows_only():
    kept = (
        with_late_keys(panel())
        .group_by("key")
        .agg(pl.col("time").min(), pl.len(), late=pl.col("late").all())
    )
    assert kept["late"].sum() == 5
    assert ((kept["time"] >= 5) == kept["late"]).all()
    assert (kept["time"] + kept["len"] == 20).all()


@pytest.mark.peers
def test_crepes_sees_no_label_before_its_time():
    table = panel()
    altered = table.with_columns(pl.col("label") * (1 + 9 * (pl.col("time") >= 15)))
    before, after = crepes(table).upper, crepes(altered).upper
    assert (before == after)[: 16 * 20].all() and (before != after)[16 * 20 :].all()


def test_the_command_measures_a_folder(tmp_path, capsys):
    panel().write_csv(tmp_path / "shops.csv")
    main([str(tmp_path), "--only", "quantile", "--only", "late"])
    out = capsys.readouterr().out
    assert "| shops | `contextual` |" in out and "| All | 2" in out


def test_a_missing_column_is_named(tmp_path, capsys):
    panel().drop("label_time").write_csv(tmp_path / "shops.csv")
    with pytest.raises(SystemExit):
        main([str(tmp_path)])
    assert "shops.csv has no column label_time" in capsys.readouterr().err
