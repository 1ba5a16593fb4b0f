"""What a verdict says of a classifier: how many rows need no review, and each class's misses."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ocp_stream.backtest import wording
from ocp_stream.backtest.measures.class_ranking import ClassMisses, ClassStanding, misses_by_class
from ocp_stream.backtest.measures.ranking import FEW_MISSES, Ranking
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.trace import Trace
from ocp_stream.backtest.verdict.caution import Caution, Weight
from ocp_stream.conformal.classes import same_class

#: A sentence names at most so many classes. The table of classes has the rest.
MOST_NAMED = 3
#: Below this share, the labelled rows may not stand for all.
_MOST_LABELLED = 0.9


def levels(results: Results, alpha: float) -> str:
    """The level, and after it those of the classes that have their own."""
    asked = results.methods[0].class_alphas
    own = [f"{wording.level(each)} for {wording.quoted(name)}" for name, each in asked]
    if len(own) > MOST_NAMED:
        own = [f"{len(own)} classes have their own"]
    return wording.level(alpha) + (f" ({', '.join(own)})" if own else "")


def fault(standing: ClassStanding) -> str | None:
    """The fault in words, or None unless it is full sets or a class that missed its level."""
    if standing.fault == "every_class":
        return f"put every class into {wording.percent(standing.full_share)} of its sets"
    if not standing.short_classes:
        return None
    worst, *others = standing.short_classes
    more = f"{len(others):,} other classes" if len(others) > 1 else "another class"
    return f"missed {_misses(worst)}" + (f" and too many of {more}" if others else "")


def _misses(own: ClassMisses) -> str:
    return (
        f"{own.missed:,} of {wording.count(own.labels, 'label')} of {wording.quoted(own.name)} "
        f"({wording.percent(own.missed / own.labels, own.alpha)})"
    )


def asked_classes(results: Results, ranking: Ranking) -> Iterator[Caution]:
    """How the first method did on each class that has an alpha of its own."""
    asked = dict(results.methods[0].class_alphas)
    if not asked or not ranking.standings:
        return
    trace = results.best_first(ranking.alpha)[0]
    classes = misses_by_class(trace, np.flatnonzero(trace.rows.labelled), tuple(asked.items()))
    named = [own for own in classes if same_class(own.name, asked) is not None]
    for own in sorted(named, key=lambda own: -own.strain)[:MOST_NAMED]:
        text = f"It missed {_misses(own)}, where at most {100 * own.alpha:g}% was asked."
        if own.labels * own.alpha < FEW_MISSES:
            enough = wording.count(round(FEW_MISSES / own.alpha), "label")
            text += f" That figure is rough until the class has about {enough}."
        yield Caution(text, Weight.RESULT)
    for name in asked:
        known = same_class(name, trace.rows.classes) is not None
        if known and same_class(name, [own.name for own in classes]) is None:
            text = f"No label was {wording.quoted(name)}, so every set had to hold that class."
            yield Caution(text, Weight.INPUT, f"no label was {wording.quoted(name)}")


def single_classes(results: Results, ranking: Ranking) -> Iterator[Caution]:
    """A set of one class can be acted on as it is. Any other needs a person."""
    if not ranking.standings or not isinstance(first := ranking.standings[0], ClassStanding):
        return
    trace, single, empty = (
        results.best_first(ranking.alpha)[0],
        first.single_share,
        first.empty_share,
    )
    # The ranking sees only labelled rows, and reviewed cases are often the doubtful ones.
    if trace.rows.labelled.mean() < _MOST_LABELLED:
        single, empty = (float(np.mean(trace.sets.width == size)) for size in (1, 0))
    rest = {"several": 1 - single - empty, "none": empty}
    others = [f"{wording.percent(share)} got {how}" for how, share in rest.items() if share > 1e-12]
    text = f"{wording.percent(single)} of rows got a single class, and need no review"
    yield Caution(f"{text}; {wording.series(others)}." if others else f"{text}.", Weight.RESULT)
    if first.single_share:
        yield Caution(_how_often_right(trace), Weight.RESULT)


def _how_often_right(trace: Trace) -> str:
    """A rare class alone can be wrong far more often than the level suggests."""
    single = np.flatnonzero(trace.rows.labelled & (trace.sets.width == 1))
    names = [str(trace.sets.members[at][0]) for at in single.tolist()]
    given = Counter(names)
    right = Counter(
        name for name, hit in zip(names, trace.sets.covered[single], strict=True) if hit
    )
    if len(given) > MOST_NAMED:
        return (
            f"A single class was right {wording.percent(right.total() / len(names))} of the time."
        )
    parts = [
        f"{wording.quoted(name)} alone was right on {wording.percent(right[name] / count)} of "
        + wording.count(count, "row")
        for name, count in sorted(given.items(), key=lambda item: (-item[1], item[0]))
    ]
    return "; ".join(parts) + "."
