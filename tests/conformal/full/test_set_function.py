import math
from collections import Counter

import numpy as np
import pytest

from ocp_stream.conformal.full import exact
from ocp_stream.conformal.full.crossings import Band
from ocp_stream.conformal.full.set_function import SetFunction
from ocp_stream.models.custom import Custom
from ocp_stream.models.gradient import LSA, SGD
from ocp_stream.models.huber import Huber
from ocp_stream.models.ridge import Ridge
from tests.conformal.full import literal

LINEAR = {
    "ridge": (lambda **o: Ridge(penalty=0.3, **o), lambda **o: literal.ridge(0.3, **o)),
    "sgd": (
        lambda **o: SGD(step=0.7, **o),
        lambda **o: literal.gradient(lambda n: 0.7 / math.sqrt(n), **o),
    ),
    "sgd-gamma": (
        lambda **o: SGD(gamma=3, smoothness=4, **o),
        lambda **o: literal.gradient(lambda n: min(3 / n, 1 / 4), **o),
    ),
    "lsa": (
        lambda **o: LSA(c=0.6, s=9, **o),
        lambda **o: literal.gradient(lambda n: 2 * min(1 / 9, 0.6 * math.log(n) / n), **o),
    ),
}


def freeze(learner, x, y, m, alpha, tolerance=1e-6):
    examples = np.column_stack((x, y))
    return SetFunction(learner.trained(examples), examples[-m:], alpha, tolerance)


def sets_of(frozen, x):
    return frozen.regions(x, np.zeros(len(x))).issue(frozen.alpha, (1, 1, 1))


def pieces_of(issued):
    return issued.intervals or ((issued.lower, issued.upper),)


def candidates(issued, random, step):
    """Labels at every scale, and just either side of each end."""
    ends = [end for piece in pieces_of(issued) for end in piece if abs(end) < 1e6]
    near = [end + side * step * (1 + abs(end)) for end in ends for side in (-1, 1)]
    return [*near, *(random.normal(size=6) * [1, 1, 3, 10, 100, 1e4]).tolist()]


def draw(random, n, width, discrete):
    if discrete:
        return random.integers(-1, 2, (n, width)) * 1.0, random.integers(0, 4, n) * 1.0
    x = random.standard_t(3, (n, width))
    return x, x.sum(axis=1) + random.normal(size=n)


@pytest.mark.parametrize("name", LINEAR)
def test_exact_sets_equal_the_definition(name):
    random, kinds = np.random.default_rng(1), Counter()
    for trial in range(120):
        n, width = int(random.integers(2, 30)), int(random.integers(1, 6))
        m, alpha = int(random.integers(1, n + 1)), float(random.choice([0.1, 0.25, 0.5, 0.8]))
        options = {"standardize": bool(trial & 1), "intercept": bool(trial & 2)}
        x, y = draw(random, n + 3, width, discrete=trial % 3 == 0)
        x, y, asked = x[:n], y[:n], x[n:] * [[1], [1], [3]]
        frozen = freeze(LINEAR[name][0](**options), x, y, m, alpha)
        refit = LINEAR[name][1](**options)(x, y)
        for point, issued in zip(asked, sets_of(frozen, asked), strict=True):
            kinds[issued.kind, len(pieces_of(issued)) > 1] += 1
            for label in candidates(issued, random, 1e-6):
                excess = literal.excess(refit, x[-m:], y[-m:], alpha, point, label)
                if abs(excess) > 1e-10 * (1 + abs(label)):
                    assert issued.covers(label) == (excess < 0), (trial, issued, label)
    shapes = {("interval", False), ("union", True), ("unbounded", False), ("unbounded", True)}
    assert set(kinds) == shapes


@pytest.mark.parametrize("offset", [0.0, 1e6 + 0.1])
@pytest.mark.parametrize("learner", [Ridge(), Huber()], ids=["ridge", "huber"])
def test_a_label_that_ties_with_the_quantile_is_in_the_set_and_judged_tied(learner, offset):
    random, ties = np.random.default_rng(2), 0
    for _ in range(15):
        y = random.poisson(3, 40) * 1.0
        frozen = freeze(learner, np.ones((40, 1)), y, 27, 0.2)
        labels, ones, offsets = np.arange(-3.0, 12), np.ones((15, 1)), np.full(15, offset)
        (issued,) = frozen.regions(ones[:1], offsets[:1]).issue(0.2, (1, 1, 1))
        verdicts = frozen.judge(ones, offsets, labels + offset)
        for label, missed, missed_or_tied in zip(labels.tolist(), *verdicts, strict=True):
            if learner.linear:
                centre = (y.sum() + label) / 41
            else:
                centre = frozen.learner.freeze().refitter(ones)(ones[0])(label)[0]
            excess = abs(label - centre) - np.sort(np.abs(y[-27:] - centre))[frozen.rank - 1]
            ties += abs(excess) < 1e-12
            assert (missed, missed_or_tied) == (excess > 1e-12, excess > -1e-12)
            assert issued.covers(label + offset) != missed
    assert ties >= 10


