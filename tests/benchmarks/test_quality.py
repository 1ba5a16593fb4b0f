import numpy as np
import pytest
from scipy import stats

from benchmarks.quality.__main__ import main
from benchmarks.quality.play import Rows, Sets, judge, play
from benchmarks.quality.regret import SCENARIOS, STEPS, WARM_UP, regret, regret_of
from benchmarks.quality.streams import HARD, hard_stream
from ocp_stream import run_backtest


@pytest.mark.parametrize(("tail", "expected"), [(0.05, 0), (0.1, 0.1 * STEPS), (0, 0.1 * STEPS)])
def test_regret_is_the_distance_from_the_level_at_each_step(tail, expected):
    for law in SCENARIOS.values():
        half = law.scale * law.noise.isf(tail) * np.ones(WARM_UP + STEPS)
        sets = Sets(law.mean - half, law.mean + half)
        assert regret_of(sets, law) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("method", ["driftocp", "adaptive"])
def test_scores_are_those_of_a_backtest(method):
    predictions, errors = stats.t.rvs(3, size=(2, 500), random_state=0)
    rows = Rows(predictions, predictions + errors)
    table = {"prediction": rows.predictions, "label": rows.labels}
    (result,) = run_backtest(table, method=method, delay=24).summary["results"]
    expected = [result[name] for name in ("interval_score", "coverage", "unbounded_share")]
    assert list(judge(rows, play(method, rows, 24), 0)) == pytest.approx(expected, rel=1e-3)


def test_adaptive_keeps_its_regret_on_one_seed():
    found = {name: regret("adaptive", name, seed=0) for name in SCENARIOS}
    assert sum(found.values()) < 1400
    assert found["flat"] < 110


@pytest.mark.parametrize("name", HARD)
def test_adaptive_is_never_far_behind_driftocp_with_late_labels(name):
    rows = hard_stream(name, seed=2)
    ours, theirs = (judge(rows, play(method, rows, 24), 54) for method in ("adaptive", "driftocp"))
    assert ours.score < 1.1 * theirs.score
    assert ours.unbounded == 0


def test_a_folder_of_files_gives_a_table_for_each_delay(tmp_path, capsys):
    lines = [f"{label},0" for label in np.random.default_rng(0).normal(size=400)]
    (tmp_path / "sales.csv").write_text("\n".join(["label,prediction", ",1", *lines]))
    main([str(tmp_path), "--only", "streams", "--method", "driftocp"])
    printed = capsys.readouterr().out
    assert printed.count("| Method | sales |") == printed.count("| `driftocp` | 1.00, 0.") == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "no .csv file"),
        ("a,b\n1,2", "needs numbers"),
        ("prediction,label\n1,2", "1 full rows"),
    ],
)
def test_an_unusable_folder_is_refused_with_the_cause(tmp_path, capsys, text, cause):
    if text:
        (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(SystemExit, match="2"):
        main([str(tmp_path)])
    assert cause in capsys.readouterr().err
