import numpy as np
import pytest

from ocp_stream import DriftOCP
from ocp_stream.conformal.full.driftocp_full import DriftOCPFull
from ocp_stream.experiments import drifts
from ocp_stream.models.ridge import Ridge


@pytest.mark.parametrize("count", [0, 1, 4, 127])
def test_jumps_change_exactly_as_often_as_asked(count):
    assert np.count_nonzero(np.diff(drifts.jumps(1000, count, 0.25))) == count


@pytest.mark.parametrize("amplitude", [1 / 128, 1.0])
def test_a_zigzag_spends_its_variation(amplitude):
    shift = drifts.zigzag(100_000, 8, amplitude)
    assert np.abs(np.diff(shift)).sum() == pytest.approx(8, rel=0.01)
    assert np.ptp(shift) == pytest.approx(amplitude, rel=0.01)


def test_driftocp_gaps_are_the_share_of_all_scores_under_the_threshold():
    shift = drifts.zigzag(1000, 2, 0.5)
    thresholds, _ = DriftOCP(0.1).run(shift + np.random.default_rng(0).random(1000))
    shares = (shift + np.linspace(0, 1, 2001)[:, None] <= thresholds).mean(axis=0)
    gaps = drifts.driftocp_gaps(shift, np.random.default_rng(0))
    assert gaps == pytest.approx(shares - 0.9, abs=1e-3)


def test_full_gaps_are_the_share_of_fresh_labels_in_the_sets_that_run_issues():
    shift, rng = drifts.jumps(1500, 1, 0.5), np.random.default_rng(0)
    x = rng.standard_normal((1500, 2))
    y = x @ drifts.COEFFICIENTS + rng.choice([-1, 1], 1500) * (shift + rng.random(1500))
    sets, events = DriftOCPFull(0.1, Ridge()).run(x, y)
    noise = np.linspace(0, 1, 100)
    shares = [
        np.mean([issued.covers(centre + error) for error in (*(m + noise), *(-m - noise))])
        for issued, centre, m in zip(sets, x @ drifts.COEFFICIENTS, shift, strict=True)
    ]
    difference = drifts.full_gaps(shift, np.random.default_rng(0)) + 0.9 - shares
    assert events
    assert np.abs(difference.reshape(-1, 100).mean(axis=1)).max() < 0.015
