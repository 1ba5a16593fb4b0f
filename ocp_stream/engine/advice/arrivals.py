"""Checks on which labels come, and when. Coverage is of the labels that came, and of no others."""

import shlex
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.classes import match_class
from ocp_stream.engine.advice.evidence import Caution, Evidence, ranks, some
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.settings import duration_text

Groups = NDArray[np.int64]

_FEWEST_LABELS, _FEWEST_LATE = 20, 5
# If the model expects this many labels of other classes, none comes with a chance of e^-8.
_EXPECTED_OF_OTHERS = 8
# Fewer predictions without a label can't move the coverage by more than this.
_LEAST_MISSING = 0.05
# Rows are compared with their neighbours only, so that an outage or a trend is no difference.
_NEIGHBOURS = 50
# A service looks again and again, so chance must all but never reach this many standard errors.
_STANDARD_ERRORS = 6
_MOST_ROWS = 100_000
_SIDES = "at or below their prediction", "above their prediction"


def one_class(seen: Evidence, limits: JoinSettings) -> Caution | None:
    """All labels are of one class, where the model expects many of others."""
    labels = seen.labels
    if len(labels) < _FEWEST_LABELS or np.ptp(np.append(labels, seen.label[seen.labelled])):
        return None
    if not len(chances := _chances_of_another(seen, labels[0])):
        return None
    if (expected := len(labels) * chances.mean()) < _EXPECTED_OF_OTHERS:
        return None
    name = seen.names[int(labels[0])] if seen.names else "1"
    text = (
        f"all {len(labels):,} labels are {some([name])}, where the predictions expect about "
        f"{expected:,.0f} of another class, so the coverage is of that class alone; "
    )
    others = [each for each in seen.classes if each != name] if seen.names else ["0"]
    other = shlex.quote(others[0][:40]) if len(others) == 1 else "CLASS"
    default, share = limits.default_as("class" if seen.names else "number"), seen.labelled_share
    unlabelled = 0.0 if share is None else 1 - share
    if isinstance(default, float):
        default = f"{default:g}"
    is_default = default is not None and match_class(default, seen.classes) == name
    if default is not None and not is_default and limits.label_window:
        # The default will bring the other class, once windows end.
        return None
    if not is_default:
        text += f"{unlabelled:.0%} of the predictions got no label; " if unlabelled else ""
        text += (
            f"if no label means another class, give {_default_flags(seen, limits, other)}, and "
            "otherwise send the other classes' labels too"
        )
    elif seen.in_time:
        text += f"the default must be the class that sends no label, as in --default-label {other}"
    else:
        text += "each is the default, so check that labels arrive, and within --label-window"
    return Caution(text, "all its labels were of one class", "one_class", fatal=unlabelled > 0)


def _default_flags(seen: Evidence, limits: JoinSettings, value: str) -> str:
    window = (
        " with --label-window DURATION" if seen.needs_window and not limits.label_window else ""
    )
    return f"--default-label {value}{window}"


def _chances_of_another(seen: Evidence, label: float) -> Floats:
    """For each row, at least this much probability was given to classes other than the label."""
    if not seen.names:
        # A model of 0 and 1 may also be run as a regression.
        given = seen.prediction[~np.isnan(seen.prediction)]
        return 1 - given if label == 1 and ((given >= 0) & (given <= 1)).all() else given[:0]
    own = seen.prediction == label
    chances = np.where(own, 1 - seen.confidence, seen.confidence)
    return np.where(np.isnan(chances), np.where(own, 0.0, 0.5), chances)


def selective_labels(seen: Evidence, limits: JoinSettings) -> Caution | None:
    """Whether a label comes depends on the prediction."""
    rows = np.flatnonzero(seen.due & seen.of_one_variant & ~np.isnan(seen.prediction))[-_MOST_ROWS:]
    came = seen.labelled[rows]
    if came.sum() < _FEWEST_LABELS or 1 - came.mean() < _LEAST_MISSING:
        return None
    block = np.arange(len(rows)) // _NEIGHBOURS
    surplus = came - (np.bincount(block, came) / np.bincount(block))[block]
    for groups, describe in _groupings(seen, rows, block):
        gap = _widest_gap(groups, surplus)
        if gap is None:
            continue
        most, least = came[groups == gap.high].mean(), came[groups == gap.low].mean()
        if gap.size < 0.2 * most or least > 0.8 * most:
            continue
        text = (
            f"labelled and unlabelled predictions differ: a label came for {most:.0%} of "
            f"{describe(gap.high)}, but for {least:.0%} of {describe(gap.low)}, so the coverage is "
            f"of the labelled ones alone ({came.mean():.0%} of all); label a random sample and "
            f"keep only that with --labels-where, or, if no label has a meaning, give "
            f"{_default_flags(seen, limits, 'VALUE')}"
        )
        gist = "only on the labelled rows, which differ from the rest"
        return Caution(text, gist, "selective_labels")
    return None


