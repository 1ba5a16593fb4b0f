"""The steps of many keys of `driftocp-full` at once, where each has few and sets are cheap.

It all happens in this process: sending a key's round to a worker would cost more than its sets.
"""

import numpy as np

from ocp_stream.conformal.full.driftocp_full import DriftOCPFull
from ocp_stream.conformal.full.set_function import SetFunction
from ocp_stream.conformal.full.stack import sets_and_verdicts
from ocp_stream.conformal.sets import Support, interval, union
from ocp_stream.engine.messages import Label
from ocp_stream.engine.methods.full_key import inputs
from ocp_stream.engine.methods.method import Step
from ocp_stream.engine.work import Work

# These keep the time between two pauses to some tens of milliseconds.
_STEPS_AT_ONCE = 512
_EXAMPLES_AT_ONCE = 8192
_QUICK_FIT = 100


def work_stacked(steps: list[Step], support: Support) -> Work[None]:
    """All steps have the same number of features."""
    for start in range(0, len(steps), _STEPS_AT_ONCE):
        for place in range(len(steps[0].method.levels)):
            waiting = steps[start : start + _STEPS_AT_ONCE]
            while waiting:
                waiting = yield from _take(waiting, place, support)
        yield ()


def _take(steps: list[Step], place: int, support: Support) -> Work[list[Step]]:
    """Take the steps at one alpha, but return those that follow the end of their key's round."""
    levels: list[DriftOCPFull] = [step.method.levels[place] for step in steps]
    functions = [level.set_function for level in levels]
    yield from _fit_large(functions)
    features, offsets = inputs([step.ticket for step in steps])
    labels = np.array([s.message.label if type(s.message) is Label else 0.0 for s in steps], float)
    regions, verdicts = sets_and_verdicts(functions, features, offsets, labels)
    predictions, lower, upper = (column.tolist() for column in regions[:3])
    missed, missed_or_tied = (column.tolist() for column in verdicts)
    targets, alpha = (labels - offsets).tolist(), functions[0].alpha
    later, learnt = [], 0
    for row, step in enumerate(steps):
        level, ticket = levels[row], step.ticket
        if level.set_function is not functions[row]:
            later.append(step)
        elif type(step.message) is not Label:
            if not place:
                ticket.prediction = predictions[row]
            if row in regions.unions:
                ticket.sets += (union(alpha, regions.unions[row], level.position, support),)
            else:
                ticket.sets += (interval(alpha, lower[row], upper[row], level.position, support),)
        else:
            x = ticket.memo.features
            alarm = level.observe_one(x, targets[row], missed[row], missed_or_tied[row])
            if alarm or not level.labels_left:
                examples = level.examples()
                if drift := level.end_round(alarm, functions[row].learner.trained(examples)):
                    step.drifts = (*step.drifts, drift)
                if (learnt := learnt + len(examples)) > _EXAMPLES_AT_ONCE:
                    learnt = 0
                    yield ()
    return later


def _fit_large(functions: list[SetFunction]) -> Work[None]:
    """Keys that fill up alike all begin a long round at once, and each fit takes milliseconds."""
    for function in functions:
        if len(function.calibration) > _QUICK_FIT and function.prepare_stacking():
            yield ()
