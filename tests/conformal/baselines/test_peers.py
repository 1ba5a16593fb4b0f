"""The baselines against published code. docs/reference/baselines.md says how to install it."""

import sys
from importlib import import_module
from unittest.mock import MagicMock

import numpy as np
import pytest

from ocp_stream.conformal.baselines.aci import ACI
from ocp_stream.conformal.baselines.dtaci import DtACI
from ocp_stream.conformal.baselines.pid import PID
from ocp_stream.conformal.baselines.rolling import Rolling
from ocp_stream.conformal.baselines.saocp import SAOCP
from ocp_stream.conformal.baselines.split import Split
from tests.conformal.baselines.streams import drifting, issued

pytestmark = pytest.mark.peers
SCORES = drifting(1500)


def mapie_threshold(scores, alpha):
    from mapie.regression import SplitConformalRegressor
    from sklearn.dummy import DummyRegressor

    x = np.zeros((len(scores), 1))
    zero = DummyRegressor(strategy="constant", constant=0.0).fit(x, scores)
    peer = SplitConformalRegressor(zero, confidence_level=1 - alpha).conformalize(x, scores)
    return peer.predict_interval(x[:1])[1][0, 1, 0]


@pytest.mark.parametrize("alpha", [0.025, 0.1, 0.3])
def test_split_and_rolling_equal_mapie(alpha):
    assert issued(Split(alpha), SCORES)[-1] == mapie_threshold(SCORES[:500], alpha)
    rolling = issued(Rolling(alpha), SCORES)
    for t in range(100, len(SCORES), 50):
        assert rolling[t] == mapie_threshold(SCORES[t - 100 : t], alpha)


def conformalopt_thresholds(kind, step, start, past=0):
    from conformalopt.main import ConformalPredictor

    peer = ConformalPredictor(0.1, kind, quantile_tracker="scalar", hypers={"lr": step})
    peer.quantile_tracker_parameter = np.array([start])
    peer.past_test_scores = list(SCORES[:past])
    for score in SCORES[past:]:
        yield (threshold := peer.predict())
        peer.step(threshold, score)


@pytest.mark.parametrize(("kind", "step", "decay"), [("fixed", 0.1, 0), ("decaying", 1.0, 0.6)])
def test_aci_on_the_threshold_equals_conformalopt(kind, step, decay):
    ours = issued(ACI(0.1, step=step, decay=decay, initial_threshold=1.0), SCORES)
    assert ours == pytest.approx(list(conformalopt_thresholds(kind, step, 1.0)), abs=1e-9)


def test_the_tracker_of_pid_equals_conformalopt():
    # The peer's window is fixed at 19 scores, and it has no limit like ours, which a window this
    # short reaches as soon as the scale falls.
    ours = issued(PID(0.1, gain=0.0, smoothing=0.0, window=19), SCORES)[9:1000]
    theirs = list(conformalopt_thresholds("proportional", 0.1, ours[0], past=9))
    assert ours == pytest.approx(theirs[: len(ours)], abs=1e-9)


def test_aci_on_the_level_follows_adaptive_conformal_inference():
    """The peer interpolates between scores, so ours is given its misses and may differ by one."""
    from aci import ACI as Peer

    peer, ours = Peer(0.1, 0.005, lookback=500), ACI(0.1, on="level", warmup=100, clip=True)
    issued(ours, SCORES[:100])
    peer._score_history = list(SCORES[:100])
    for t in range(100, len(SCORES)):
        threshold, recent = peer.issue(0.0)[1], SCORES[max(t - 500, 0) : t]
        assert abs(np.sum(recent <= threshold) - np.sum(recent <= ours.threshold)) <= 1
        ours.update(SCORES[t], threshold)
        assert ours.level == pytest.approx(peer.observe(SCORES[t])["alpha_next"], abs=1e-12)


@pytest.fixture
def online_conformal(monkeypatch):
    """Imports its modules without Merlion, the forecaster that they use only to make scores."""
    parts = "forecast.base ensemble.forecast forecast.sklearn_base utils.rolling_window_dataset"
    for name in [*(f"models.{part}" for part in parts.split()), "utils", "transform.base"]:
        monkeypatch.setitem(sys.modules, f"merlion.{name}", MagicMock())
    return lambda name: import_module(f"online_conformal.{name}")


def online_conformal_thresholds(peer, scores):
    import pandas as pd

    for score in scores:
        yield peer.predict(horizon=1)[1]
        peer.update(pd.Series([score]), pd.Series([0.0]), horizon=1)


@pytest.mark.parametrize("alpha", [0.1, 0.3])
def test_saocp_equals_its_authors_package(online_conformal, alpha):
    peer = online_conformal("saocp").SAOCP(None, None, coverage=1 - alpha, max_scale=10.0)
    theirs = []
    for score in SCORES:
        theirs += online_conformal_thresholds(peer, [score])
        # The peer bets on gains that are mere rounding, which no other program could repeat.
        for expert in peer.experts[1].values():
            expert.z *= abs(expert.z) > 1e-12
    assert issued(SAOCP(alpha, bound=10.0), SCORES)[9:] == pytest.approx(theirs[9:], abs=1e-8)


def test_dtaci_equals_online_conformal(online_conformal):
    # An alpha that is no short fraction, so that rounding never decides a tie with a rank.
    alpha = 0.1037
    peer = online_conformal("faci").FACI(None, None, coverage=1 - alpha)
    ours = DtACI(alpha, window=len(SCORES), horizon=peer.I, eta=peer.eta, clip=True)
    # The peer begins to learn one label later.
    peer.residuals.extend(1, SCORES[:10].tolist())
    levels, weights, *_ = ours.state()
    ours.load([levels, weights, 0, SCORES[:10].astype("<f8").tobytes()])
    assert issued(ours, SCORES[10:]).tolist() == list(
        online_conformal_thresholds(peer, SCORES[10:])
    )
