"""Tables with a row for each quantile or class."""

import polars as pl
import pytest

DAYS = [f"2024-01-{day}" for day in range(11, 21)]
CHANCES = {"down": 0.2, "flat": 0.3, "up": 0.5}
TRUE = [list(CHANCES)[n % 3] for n in range(10)]


def quantiles(level="quantile_level", value="predicted"):
    rows = [(day, q, n + 10 * q, n) for n, day in enumerate(DAYS) for q in (0.1, 0.5, 0.9)]
    return pl.DataFrame(rows, ["day", level, value, "observed"], orient="row")


def classes(level="output_type_id", value="value"):
    rows = [
        (day, name, chance, true)
        for day, true in zip(DAYS, TRUE, strict=True)
        for name, chance in CHANCES.items()
    ]
    return pl.DataFrame(rows, ["day", level, value, "observed"], orient="row")


def hub(frame, kind):
    return frame.with_columns(output_type=pl.lit(kind))


def oracle():
    marked = (pl.col("observed") == pl.col("output_type_id")).cast(int)
    return classes().with_columns(oracle_value=marked).drop("observed")


@pytest.mark.parametrize(
    ("data", "prediction"),
    [
        (quantiles(), "predicted"),
        (quantiles(), None),
        (quantiles("quantile", "prediction"), None),
        (quantiles("Quantile Level", "yhat").reverse(), "yhat"),
        (quantiles().with_columns((pl.col("quantile_level") * 100).cast(int)), "predicted"),
        (quantiles().with_columns(is_lower=pl.col("quantile_level") < 0.5), "predicted"),
        (quantiles().write_csv() + "Total,15.0,285,135\n", "predicted"),
        (quantiles().with_row_index("R's row names"), "predicted"),
        (quantiles().with_columns(type=pl.lit("flu")), "predicted"),
        (hub(quantiles("OUTPUT_TYPE_ID", "VALUE"), "Quantile"), None),
        (quantiles().write_csv(separator=";", decimal_comma=True), "predicted"),
    ],
    ids=range(11),
)
def test_the_median_of_a_long_table_is_the_prediction(read, data, prediction):
    flags = {"time": "day", "label": "observed", "prediction": prediction}
    table = read(data, **flags)
    assert (table.prediction - table.label).tolist() == [5] * 10
    ends = read(data, score="quantile", lower="q0.1", upper="q0.9", **flags)
    assert (ends.upper - ends.lower).tolist() == [8] * 10


def test_a_table_that_merely_has_such_columns_is_left_alone(read):
    data = {"prediction": range(9), "label": range(9), "quantile": [0.25, 0.5, 0.75] * 3}
    assert read(data).prediction.tolist() == [*range(9)]
    assert (
        len(read(quantiles(), label="observed", prediction="predicted", key="quantile_level")) == 30
    )
    orders = {"order": range(60), "prediction": [5, 3, 1] * 20, "label": [2] * 60}
    assert len(read(orders | {"quantile": [0.8, 0.9, 0.95] * 20})) == 60
    assert len(read(orders | {"category": list("abc") * 20}, score=None)) == 60
    binary = {"category": ["a", "b"] * 5, "prob": [0.2] * 10, "label": [0, 0, 1, 1, 0] * 2}
    assert len(read(binary, score="lac", probabilities="1=prob")) == 10


@pytest.mark.parametrize(
    ("data", "flags"),
    [
        (classes("predicted_label", "predicted"), {"label": "observed"}),
        (classes("class", "probability"), {"label": "observed"}),
        (hub(classes().drop("observed"), "pmf"), {"labels": oracle().drop("value")}),
        (hub(oracle(), "pmf"), {"label": "oracle_value"}),
    ],
    ids=["scoringutils", "plain", "oracle apart", "oracle merged"],
)
def test_classes_become_columns(read, data, flags):
    table = read(data, score="lac", time="day", **flags)
    assert table.class_names == list(CHANCES)
    assert table.probabilities.tolist() == [list(CHANCES.values())] * 10
    assert table.label_class.to_list() == TRUE


def test_the_score_chooses_between_the_outputs_of_one_hub(read):
    numbers = hub(quantiles("output_type_id", "value"), "quantile").drop("observed")
    pmf = hub(classes().drop("observed"), "pmf")
    counts = hub(pl.DataFrame({"day": DAYS, "oracle_value": range(10)}), "quantile")
    both = pl.concat([numbers, pmf], how="diagonal_relaxed")
    labels = pl.concat([hub(oracle().drop("value"), "pmf"), counts], how="diagonal_relaxed")
    assert read(both, time="day", labels=labels).label.tolist() == [*range(10)]
    assert read(both, score="lac", time="day", labels=labels).label_class.to_list() == TRUE
    assert "give --score lac" in read.error(pmf, time="day", labels=labels)
