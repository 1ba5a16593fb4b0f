import math

import numpy as np
import pytest

from ocp_stream.conformal.baselines.rolling import Rolling
from tests.conformal.baselines.streams import KINDS, conformal_quantile, issued


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("alpha", [0.025, 0.1, 0.7])
def test_threshold_is_the_conformal_quantile_of_the_last_scores(kind, alpha):
    scores = KINDS[kind]
    expected = [conformal_quantile(scores[max(t - 59, 0) : t], alpha) for t in range(len(scores))]
    assert issued(Rolling(alpha, window=59), scores).tolist() == expected


@pytest.mark.parametrize(("alpha", "needed"), [(0.001, 999), (0.003, 333), (0.1, 9), (0.9, 1)])
def test_a_window_too_short_for_the_level_grows_to_the_least_that_is_enough(alpha, needed):
    calibrator = Rolling(alpha, window=1)
    thresholds = issued(calibrator, np.arange(1100.0))
    assert (thresholds == math.inf).sum() == needed
    assert calibrator.position == (None, None, needed)
