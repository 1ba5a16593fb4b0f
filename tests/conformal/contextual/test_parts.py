"""Each fast part of `contextual` against its slow definition."""

import numpy as np
import pytest

from ocp_stream.conformal.contextual import history
from ocp_stream.conformal.contextual.context import YOUNG
from ocp_stream.conformal.contextual.elementwise import MANY_ROWS, ONE_ROW
from ocp_stream.conformal.contextual.experts import EXPERTS, TAIL, Experts
from ocp_stream.conformal.contextual.levels import Levels
from ocp_stream.conformal.contextual.sample import Sample
from ocp_stream.conformal.contextual.typical import MAX_COLUMNS, Typical, fit_guess
from ocp_stream.conformal.contextual.watch import Watch


def moving_mean(values, rate):
    mean = 0.0
    for count, value in enumerate(values, 1):
        mean += max(rate, 1 / count) * (value - mean)
    return mean


def history_of(anchors, labels):
    packed = history.EMPTY
    for anchor, label in zip(anchors, labels, strict=True):
        packed, *_ = history.extended(packed, anchor, abs(anchor), label)
    numbers = np.frombuffer(packed, "<f8")
    past = history.Past.of(numbers)
    assert (history.usual_spread(packed), numbers[history.NEGATIVES]) == (
        past.spread[1],
        past.negatives,
    )
    return past._asdict() | {"errors": numbers[history.HEAD :]}


@pytest.mark.parametrize("count", [2, 7, 80])
def test_a_history_holds_the_moving_means_that_its_fields_name(count):
    rng = np.random.default_rng(0)
    labels = rng.integers(-1, 4, count).astype(float)
    errors = rng.uniform(1, 2, count) * rng.choice([-1, 1], count)
    anchors, rates = labels - errors, (history.FAST, history.USUAL, history.SLOW)
    past = history_of(anchors, labels)
    means = {"bias": errors, "spread": abs(errors), "level": labels, "size": abs(anchors)}
    for name, values in means.items():
        assert past[name][:3] == pytest.approx([moving_mean(values, rate) for rate in rates])
    assert past["spread"][3] == pytest.approx(moving_mean(abs(np.diff(errors, prepend=0)), 0.1))
    assert past["zeros"] == pytest.approx(moving_mean(labels == 0, 0.1))
    assert past["negatives"] == pytest.approx(moving_mean(labels < 0, 0.1))
    assert past["errors"] == pytest.approx(np.r_[errors[::-1], np.zeros(26)][:26])
    assert (past["labels"], *past["anchors"]) == (count, *anchors[:-3:-1])


@pytest.mark.parametrize(("anchor", "label"), [(10, 1e40), (1e40, 10)])
def test_a_glitch_counts_as_eight_usual_errors(anchor, label):
    past = history_of([10] * 20 + [anchor], [9, 11] * 10 + [label])
    assert abs(past["errors"][0]) == 8
    assert max(*past["level"], *past["size"]) < 20


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_the_guess_finds_how_errors_grow_though_a_tenth_are_wild(power):
    sizes = np.geomspace(1, 1e4, 512)
    errors = sizes**power * np.random.default_rng(0).normal(size=512)
    errors[-50:] = 1e30
    guess = fit_guess(sizes, errors)
    assert guess.power == pytest.approx(power, abs=0.07)
    assert guess.error * (100 / guess.size) ** guess.power == pytest.approx(
        0.674 * 100**power, rel=0.3
    )


def test_features_are_matched_by_name_and_rare_ones_give_way():
    typical, rows = Typical(), np.ones((100, 3))
    typical.learn(rows, [{f"once{n}": 1.0, f"too{n}": 1.0} for n in range(100)], 100, 4096)
    assert len(typical.values(1.0, {})) == 1 + MAX_COLUMNS and typical.crowded_out == "too99"
    typical.learn(rows, [{"x": n, "y": -n} for n in range(100)], 200, 4096)
    asked = [{"x": 89.0, "y": -49.5}, {"y": -49.5, "x": 89.0}, {"x": np.nan}, {}]
    columns = typical.table(np.ones(4), asked).T
    both, swapped, empty, none = np.transpose(typical.standardised(MANY_ROWS, columns)[1:])
    assert both[abs(both) > 0.05] == pytest.approx([np.arcsinh(1)], abs=0.05)
    assert (both == swapped).all() and not empty.any() and not none.any()


def test_a_flag_keeps_its_code_when_the_other_value_becomes_the_commoner():
    def codes(ones):
        typical = Typical()
        typical.learn(np.ones((100, 3)), [{"a": float(n < ones)} for n in range(100)], 100, 4096)
        return typical.standardised(MANY_ROWS, np.array([[1.0, 1.0], [0.0, 1.0]]))[-1]

    assert codes(49) == pytest.approx(codes(52), abs=0.05)
    assert codes(49) == pytest.approx([-0.62, 0.62], abs=0.05)


