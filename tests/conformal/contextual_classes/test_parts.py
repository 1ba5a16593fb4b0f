from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocp_stream.conformal.calibrator import conformal_rank
from ocp_stream.conformal.contextual_classes.calibration import (
    KeyCalibration,
    Lesson,
    SharedCalibration,
)
from ocp_stream.conformal.contextual_classes.pool import Pool
from ocp_stream.conformal.contextual_classes.window import Window

tied_scores = st.lists(st.integers(0, 30).map(lambda n: n / 30), max_size=60)


def pool_of(owners, scores, alpha=0.1, capacity=4000):
    pool = Pool(alpha, capacity)
    for owner, score in zip(owners, scores, strict=True):
        pool.learn(int(owner), float(score))
    return pool


def window_of(scores):
    window = Window(0.1)
    for score in scores:
        window.learn(score)
    return window


@settings(max_examples=150)
@given(tied_scores, tied_scores, st.floats(0.01, 0.6), st.sampled_from([1.0, 2.5]))
def test_the_threshold_is_the_lowest_whose_expected_share_of_misses_fits(
    own, pooled, level, excess
):
    pool = pool_of(range(len(pooled)), pooled)
    pooled = pool.descending
    others = max(len(pooled) - min(len(own), pool.quota), 0)
    weight = min(pool.weight, others + 1)

    def missed(threshold):
        of_pool = excess * sum(score > threshold for score in pooled) / max(len(pooled), 1)
        above = sum(s > threshold for s in own) + weight * (of_pool * others + 1) / (others + 1)
        return above / (len(own) + weight)

    threshold = window_of(own).threshold(pool, level, excess)
    assert threshold == inf or missed(threshold) <= level + 1e-8
    assert all(missed(lower) > level for lower in [*own, *pooled] if lower < threshold)


@pytest.mark.parametrize("size", [8, 9, 19, 30, 31, 200])
def test_a_key_that_is_alone_gets_the_split_conformal_quantile(size):
    scores = np.random.default_rng(size).random(size).tolist()
    expected = [*sorted(scores), inf][conformal_rank(size, 0.1) - 1]
    assert window_of(scores).threshold(pool_of([0] * size, scores), 0.1) == expected


def test_a_new_key_gets_the_conformal_quantile_of_the_pool():
    pool = pool_of(range(500), np.random.default_rng(0).random(500))
    expected = sorted(pool.descending)[conformal_rank(len(pool.descending), 0.1) - 1]
    assert Window(0.1).threshold(pool, 0.1) == expected


def test_a_flood_pushes_no_score_out_and_wild_scores_do_not_count():
    rng = np.random.default_rng(0)
    owners, scores = np.arange(1000) % 50, rng.uniform(0.2, 0.8, 1000)
    for flood, counted in ((rng.uniform(0.2, 0.8, 3000), 32), ([1.0] * 3000, 0), ([0.0] * 3000, 0)):
        pool = pool_of([*owners, *[99] * 3000], [*scores, *flood], capacity=1200)
        assert len(pool.descending) == 1000 + counted
        assert set(scores) <= set(pool.descending)


def test_many_hard_keys_are_a_kind_of_key_and_stay_in_the_pool():
    owners = np.arange(3200) % 100
    scores = np.random.default_rng(0).random(3200) + (owners < 30)
    assert np.mean(np.array(pool_of(owners, scores).descending) > 1) == pytest.approx(
        0.28, abs=0.01
    )


def test_the_pool_weighs_less_where_keys_differ():
    owners, scores = np.arange(4000) % 200, np.random.default_rng(0).random(4000)
    assert pool_of(owners, scores).weight > 25
    assert pool_of(owners, scores ** np.where(owners % 5, 1, 0.2)).weight < 6


def test_whole_sets_pay_the_shared_debt_though_their_keys_owe_nothing():
    shared, issued = SharedCalibration(lambda name: [0.5]), []
    for owner, score in enumerate(np.random.default_rng(0).random(1000).tolist()):
        if owner == 100:
            shared.groups[""].debt.amounts = [450.0]
        key = KeyCalibration(shared.alphas_of)
        lesson = Lesson("", score, key.thresholds(shared, [""], 0))
        shared.learn(lesson, shared.labels, owner, key.learn(lesson, 0))
        issued += lesson.issued
    assert issued[99] < issued[100] == inf > issued[-1]
