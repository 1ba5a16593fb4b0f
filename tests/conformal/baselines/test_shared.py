"""What every baseline must do."""

import math
from functools import partial

import msgspec
import numpy as np
import pytest

from ocp_stream.conformal.baselines.aci import ACI
from ocp_stream.conformal.baselines.dtaci import DtACI
from ocp_stream.conformal.baselines.pid import PID
from ocp_stream.conformal.baselines.rolling import Rolling
from ocp_stream.conformal.baselines.saocp import SAOCP
from ocp_stream.conformal.baselines.split import Split
from ocp_stream.errors import InputError
from tests.conformal.baselines.streams import drifting, in_runs, issued

FEEDBACK = {
    "aci": ACI,
    "aci-level": partial(ACI, on="level"),
    "dtaci": DtACI,
    "pid": PID,
    "saocp": SAOCP,
}
ALL = {"split": Split, "rolling": Rolling, **FEEDBACK}
every = pytest.mark.parametrize("new", ALL.values(), ids=ALL)


def steady(size):
    return np.abs(np.random.default_rng(5).standard_normal(size))


@every
def test_the_result_does_not_depend_on_the_units(new):
    scores = drifting()
    assert np.array_equal(issued(new(0.1), scores * 2**20, 3), issued(new(0.1), scores, 3) * 2**20)


@every
@pytest.mark.parametrize("alpha", [0.03, 0.5, 0.9])
@pytest.mark.parametrize("shift", [0, -5])
def test_any_alpha_is_met_on_positive_and_negative_scores(new, alpha, shift):
    scores = steady(1500) + shift
    # SAOCP's mean of experts minimises the pinball loss; nothing steers its coverage.
    slack = 0.08 if new is SAOCP else 0.04
    assert np.mean(scores > issued(new(alpha), scores)) == pytest.approx(alpha, abs=slack)


@every
def test_sets_are_unbounded_while_there_are_too_few_scores_for_the_level(new):
    thresholds = issued(new(0.004), steady(260))
    assert (thresholds[:249] == math.inf).all()
    assert thresholds[249] < math.inf


@every
@pytest.mark.parametrize("alpha", [5e-324, 1 - 1e-16])
def test_extreme_alphas_never_give_nan(new, alpha):
    assert not np.isnan(issued(new(alpha), steady(200), delay=2)).any()


@every
@pytest.mark.parametrize("places", [[0], [50], [700], [700, 701]])
def test_outliers_are_forgotten(new, places):
    scores = steady(1400)
    scores[places] = 1e12
    assert np.median(issued(new(0.1), scores)[-300:]) == pytest.approx(1.645, abs=0.4)


@pytest.mark.parametrize("new", FEEDBACK.values(), ids=FEEDBACK)
def test_late_labels_keep_their_coverage_when_errors_come_in_runs(new):
    scores = in_runs(6000)
    timely, late = (np.mean((scores <= issued(new(0.1), scores, d))[2000:]) for d in (0, 24))
    assert late == pytest.approx(timely, abs=0.01)


@every
def test_a_calibrator_restored_at_every_label_issues_the_same_thresholds(new):
    scores = np.round(drifting(300) - 0.4, 1)
    expected, calibrator = issued(new(0.1), scores, delay=5), new(0.1)
    for t, score in enumerate(scores[:-6]):
        calibrator.update(score, float(expected[t]))
        stored, calibrator = msgspec.msgpack.encode(calibrator.state()), new(0.1)
        calibrator.load(msgspec.msgpack.decode(stored))
        assert repr(calibrator.threshold) == repr(float(expected[t + 6]))


@every
@pytest.mark.parametrize("score", [math.nan, math.inf])
def test_a_score_that_is_not_finite_is_refused_and_changes_nothing(new, score):
    calibrator = new(0.1)
    issued(calibrator, steady(120))
    before = calibrator.state()
    with pytest.raises(InputError, match="finite"):
        calibrator.update(score)
    assert calibrator.state() == before


@pytest.mark.parametrize(
    ("new", "option", "value"),
    [
        *((new, "alpha", 1.0) for new in ALL.values()),
        (Split, "size", 0),
        (Rolling, "window", 10**9),
        (Rolling, "window", 2.5),
        (ACI, "on", "width"),
        (ACI, "step", 0.0),
        (ACI, "step", math.inf),
        (ACI, "decay", -0.5),
        (ACI, "warmup", 0),
        (ACI, "initial_threshold", math.nan),
        (ACI, "clip", True),
        (ALL["aci-level"], "initial_threshold", 1.0),
        (DtACI, "horizon", 0),
        (DtACI, "eta", -1.0),
        (PID, "step", -0.1),
        (PID, "gain", math.nan),
        (PID, "saturation", 0.0),
        (PID, "smoothing", 1.5),
        (SAOCP, "lifetime", 0),
        (SAOCP, "bound", 0.0),
    ],
)
def test_a_bad_option_is_named(new, option, value):
    with pytest.raises(InputError, match=option):
        new(**{option: value})