@pytest.mark.parametrize("knots", [[0, 1, 3, 4, 9], [2, 2, 2, 5, 5], [3] * 5])
def test_both_interpolations_are_numpys(knots):
    points, values = np.arange(-1, 11, 0.25), [0.3, -1.0, 0.1, 7.0, 2.0]
    many = MANY_ROWS.interpolate(points, knots, values)
    assert many == pytest.approx(np.interp(points, knots, values))
    assert many.tolist() == [ONE_ROW.interpolate(x, knots, values) for x in points.tolist()]


def test_a_sample_spans_its_memory():
    sample = Sample(500, "<f8", missing=0.0)
    for end in range(100, 50_001, 100):
        sample.add(np.arange(end - 100.0, end)[:, None], end, memory=10_000)
    assert np.quantile(sample.rows, [0, 0.5, 1]) == pytest.approx([40e3, 45e3, 50e3], abs=500)


def bands_of(experts, inputs):
    return np.array(experts.bands(MANY_ROWS, inputs)).transpose(2, 0, 1)


def test_the_gradients_are_those_of_the_stated_loss():
    rng, experts = np.random.default_rng(0), Experts(np.array([0, 0, 1, 2]))
    inputs, errors = rng.normal(size=(64, 4)), 3 * rng.normal(size=(64, EXPERTS))
    layers = experts._first, experts._second
    for layer in layers:
        layer.held[:2] = rng.normal(size=layer.weights.shape) / 4
    # The weight of a row is held fixed.
    span = bands_of(experts, inputs)[..., 1:].sum(axis=2)

    def loss():
        centre, below, above = np.moveaxis(bands_of(experts, inputs), 2, 0)
        residual, kink = errors - centre, span / 8
        median = np.where(abs(residual) < kink, (residual**2 / kink + kink) / 2, abs(residual)) / 2
        ends = [(residual + below, TAIL), (residual - above, 1 - TAIL)]
        tails = sum(np.maximum(level * gap, (level - 1) * gap) for gap, level in ends)
        return (4 * (median + tails) / span).sum()

    for layer, gradient in zip(layers, experts.gradients(inputs, errors), strict=True):
        for place in list(np.ndindex(gradient.shape))[::5]:
            before = loss()
            layer.mean[place] += 1e-7
            assert gradient[place] == pytest.approx((loss() - before) / 1e-7, abs=1e-3)
            layer.mean[place] -= 1e-7


def test_an_expert_never_sees_inputs_beyond_its_scope():
    rng, experts = np.random.default_rng(0), Experts(np.array([0, 1, 2]))
    for labels in range(100, 2000, 100):
        inputs = rng.normal(size=(100, 3))
        experts.learn(inputs, inputs.sum(axis=1, keepdims=True).repeat(EXPERTS, 1), labels, 4096)
    moved = (bands_of(experts, np.eye(3)) != bands_of(experts, np.zeros((1, 3)))).any(axis=2)
    assert moved.tolist() == [[True] * 3, [False, True, True], [False, False, True]]


@pytest.mark.parametrize("side", ["both", "upper", "lower"])
def test_the_binned_quantiles_are_the_weighted_conformal_ones(side):
    scores, alpha = np.random.default_rng(0).standard_t(3, (30, 100)), 0.1
    levels, missed = Levels(np.array([alpha]), side), np.arange(100)[:, None] < 10
    for block in scores:
        ages = np.full(100, YOUNG)
        levels.learn(block[:, None].repeat(YOUNG + 1, 1), ages, missed, 0.0 * missed, ages > 0, 0)
    weights = ((1 - 100 / 30_000) ** np.arange(29, -1, -1)).repeat(100)
    for sign, end, closed in zip(
        (-1, 1), levels.quantiles(YOUNG)[0], ("lower", "upper"), strict=True
    ):
        order = np.argsort(sign * scores.ravel())
        needed = (1 - alpha / (2 if side == "both" else 1)) * (weights.sum() + 1)
        exact = (sign * scores.ravel())[order][np.searchsorted(weights[order].cumsum(), needed)]
        if side in ("both", closed):
            assert exact <= sign * end < 1.02 * exact
        else:
            assert sign * end == np.inf


@pytest.mark.parametrize(
    ("factor", "direction", "within"), [(10, "under", 30), (0.01, "over", 950)]
)
def test_the_watch_is_silent_until_the_spread_changes(factor, direction, within):
    distances = abs(np.random.default_rng(0).normal(size=22_000))
    distances[20_000:] *= factor
    watch = Watch(0.1)
    events = [watch.observe(distance, seen) for seen, distance in enumerate(distances.tolist(), 1)]
    (event,) = filter(None, events)
    assert event.direction == direction and 20_000 < event.labels_seen < 20_000 + within
