"""Percentages, classes, optional columns, names that are alike, and the index of pandas."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from ocp_stream.engine.methods.registry import Needs
from ocp_stream.engine.parser import Parser
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.tables.reader import read_table
from ocp_stream.tables.settings import TableSettings
from tests.tables.samples import messages_of


@pytest.mark.parametrize("form", ["{}%", "{} %", "{}\u00a0%", "%{}"])
@pytest.mark.parametrize("mark", ".,")
def test_percentages_keep_their_unit(read, form, mark):
    cells = [form.format(n).replace(".", mark) for n in (4.9, 4.8, -0.5, 12.25)]
    table = read("prediction;label\n{};{}\n{};{}\n0;NA\n".format(*cells))
    assert (table.prediction.tolist(), table.label[:2].tolist()) == ([4.9, -0.5, 0], [4.8, 12.25])
    assert "read in percent" in table.notes[0]
    assert table.source()["prediction"][0] == cells[0]


def test_percentages_beside_plain_numbers_are_not_guessed(read):
    assert "5% could be 5 or 0.05" in read.error("prediction,label\n0.049,4.8%\n")
    assert "5% could be" in read.error("id,prediction\n1,5%\n", labels={"id": [1], "label": [0.05]})
    table = read("prediction,label\n1%,1%\n2%,2%\n0.03,3%\n")
    assert table.skipped == {"invalid_prediction": (1, [4])}


def test_probabilities_in_percent_are_shares(read):
    table = read("a,b,label\n25%,75%,a\n", score="lac", probabilities="a,b")
    assert table.probabilities.tolist() == [[0.25, 0.75]]


@pytest.mark.parametrize(
    ("flag", "labels", "classes"),
    [
        ("1=p", ["1.0", "0"], ["1", "0"]),
        ("p", ["TRUE", "false"], ["1", "0"]),
        ("True=p", ["1", "0"], ["True", "False"]),
        ("fraud=p", ["Fraud", "ok"], ["fraud", "not fraud"]),
        ("p", ["Yes", "no"], ["yes", "no"]),
        ("p_fraud", ["fraud", "ok"], ["fraud", "not fraud"]),
        ("prob_false", ["0", "1"], ["0", "1"]),
    ],
)
def test_one_probability_serves_a_binary_classifier(read, flag, labels, classes):
    text = "{},label\n0.25,{}\n0.5,{}\n0.5,NA\n".format(flag.split("=")[-1], *labels)
    table = read(text, score="lac", probabilities=flag)
    assert (table.class_names, table.label_class.to_list()) == (classes, [*classes, None])
    assert table.probabilities[0].tolist() == [0.25, 0.75]


def test_one_probability_of_no_known_class_is_refused(read):
    text = "p,label\n0.25,fraud\n0.5,ok\n"
    assert 'CLASS=COLUMN, from "fraud", "ok"' in read.error(text, score="lac", probabilities="p")


@pytest.mark.parametrize("given", [0.25, [0.25], {"True": 0.25}, {"False": 0.7, "True": 0.3}])
def test_probabilities_are_those_of_the_same_message(read, given):
    line = json.dumps({"id": 1, "probabilities": given, "label": False})
    message = Parser(MethodSettings(score="lac")).line(line.encode())[0]
    features, label = messages_of(read(line + "\n", score="lac"))
    assert features.probabilities == message.probabilities
    assert features.probabilities[label.label] >= 0.7


def test_optional_features_may_have_gaps():
    data = {"prediction": [1, 2, 3], "label": [1, 2, 3], "a": ["1", "", "x"], "b": ["x", "y", "z"]}
    needs = Needs(("prediction",), "number", ("features",))
    table = read_table(data, TableSettings(features="a"), needs)
    number, gap, text = table.features[:, 0]
    assert (number, np.isnan(gap), text, table.skipped) == (1, True, "x", {})
    assert read_table(data, TableSettings(), needs).features is None
    assert read_table(data, TableSettings(features="b"), needs).features[:, 0].tolist() == [*"xyz"]
    with pytest.raises(ValueError, match="is not a number"):
        read_table(data, TableSettings(features="b"), Needs(("features",), "number"))


def test_one_side_needs_one_quantile(read):
    data = {"p10": [1], "p90": [9], "label": [5]}
    table = read_table(data, TableSettings(upper="p90", lower="p10"), Needs(("upper",), "number"))
    assert (table.upper.tolist(), table.lower) == ([9], None)
    assert table.notes == ["--lower is not used without --side both"]
    assert "or --side upper" in read.error(data, score="quantile", upper="p90")


@pytest.mark.parametrize("pair", [("NORTH", "North"), ("Zürich", "Zurich"), ("a b", "a  b")])
def test_keys_that_are_nearly_the_same_get_a_note(read, pair):
    data = {"key": [*pair, "South"], "prediction": [0] * 3, "label": [0] * 3}
    table = read(data, key="key")
    assert len(table.key_names) == 3
    assert '"{}" and "{}" differ only in case, spaces or accents'.format(*pair) in table.notes[0]


@pytest.mark.parametrize("kind", [list, pd.Series])
def test_a_timedelta_is_a_key(read, kind):
    keys = kind([timedelta(days=1), timedelta(minutes=90)])
    table = read({"h": keys, "prediction": [0, 0], "label": [0, 0]}, key="h")
    assert table.key_names == ["1d", "1h30m"]


def test_series_are_paired_by_their_index(read):
    prediction = pd.Series([3.0, 1.0, 2.0], index=[7, 8, 9])
    table = read({"label": prediction.sort_values(), "prediction": prediction})
    assert table.label.tolist() == table.prediction.tolist() == [3, 1, 2]
    assert read({"prediction": prediction, "label": prediction[1:]}).labelled.tolist() == [0, 1, 1]
    for index in ([0, 1, 2], [0, 1, 7], [7, 7, 8]):
        assert ".to_numpy()" in read.error(
            {"prediction": prediction, "label": prediction.set_axis(index)}
        )


def test_letters_with_a_stroke_count_as_accented(read):
    (note,) = read("k,prediction,label\nŁódź,1,1\nlodz,1,1\n", key="k").notes
    assert "differ only in case, spaces or accents" in note


@pytest.mark.parametrize("probabilities", ["fraud=p_fraud", "p_fraud"])
@pytest.mark.parametrize("word", ["none", "None", "nil"])
def test_none_is_a_class_where_nothing_else_stands_for_the_other_one(read, word, probabilities):
    text = f"p_fraud,label\n0.9,fraud\n0.1,{word}\n0.2,NA\n0.3,\n"
    table = read(text, score="lac", probabilities=probabilities)
    assert table.label_class.to_list() == ["fraud", "not fraud", None, None]
    assert any(f"--no-label {word}" in note for note in table.notes)


def test_a_word_that_is_taken_for_no_label_is_counted(read):
    text = "p,label\n0.9,fraud\n0.1,none\n0.2,ok\n0.2,none\n"
    table = read(text, score="lac", probabilities="fraud=p")
    assert table.labelled.tolist() == [True, False, True, False]
    assert 'labels "none": 2, first on line 3; taken for no label' in table.notes[0]


def test_a_scale_of_zero_gets_advice(read):
    table = read("prediction,scale,label\n0,0,0\n1,2,3\n1,-1,3\n", score="normalized")
    assert table.skipped["invalid_scale"].count == 2
    assert "scale is 0: 1, first on line 2; they get no set; give the scale a" in table.notes[0]
