import math

import numpy as np
import pytest

from ocp_stream.kafka.inspect.runs import (
    _worst,
    coverage_at_most,
    find_run,
    latest_run,
    least_evidence,
)


@pytest.mark.parametrize("seed", range(20))
def test_the_worst_run_is_that_of_a_search_over_all_stretches(seed):
    random = np.random.default_rng(seed)
    missed, alphas = random.random(40) < 0.4, random.choice([0.02, 0.1, 0.3], 40)

    def evidence(start, stop):
        pairs = zip(missed[start:stop], alphas[start:stop], strict=True)
        bad = [(m, a, 4 * a / (1 - a + 4 * a)) for m, a in pairs]
        return sum(math.log(p / a if m else (1 - p) / (1 - a)) for m, a, p in bad)

    run, best = (
        _worst(missed, alphas, 4.0),
        max(evidence(s, e) for e in range(41) for s in range(e + 1)),
    )
    assert run.evidence == pytest.approx(best) == evidence(run.start, run.stop)


def test_healthy_keys_rarely_have_a_run():
    random, alphas, least = np.random.default_rng(0), np.full(200, 0.1), least_evidence(50 * 200)
    apps = random.random((100, 50, 200)) < 0.1
    assert sum(any(find_run(key, alphas, least) for key in app) for app in apps) <= 1


def test_a_run_says_which_of_its_edges_were_seen():
    good, bad = [False] * 9 + [True] + [False] * 10, [True] * 20

    def edges(missed):
        run = latest_run(np.array(missed), np.full(len(missed), 0.1), 10)
        return run.start, run.stop, run.has_start, run.has_end

    assert edges(good + bad) == (20, 40, True, False)
    assert edges(bad + good) == (0, 20, False, True)
    assert edges(bad * 2 + good * 3 + bad) == (100, 120, True, False)


def test_three_missed_labels_rank_behind_a_hundred_that_half_missed():
    few, many = coverage_at_most(np.array([0, 50]), np.array([3, 100]))
    assert many < few == 0.75
