import math

import numpy as np
import pytest

from ocp_stream.conformal.full.driftocp_full import DriftOCPFull
from ocp_stream.errors import InputError
from ocp_stream.models.gradient import SGD
from ocp_stream.models.huber import Huber
from ocp_stream.models.registry import MODELS
from ocp_stream.models.ridge import Ridge
from tests.conformal.full import literal


def drifting(seed, n=330):
    random = np.random.default_rng(seed)
    x = random.normal(size=(n, 2))
    scale = np.select([np.arange(n) < 60, np.arange(n) < 170], [1, 12], 0.05)
    return x, x @ [2, -1] + scale * random.normal(size=n)


@pytest.mark.parametrize(
    ("learner", "train"),
    [(Ridge(), literal.ridge()), (SGD(step=0.2), literal.gradient(lambda n: 0.2 / math.sqrt(n)))],
    ids=["ridge", "sgd"],
)
@pytest.mark.parametrize(
    "options",
    [
        {"sigma": 2.0},
        {"sigma": 1.5, "min_window": 2, "max_round": 3},
        {"sigma": 2.0, "min_calibration": 50},
        {"sigma": "theory"},
    ],
    ids=str,
)
def test_it_is_algorithm_4(learner, train, options):
    x, y = drifting(0)
    sets, drifts = DriftOCPFull(0.25, learner, **options).run(x, y)
    plain, alarms = literal.Algorithm4(train, 0.25, **options), []
    for t, issued in enumerate(sets):
        assert (issued.stage, issued.round, issued.calibration_size) == plain.position
        assert issued.covers(y[t]) == (plain.excess(x[t], y[t]) <= 0)
        if issued.kind == "interval":
            assert plain.excess(x[t], issued.upper) == pytest.approx(0, abs=1e-8)
        if alarm := plain.learn(x[t], y[t]):
            alarms.append((t + 1, pytest.approx(alarm[0])))
    assert [(drift.labels_seen, drift.statistic) for drift in drifts] == alarms
    assert bool(drifts) == (options["sigma"] != "theory")


def test_sigma_theory_is_that_of_the_full_conformal_theorem():
    full = DriftOCPFull(0.1, Ridge(), sigma="theory")
    full.run(*drifting(0, 5))
    assert full.rounds.detector.sigma == pytest.approx(10 * math.log(40 * 4) ** 3)


def test_min_calibration_keeps_sets_bounded_after_a_drift():
    x, y = drifting(1)
    for borrowed, unbounded in [(0, True), (30, False)]:
        sets, drifts = DriftOCPFull(0.1, Ridge(), min_calibration=borrowed).run(x, y)
        assert drifts
        assert any(issued.kind == "unbounded" for issued in sets[39:]) == unbounded


def test_a_trained_learner_with_calibration_points_bounds_the_first_set():
    x, y = drifting(2, 50)
    learner = Ridge().trained(np.column_stack((x, y))[:20])
    before = learner.state()
    sets, _ = DriftOCPFull(0.1, learner, calibration=(x[20:40], y[20:40])).run(x[40:], y[40:])
    assert (sets[0].kind, sets[0].calibration_size) == ("interval", 20)
    assert learner.state() == before


@pytest.mark.parametrize("name", MODELS)
def test_a_stuck_label_is_covered_and_raises_no_drift(name):
    x = np.random.default_rng(3).normal(size=(380, 2))
    sets, drifts = DriftOCPFull(0.3, MODELS[name]()).run(x, np.full(380, 0.1))
    assert not drifts
    assert all(issued.covers(0.1) for issued in sets)
    assert sets[-1].width < 1e-9


