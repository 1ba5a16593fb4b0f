from math import inf

import numpy as np

from ocp_stream.conformal.planning.paths import Bounds
from ocp_stream.conformal.planning.whole import nearest, whole_bounds, whole_set
from ocp_stream.conformal.sets import interval, one_sided, union

NOWHERE = (None, None, None)


def test_a_set_keeps_exactly_its_whole_numbers():
    for ends in np.sort(np.random.default_rng(0).uniform(-3, 3, (300, 4)).round(1)).tolist():
        a, b, c, d = ends
        for issued in (interval(0.1, a, b, NOWHERE), union(0.1, [(a, b), (c + 1, d + 1)], NOWHERE)):
            whole = whole_set(issued)
            held = [n for n in range(-4, 6) if issued.holds(n)]
            assert [n for n in range(-4, 6) if whole.holds(n)] == held
            assert (whole.lower, whole.upper) == ((held[0], held[-1]) if held else (inf, -inf))
            assert (whole.kind == "empty") == (not held)


def test_an_open_end_stays_and_no_zero_is_negative():
    whole = whole_set(one_sided(0.1, "lower", -0.5, NOWHERE))
    assert (whole.kind, str(whole.lower), whole.upper) == ("one_sided", "0.0", inf)


def test_bounds_without_a_whole_number_move_to_the_nearest():
    assert whole_bounds(Bounds(2.6, 2.9)) == Bounds(3, 3)
    assert whole_bounds(Bounds(0.2, inf)) == Bounds(1, inf)


def test_a_quantile_is_rounded_within_the_support():
    assert [nearest(x, (0.5, 3.5)) for x in (0.5, 1.6, 3.5, inf)] == [1, 2, 3, inf]