@pytest.mark.parametrize("learner", [Ridge(), SGD(), LSA()], ids=["ridge", "sgd", "lsa"])
@pytest.mark.parametrize("discrete", [False, True])
def test_pruning_changes_no_bit(learner, discrete, monkeypatch):
    x, y = draw(np.random.default_rng(3), 1300, 4, discrete)
    x[::97] *= 30
    pruned = sets_of(freeze(learner, x[:1100], y[:1100], 729, 0.1), x[1100:])
    monkeypatch.setattr(exact, "band", lambda sizes, _, rank: Band(np.arange(len(sizes)), rank))
    assert pruned == sets_of(freeze(learner, x[:1100], y[:1100], 729, 0.1), x[1100:])


@pytest.mark.parametrize("width", [1, 7, 40, 150])
@pytest.mark.parametrize("learner", [Ridge(), SGD()], ids=["ridge", "sgd"])
def test_a_set_has_the_same_bits_alone_and_in_a_batch(learner, width):
    x, y = draw(np.random.default_rng(4), 340, width, discrete=False)
    frozen = freeze(learner, x[:300], y[:300], 243, 0.1)
    assert sets_of(frozen, x[300:]) == [sets_of(frozen, row[None])[0] for row in x[300:]]


@pytest.mark.parametrize("radius", [0.8, 50.0], ids=["on the ball", "inside it"])
def test_huber_sets_equal_the_definition(radius):
    random = np.random.default_rng(5)
    for m, alpha in [(5, 0.5), (12, 0.25), (27, 0.1), (40, 0.2)]:
        x = random.normal(size=(43, 3))
        y = x.sum(axis=1) + random.standard_t(2, 43)
        x, y, asked = x[:40], y[:40], x[40:]
        learner = Huber(delta=1.5, radius=radius, window=30, standardize=False, intercept=False)
        refit = literal.huber(1.5, radius, 30)(x, y)
        issued_sets = sets_of(freeze(learner, x, y, m, alpha), asked)
        for point, issued in zip(asked, issued_sets, strict=True):
            assert issued.kind == "interval"
            for label in candidates(issued, random, 1e-4)[:-1]:
                excess = literal.excess(refit, x[-m:], y[-m:], alpha, point, label)
                assert issued.covers(label) == (excess < 0)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_root_finding_ends_just_outside_the_exact_ends(tolerance):
    x, y = draw(np.random.default_rng(6), 70, 2, discrete=False)
    build = lambda: SGD(step=0.1, standardize=False)  # noqa: E731
    exactly = sets_of(freeze(build(), x[:60], y[:60], 27, 0.2), x[60:])
    searched = sets_of(freeze(Custom(build, "sgd"), x[:60], y[:60], 27, 0.2, tolerance), x[60:])
    for true, found in zip(exactly, searched, strict=True):
        for error in (true.lower - found.lower, found.upper - true.upper):
            assert -1e-11 <= error <= tolerance * true.width


class Table:
    """Its residual at the new point is |y|, and the calibration residual is `bar(y)`."""

    def __init__(self, bar):
        self.bar, self.last = bar, 0.0

    def predict(self, x):
        return 0.0 if x[0] else self.bar(self.last)

    def learn(self, x, y):
        self.last = y

    def state(self):
        return self.last

    def load(self, state):
        self.last = state


@pytest.mark.parametrize(
    ("bar", "pieces"),
    [
        (lambda y: 5.0 if y >= 3 else 1.0, [(-1, 1), (3, 5)]),
        (lambda y: 2 * y if y >= 10 else 1.0, [(-1, 1), (10, math.inf)]),
        (lambda y: 1 + 2 * abs(y), [(-math.inf, math.inf)]),
    ],
)
def test_root_finding_reports_unions_and_open_ends(bar, pieces):
    frozen = freeze(Custom(lambda: Table(bar), "table"), np.zeros((3, 1)), np.zeros(3), 3, 0.5)
    (issued,) = sets_of(frozen, np.ones((1, 1)))
    assert np.array(pieces_of(issued)) == pytest.approx(np.array(pieces), abs=2e-6)
