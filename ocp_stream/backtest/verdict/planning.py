"""What a verdict says of quantiles, of paths, and of labels that are counts."""

from collections.abc import Iterator

import numpy as np

from ocp_stream.backtest import wording
from ocp_stream.backtest.measures.chance import fall_short
from ocp_stream.backtest.measures.planning import PathMetrics, path_numbers
from ocp_stream.backtest.measures.ranking import Ranking
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.trace import Task, Trace
from ocp_stream.backtest.verdict.caution import Caution, Weight
from ocp_stream.engine.settings import MAX_PATH_LENGTH

#: A level is off if its share of labels is this far from it, and three standard errors too.
NOTABLE_GAP = 0.03
#: From this share on, rows or paths without usable sets are worth a warning.
NOTABLE_SHARE = 0.2
#: Fewer whole labels than this may be whole by chance.
FEWEST_COUNTS = 30
#: From this share on, a method's sets that hold no whole number are worth a line.
NOTABLY_HOLLOW = 0.01


def quantiles(results: Results, ranking: Ranking) -> Iterator[Caution]:
    name = _first(results, ranking).name
    if (own := results.quantiles.get(name)) is None:
        return
    if (worst := own.worst) and worst.gap is not None:
        share = wording.percent(worst.level + worst.gap)
        said = f"{share} of labels were below the quantile at {worst.level}"
        error = (worst.level * (1 - worst.level) / worst.labelled) ** 0.5
        if abs(worst.gap) > max(NOTABLE_GAP, 3 * error):
            yield Caution(f"Under {name}, {said}.", Weight.SETS, "its quantiles were off")
        yield Caution(
            f"The quantiles of {name} had a pinball loss of {wording.number(own.pinball_loss)}, "
            f"and each level was within {abs(worst.gap):.3f} of its share of labels.",
            Weight.RESULT,
        )
    if (own.unbounded_share or 0) > NOTABLE_SHARE:
        tail = min(own.levels[0].level, 1 - own.levels[-1].level)
        yield Caution(
            f"{wording.percent(own.unbounded_share)} of the rows of {name} lacked a quantile: the "
            f"outermost level needs about {1 / tail:,.0f} labels first. {_for_few(results, name)}",
            Weight.SETS,
            "many of its quantiles were unbounded",
        )


def paths(results: Results, ranking: Ranking) -> Iterator[Caution]:
    trace = _first(results, ranking)
    if (own := results.paths.get((trace.name, trace.alpha))) is None:
        yield from _offer_paths(results, trace)
        return
    if own.rows_in_no_path:
        yield _rows_in_no_path(results, trace, own)
    if own.bounded < (1 - NOTABLE_SHARE) * own.settled:
        share = wording.percent(1 - own.bounded / own.settled)
        text = f"{share} of the paths of {trace.name} had unbounded sets, as until about "
        text += f"{1 / own.alpha:,.0f} have settled. {_for_few(results, trace.name)}"
        yield Caution(text, Weight.SETS, f"{share} of its paths were unbounded")
    if own.issued and not own.settled:
        yield Caution("No path got all its labels.", Weight.SETS, "no path was judged")
    if own.band_coverage is None or own.total_coverage is None:
        return
    band, total, separate, summed = (
        wording.percent(share, own.alpha)
        for share in (
            *(own.band_coverage, own.total_coverage),
            *(own.separate_sets_coverage, own.summed_bounds_coverage),
        )
    )
    text = (
        f"Of {wording.count(own.bounded, 'path')}, the band held {band} and the interval for the "
        f"total {total}. The rows' own sets held {separate} of whole paths, and their summed "
        f"bounds {summed} of totals."
    )
    lowest = np.array([min(own.band_coverage, own.total_coverage)])
    if fall_short(np.array([own.bounded]), lowest, own.alpha)[0]:
        yield Caution(text, Weight.SETS, "its paths fell short")
    else:
        yield Caution(text, Weight.RESULT)