def _groupings(
    seen: Evidence, rows: Groups, block: Groups
) -> Iterator[tuple[Groups, Callable[[int], str]]]:
    """Ways to sort the rows by their predictions, each with the words for one group."""
    prediction = seen.prediction[rows]
    if seen.names:
        words = "those whose likeliest class is {}"
        yield prediction.astype(np.int64), lambda code: words.format(some([seen.names[code]]))
    values = seen.confidence[rows] if seen.names else prediction
    if np.isnan(values).any():
        return
    # Ranks among a row's neighbours: each block gets a range of its own, and all are ranked once.
    start, size = block * _NEIGHBOURS, np.bincount(block)[block]
    within = (ranks(2 * block + ranks(values)) * len(rows) - start) / size
    fifth = (5 * within).astype(np.int64)

    def describe(group: int) -> str:
        middle = np.median(values[fifth == group])
        if seen.names:
            return f"those whose highest probability is about {middle:.2f}"
        return f"the predictions of about {middle:.3g}"

    yield fifth, describe


def late_labels(seen: Evidence, limits: JoinSettings) -> Caution | None:
    """Many labels come when their predictions have been settled without them."""
    total = seen.late + seen.in_time
    if not limits.label_window or seen.late < max(_FEWEST_LATE, _LEAST_MISSING * total):
        return None
    fate = "ignored" if limits.default_label is None else "replaced by the default"
    text = (
        f"{seen.late:,} of {total:,} labels came after their window of "
        f"{duration_text(limits.label_window)}, and were {fate}; give a longer --label-window"
    )
    return Caution(text, f"{seen.late:,} labels came after their window", "late_labels")


def dependent_delay(seen: Evidence, limits: JoinSettings) -> Caution | None:
    """Some classes, or the errors of one sign, report much sooner than the others."""
    rows = np.flatnonzero(~np.isnan(seen.delay) & seen.of_one_variant)[-_MOST_ROWS:]
    if limits.label_window or len(rows) < _FEWEST_LABELS:
        return None
    label, delay = seen.label[rows], np.maximum(seen.delay[rows], 0)
    groups = (label if seen.names else label > seen.prediction[rows]).astype(np.int64)
    gap = _widest_gap(groups, ranks(delay) - 0.5)
    if gap is None or gap.size < 0.3:
        return None
    slow, fast = (float(np.median(delay[groups == each])) for each in (gap.high, gap.low))
    # The order matters only if labels are in fact overtaken by those of later predictions.
    if slow < 2 * fast or np.mean(np.diff(seen.arrival[rows]) < 0) < 0.01:
        return None
    late, early = (
        f"of class {some([seen.names[each]])}" if seen.names else _SIDES[each]
        for each in (gap.high, gap.low)
    )
    text = (
        f"the delay depends on the label: labels {early} typically came after {_rounded(fast)}, "
        f"and those {late} after {_rounded(slow)}, so at the start and after each change the sets "
        f"follow the early ones; --label-window {_rounded(1.1 * np.quantile(delay, 0.99))} or "
        "longer learns labels in the order of their predictions"
    )
    return Caution(text, None, "label_delay")


def _rounded(seconds: float) -> str:
    unit = next((unit for unit in (86_400, 3600, 60, 1) if seconds >= 5 * unit), 0.01)
    return duration_text(round(seconds / unit) * unit) if seconds >= unit else "0s"


class _Gap(NamedTuple):
    high: int
    low: int
    size: float


def _widest_gap(groups: Groups, values: Floats) -> _Gap | None:
    """The two groups whose means are furthest apart, if that is beyond chance.

    `values` have mean 0. Each group is scored by its sum over that sum's standard error, so that
    a small group with an extreme mean does not hide a large one.
    """
    counts = np.bincount(groups)
    large = np.flatnonzero(counts >= 10)
    if len(large) < 2 or not (spread := values.std()):
        return None
    counts, means = counts[large], np.bincount(groups, values)[large] / counts[large]
    score = means * np.sqrt(counts)
    high, low = score.argmax(), score.argmin()
    size = float(means[high] - means[low])
    if size < _STANDARD_ERRORS * spread * np.sqrt(1 / counts[high] + 1 / counts[low]):
        return None
    return _Gap(int(large[high]), int(large[low]), size)
