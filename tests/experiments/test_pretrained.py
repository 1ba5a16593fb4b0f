import numpy as np

from ocp_stream.experiments import pretrained

# Mean and standard deviation over 20 seeds, from an independent implementation.
# A row for each setting, and a column for each of `METHODS`.
MEANS = [
    [250, 436, 830, 541, 255, 461],
    [1683, 1397, 3265, 1989, 350, 626],
    [707, 698, 1349, 1176, 168, 242],
    [70, 129, 101, 147, 305, 636],
]
DEVIATIONS = [
    [55, 24, 26, 24, 13, 19],
    [60, 49, 52, 58, 16, 12],
    [40, 29, 32, 32, 26, 13],
    [30, 12, 12, 11, 13, 30],
]


def test_regret_agrees_with_an_independent_implementation():
    ticks = []
    results = pretrained.run(0, True, lambda: ticks.append(1))
    regrets = [[cell.value for cell in row[1:]] for row in pretrained.table(results).rows]
    assert (np.abs(np.transpose(regrets) - MEANS) < 2.5 * np.array(DEVIATIONS)).all()
    assert len(ticks) == pretrained.steps(True)
