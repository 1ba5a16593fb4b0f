import numpy as np
import pytest

from ocp_stream.conformal.baselines.split import Split
from tests.conformal.baselines.streams import KINDS, conformal_quantile, issued


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("alpha", [0.025, 0.1, 0.7])
def test_threshold_is_the_conformal_quantile_of_the_first_scores(kind, alpha):
    scores = KINDS[kind]
    expected = [conformal_quantile(scores[: min(t, 150)], alpha) for t in range(len(scores))]
    assert issued(Split(alpha, size=150), scores).tolist() == expected


def test_exchangeable_scores_are_covered_at_exactly_the_rank_over_n_plus_one():
    scores = np.arange(20.0)
    covered = [
        score <= issued(Split(0.12, size=19), [*np.delete(scores, i), score])[-1]
        for i, score in enumerate(scores)
    ]
    assert sum(covered) == 18
