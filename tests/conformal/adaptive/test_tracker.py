import numpy as np
import pytest
from scipy.signal import lfilter

from ocp_stream.conformal.adaptive.level import MOST_DEBT
from ocp_stream.conformal.adaptive.tracker import Tracker


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def play(errors, delay=0, alphas=(0.1,)):
    """The lowest and highest error admitted in each row, at the first alpha."""
    tracker, memos, errors = Tracker(alphas, signed=True), [], errors.tolist()
    for row in range(len(errors)):
        memos.append(tracker.memo)
        if row >= delay:
            tracker.learn(errors[row - delay], memos[row - delay])
    return np.array([memo[2][0][:2] for memo in memos]).T


def width_and_coverage(errors, delay=0):
    """Over the second half."""
    lower, upper, errors = (part[len(errors) // 2 :] for part in (*play(errors, delay), errors))
    return (upper - lower).mean(), ((lower <= errors) & (errors <= upper)).mean()


NORMAL_WIDTH = 2 * 1.645
T = np.arange(4000)


@pytest.mark.parametrize(
    ("errors", "delay", "slack"),
    [
        pytest.param(noise(4000), 0, 1.04, id="nothing"),
        pytest.param(noise(4000) + 0.01 * T, 0, 1.08, id="a growing bias"),
        pytest.param(noise(4000) + 20 * (T > 1500), 0, 1.1, id="a jump in bias"),
        pytest.param(lfilter([1], [1, -1.6, 0.8], noise(4000)), 0, 1.08, id="runs"),
        pytest.param(noise(4000) + 5 * np.resize(noise(24, 1), 4000), 0, 1.2, id="a season"),
        pytest.param(noise(4000) + 5 * np.resize(noise(24, 1), 4000), 30, 1.2, id="late season"),
    ],
)
def test_what_can_be_foreseen_adds_little_width(errors, delay, slack):
    width, coverage = width_and_coverage(errors, delay)
    assert width < slack * NORMAL_WIDTH
    assert coverage == pytest.approx(0.9, abs=0.02)


def test_a_seasonal_scale_is_foreseen():
    night = T % 24 < 8
    lower, upper = play(noise(4000) * np.where(night, 1, 8), delay=12)
    widths = (upper - lower)[2000:]
    assert widths[night[2000:]].mean() < 0.3 * widths[~night[2000:]].mean()


@pytest.mark.parametrize("unit", [2.0**-80, 2.0**80, 1e-7, -1234.5])
@pytest.mark.parametrize("delay", [0, 7])
def test_units_change_nothing(unit, delay):
    errors = lfilter([1], [1, -0.7], noise(150)) * np.repeat([1, 5, 0], 50)
    errors = errors if unit < 0 else np.tile(errors, 5) + noise(750, 1)
    scaled = np.sort(play(errors * unit, delay) / unit, axis=0)
    assert scaled == pytest.approx(play(errors, delay), rel=1e-7, abs=1e-9)


def test_a_level_gives_what_it_would_alone():
    errors = noise(2600) * np.repeat([1, 4], 1300)
    assert np.array_equal(play(errors, 3, (0.1, 0.001, 0.5)), play(errors, 3))


@pytest.mark.parametrize("signed", [True, False])
def test_an_adversary_cannot_force_more_misses_than_the_limit(signed):
    tracker, debt, most = Tracker([0.1], signed=signed), 0.0, 0.0
    for _ in range(3000):
        highest = tracker.memo[2][0][1]
        error = 1.0 if highest == np.inf else np.nextafter(highest, np.inf).item()
        debt += (error > highest) - 0.1
        most = max(most, debt)
        tracker.learn(error, tracker.memo)
    assert 100 < most < MOST_DEBT + 1


@pytest.mark.parametrize("atom", [0.0, -0.3])
@pytest.mark.parametrize("delay", [0, 100])
def test_an_error_that_most_labels_have_stays_in_the_set(atom, delay):
    rng = np.random.default_rng(3)
    lower, upper = play(atom + (rng.random(2500) < 0.2) * rng.exponential(size=2500), delay)
    assert ((lower <= atom) & (atom <= upper) & (upper < 10))[300:].all()


def test_a_stuck_sensor_gets_a_point_and_leaves_no_trace():
    errors = np.r_[noise(1000), np.full(2000, 0.7), noise(500, 1)]
    lower, upper = play(errors)
    assert set(lower[1100:3000]) == set(upper[1100:3000]) == {0.7}
    assert ((lower <= errors) & (errors <= upper))[3000:].mean() == pytest.approx(0.9, abs=0.04)


def test_a_short_stream_follows_a_jump_in_scale():
    runs = [width_and_coverage(noise(200, seed) * np.repeat([1, 6], 100)) for seed in range(10)]
    assert np.mean([coverage for _, coverage in runs]) > 0.84


def test_misses_that_a_long_delay_made_certain_do_not_unbound_the_sets():
    lower, upper = play(noise(9000) * np.repeat([1, 20], [4000, 5000]), delay=1500)
    assert np.isfinite(upper - lower)[1600:].all()
    assert (upper - lower)[-1000:].mean() < 1.4 * 20 * NORMAL_WIDTH