def awkward(kind, n):
    random = np.random.default_rng(4)
    x = random.normal(size=(n, 60 if kind == "wide" else 3))
    y = 500 + 3 * x[:, 0] + random.normal(size=n)
    if kind == "unscaled":
        x = x * [1e-6, 1e9, 1] + [0, 0, 1.7e9]
    elif kind == "constant and collinear":
        x = np.column_stack((x, np.full(n, 0.1), np.zeros(n), x[:, 0], 1e8 * x[:, 0]))
    elif kind == "outliers":
        x[[0, 50]], y[[1, 70]] = 1e12, -1e12
    elif kind == "extreme":
        x = random.choice([0, 1e-300, -1e-40, 1, 1e50, -1e50], x.shape)
        y = random.choice([0, 1e-300, 1, 1e50, -1e50], n)
    return x, y


KINDS = ["unscaled", "constant and collinear", "wide", "outliers", "extreme"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_awkward_features_give_no_nan(name, standardize, kind):
    x, y = awkward(kind, 400)
    learner = MODELS[name](standardize=standardize)
    examples = np.column_stack((x, y))
    for trained in (20, 390):
        known = x[:trained], y[:trained]
        full = DriftOCPFull(0.2, learner.trained(examples[:trained]), calibration=known)
        regions = full.set_function.regions(x[-3:], np.zeros(3))
        assert np.isfinite(regions.predictions).all()
        assert (regions.lower <= regions.predictions).all()
        assert (regions.predictions <= regions.upper).all()
        assert math.isfinite(full.set_function.learner.predict(x[-1].tolist()))


@pytest.mark.parametrize("kind", ["unscaled", "constant and collinear"])
@pytest.mark.parametrize("name", MODELS)
def test_raw_features_give_sets_as_narrow_as_the_noise_allows(name, kind):
    x, y = awkward(kind, 9000)
    learner = MODELS[name]().trained(np.column_stack((x, y))[:8900])
    full = DriftOCPFull(0.1, learner, calibration=(x[8000:8900], y[8000:8900]))
    sets, _ = full.run(x[8900:8903], y[8900:8903])
    assert [issued.width for issued in sets] == pytest.approx([2 * 1.645] * 3, rel=0.2)


def test_huber_shrugs_off_gross_outliers():
    x, y = awkward("outliers", 600)
    learner = Huber().trained(np.column_stack((x, y))[:590])
    sets, _ = DriftOCPFull(0.1, learner, calibration=(x[:590], y[:590])).run(x[-3:], y[-3:])
    assert all(issued.width < 8 for issued in sets)


@pytest.mark.parametrize(
    ("features", "labels", "complaint"),
    [
        ([1.0, 2.0], [1.0, 2.0], "one row a label"),
        ([[1.0, math.nan]], [1.0], "without NaN"),
        ([[1.0, 2.0, 3.0]], [1.0], "from 2 features, but is given 3"),
    ],
)
@pytest.mark.parametrize("seen", [1, 3])
def test_unusable_arrays_are_refused_and_change_nothing(features, labels, complaint, seen):
    full = DriftOCPFull(0.1, Ridge())
    full.run(*drifting(0, seen))
    before = full.state()
    with pytest.raises(InputError, match=complaint):
        full.run(features, labels)
    assert full.state() == before


@pytest.mark.parametrize("name", MODELS)
def test_standardised_sets_do_not_depend_on_the_units(name):
    x, y = drifting(5, 50)
    plain, _ = DriftOCPFull(0.3, MODELS[name]()).run(x, y)
    moved, _ = DriftOCPFull(0.3, MODELS[name]()).run(x * [1e4, 1e-3] + 50, 20 * y - 700)
    for before, after in zip(plain[12:], moved[12:], strict=True):
        expected = 20 * before.lower - 700, 20 * before.upper - 700
        assert (after.lower, after.upper) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"learner": "ridge"}, r"such as .*Ridge\(\), not 'ridge'"),
        ({"learner": Ridge}, "learner must be a Learner"),
        ({"tolerance": "1e-6"}, "tolerance must be"),
        ({"min_calibration": None}, "min_calibration must be"),
        ({"calibration": np.ones((5, 3))}, "calibration must be a pair"),
    ],
)
def test_an_argument_of_the_wrong_type_is_explained(arguments, cause):
    with pytest.raises(InputError, match=cause):
        DriftOCPFull(0.1, **{"learner": Ridge()} | arguments)