def _offer_paths(results: Results, trace: Trace) -> Iterator[Caution]:
    if results.variant_noun != "horizon" or trace.task is not Task.NUMBERS or not trace.rows.timed:
        return
    # More rows than horizons at one time are several series under one key, and no path.
    horizons = len(trace.rows.variant[1]) if trace.rows.variant else 0
    if not 1 < (length := _usual_length(trace)) <= min(horizons, MAX_PATH_LENGTH):
        return
    path, rows = path_numbers(trace), trace.rows
    whole = np.bincount(path, rows.labelled & trace.sets.bounded) == length
    text = "Each horizon's set holds alone"
    if whole.any():
        held = np.mean(np.bincount(path, trace.sets.covered)[whole] == length)
        text += f": all {length} held together in {wording.percent(float(held))} of forecasts"
    yield Caution(f"{text}. --path-length {length} gives a band for all, and bounds their total.")


def _rows_in_no_path(results: Results, trace: Trace, own: PathMetrics) -> Caution:
    length, share = results.methods[0].path_length, own.rows_in_no_path / len(trace.rows)
    text = f"{own.rows_in_no_path:,} of {len(trace.rows):,} rows were in no path. "
    if trace.rows.variant is None or not trace.rows.timed:
        text += "Its rows need a time and a variant: give --time, and --target-time or --variant."
    elif (usual := _usual_length(trace)) != length:
        text += f"Most keys have {usual} of them at one time, but --path-length is {length}."
        return Caution(text, Weight.INPUT, f"its paths don't have {length} rows")
    else:
        text += f"A path is {length} variants of one key with the same time."
    if share > NOTABLE_SHARE:
        return Caution(text, Weight.INPUT, f"{wording.percent(share)} of rows were in no path")
    return Caution(text)


def _usual_length(trace: Trace) -> int:
    """How many rows the key and time of a typical row have."""
    path = path_numbers(trace)
    return int(np.bincount(np.bincount(path)[path]).argmax())


def counts(results: Results, ranking: Ranking) -> Iterator[Caution]:
    trace = _first(results, ranking)
    labels, sets = trace.rows.label[trace.rows.labelled], trace.sets
    if trace.task is not Task.NUMBERS or len(labels) < FEWEST_COUNTS or labels.min() < 0:
        return
    others = trace.rows.labelled & sets.bounded & (trace.rows.label != 0)
    if np.mean(labels == 0) > 0.5 and others.any():
        yield _mostly_zeros(results, trace, float(np.mean(labels == 0)), sets.covered[others])
    if results.methods[0].whole_numbers or (labels != np.rint(labels)).any():
        return
    tried = [own for own in results.traces if own.alpha == ranking.alpha]
    found = [(own.name, _hollow_sets(own)) for own in tried]
    if hollow := [f"{n:,} of {name}" for name, n in found if n >= NOTABLY_HOLLOW * len(labels)]:
        yield Caution(
            f"The labels are counts, but some sets hold no whole number: {wording.series(hollow)}. "
            "--whole-numbers moves the bounds inward to whole numbers, and calls such a set empty."
        )


def _hollow_sets(trace: Trace) -> int:
    lower, upper = trace.sets.lower, trace.sets.upper
    return int(((lower <= upper) & (np.ceil(lower) > np.floor(upper))).sum())


def _mostly_zeros(results: Results, trace: Trace, zeros: float, covered: np.ndarray) -> Caution:
    held = float(covered.mean())
    text = (
        f"{wording.percent(zeros)} of the labels are 0, and {trace.name} covered "
        f"{wording.percent(held, trace.alpha)} of the others."
    )
    settings = results.methods[0]
    if settings.side == "both" and not settings.quantiles:
        text += (
            " For a stock level, ask for --side upper, or for --quantiles at the level you need."
        )
    short = fall_short(np.array([len(covered)]), np.array([held]), trace.alpha)[0]
    return Caution(text, Weight.NEXT_STEP if short else Weight.DETAIL)


def _for_few(results: Results, name: str) -> str:
    pooled = name.startswith("contextual") or len(results.best.rows.key_names) == 1
    return "Try --warm-start." if pooled else "Under --method contextual, keys learn together."


def _first(results: Results, ranking: Ranking) -> Trace:
    return results.best_first(ranking.alpha)[0]
