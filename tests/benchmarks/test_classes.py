import numpy as np
import pytest

from benchmarks.classes import made
from benchmarks.classes.__main__ import real_flights, worst_tenth
from benchmarks.classes.play import play


def test_a_label_reaches_no_set_of_its_own_time_or_before():
    rows = made.ten_classes(20, 12, delay=2)
    altered = rows._replace(
        label=np.where(rows.time >= 6, rows.probabilities.argmin(1), rows.label)
    )
    changed = (play(rows) != play(altered)).any(axis=1)
    assert rows.time[changed].min() == 9


def test_the_worst_tenth_leaves_out_small_groups():
    group = np.repeat(np.arange(21), [100] * 20 + [5])
    covered = np.arange(len(group)) % 100 >= np.where(group == 20, 100, group)
    assert worst_tenth(covered, group) == pytest.approx(0.815)


@pytest.mark.slow
@pytest.mark.peers
def test_every_library_holds_the_level_on_a_sample_of_the_flights():
    _, *lines = real_flights(every=25)
    assert all(float(line[3]) > 0.885 and 1 < float(line[1]) < 3 for line in lines)
    assert all(float(line[4]) > 0.96 for line in lines if "2%" in line[0])
