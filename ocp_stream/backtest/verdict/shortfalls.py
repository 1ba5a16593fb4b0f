"""Where the first method of a ranking falls short, why, and what to try."""

from collections.abc import Iterator

import numpy as np

from ocp_stream.backtest import wording
from ocp_stream.backtest.lineup import can_use
from ocp_stream.backtest.measures.chance import FEWEST_PERIODS, fall_short, periods_of
from ocp_stream.backtest.measures.delays import rows_waited
from ocp_stream.backtest.measures.keys import key_figures
from ocp_stream.backtest.measures.ranking import UNBOUNDED_MARGIN, Ranking, lowest_coverage
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.trace import Trace
from ocp_stream.backtest.verdict.caution import Caution, Weight
from ocp_stream.backtest.verdict.comparison import USERS_GROUPINGS, GroupTable, group_tables
from ocp_stream.backtest.verdict.labels import has_uncoverable_labels
from ocp_stream.conformal.specs import split_spec
from ocp_stream.engine.advice.youth import youth_note
from ocp_stream.engine.methods.registry import blueprint

#: A key is young until it has had about this many misses' worth of labels: DriftOCP's fourth round.
YOUNG_MISSES = 12
#: A group with this share of the labels is too large for the headline to pass over.
GRAVE_SHARE = 0.1


def failed_join(results: Results, ranking: Ranking) -> Iterator[Caution]:
    if results.join_failed and (left := results.unmatched):
        text = (
            f"{wording.count(left.predictions, 'prediction')} and "
            f"{wording.count(left.labels, 'label')} found no partner; the note on those left over "
            "shows the nearest pair."
        )
        yield Caution(text, Weight.INPUT, "many labels found no prediction")


def often_unbounded(results: Results, ranking: Ranking) -> Iterator[Caution]:
    trace = _first(results, ranking)
    unbounded = ~trace.sets.bounded
    if not unbounded.any() or unbounded.mean() <= UNBOUNDED_MARGIN:
        return
    age, stream = int(np.median(trace.rows.age[unbounded])), trace.rows.stream.code
    starved = np.isin(stream[unbounded], stream[trace.rows.labelled]).mean() < 0.5
    if starved:
        cause = "most are of keys that never got a label"
    elif age * trace.alpha >= YOUNG_MISSES:
        cause = "it had missed too often to trust any bound"
    else:
        seen = f"{age:,} or fewer" if age else "none"
        cause = f"a key needs more labels first, and half of these had seen {seen}"
    share = wording.percent(float(unbounded.mean()))
    text = f"{share} of the sets of {trace.name} were unbounded: {cause}."
    gist = f"{share} of its sets were unbounded"
    incurable = starved or has_uncoverable_labels(results, trace.alpha)
    cure = "" if incurable else _for_young_keys(results)
    yield Caution(f"{text} {cure}".strip(), Weight.SETS, gist)


def young_keys(results: Results, ranking: Ranking) -> Iterator[Caution]:
    """Suggest `contextual` if young keys are missed too often, unless it was tried already."""
    own = next((s for s in ranking.standings if split_spec(s.method)[0] == "driftocp"), None)
    if own is None or own.coverage is None or _tried(results, "contextual"):
        return
    rows = results.trace(own.name, ranking.alpha).rows
    if np.median(rows.age) * ranking.alpha < YOUNG_MISSES:
        can_share = can_use("contextual", results.methods[0])
        if note := youth_note(
            own.coverage, ranking.alpha, len(rows.stream.names), can_share=can_share
        ):
            yield Caution(wording.sentence(note), Weight.NEXT_STEP)


def _for_young_keys(results: Results) -> str:
    if _untried(results, "contextual"):
        return "Try --method contextual, whose keys learn from each other, or --warm-start."
    if any(results.warm_flags.values()):
        return ""
    return "Try --warm-start, with a table of earlier predictions and labels."


def weak_groups(results: Results, ranking: Ranking) -> Iterator[Caution]:
    """Of each grouping, the worst group that clearly fell short. Minor ones share a sentence."""
    minor, cures = [], []
    for table in group_tables(results, ranking) if ranking.standings else ():
        cells = [cell for line in table.lines if line.short[0] and (cell := line.figures[0])]
        if not cells:
            continue
        worst = min(cells, key=lambda cell: cell.coverage or 0)
        where, cure = _where(results, table, worst.group), _cure(results, table, worst.group)
        share = wording.percent(worst.coverage, worst.alpha)
        found = f"{share} of the {wording.count(worst.bounded, 'label')} {where}"
        # Users expect the level in each class and horizon. Other groups must be large and far off.
        large = worst.bounded > GRAVE_SHARE * sum(line.labelled for line in table.lines)
        far_short = 1 - (worst.coverage or 0) > 2 * worst.alpha
        grave = table.by in USERS_GROUPINGS or (large and far_short)
        # Where the level was missed overall, a group stands out only if it is far short.
        if grave and (ranking.winner or far_short):
            text = f"{worst.name} covered only {found}. {cure}".strip()
            yield Caution(text, Weight.SETS, f"it fell short on labels {where}")
        else:
            minor.append(found)
            cures.append(cure)
    if minor:
        text = f"{ranking.standings[0].name} covered only {wording.series(minor)}."
        yield Caution(" ".join(filter(None, [text, *dict.fromkeys(cures)])))


def _where(results: Results, table: GroupTable, group: str) -> str:
    return {
        "variant": f"of {results.variant_noun} {wording.quoted(group)}",
        "delay": f"that came after {group}",
        "class": f"of class {wording.quoted(group)}",
        "size": f"whose prediction was {group}",
        "age": f"of keys that had learnt {group} labels",
    }[table.by]


def _cure(results: Results, table: GroupTable, group: str) -> str:
    if table.by == "class":
        settings = results.methods[0]
        if group not in results.traces[0].rows.classes or blueprint(settings).recipe.by_class:
            return ""
        score, options = split_spec(settings.score)
        listed = ",".join(map("=".join, (options | {"by_class": "true"}).items()))
        return (
            f"Try --score {score}:{listed}, which gives each class its own threshold, or "
            "--class-alpha CLASS=ALPHA for a level of its own."
        )
    if table.by == "delay" and not (results.arrival and results.arrival.advice):
        return "If those are horizons, --target-time or --variant calibrates each apart."
    if table.by == "age":
        return _for_young_keys(results)
    if table.by == "size" and _untried(results, "contextual"):
        return "Try --method contextual, whose widths follow the prediction."
    return ""


def weak_keys(results: Results, ranking: Ranking) -> Iterator[Caution]:
    """A winner's coverage over all rows is that of its busy keys, and can hide a quiet one."""
    if not ranking.winner:
        return
    trace = _first(results, ranking)
    stream, names = trace.rows.stream
    figures = key_figures(trace, stream, len(names), bounded_only=True)
    alpha = results.mixed_alpha(trace.alpha)
    short = np.flatnonzero(fall_short(figures.labelled, figures.coverage, alpha))
    if len(names) < 2 or not len(short):
        return
    worst = min(short, key=lambda key: (-figures.shortfall[key], names[key]))
    yield Caution(
        f"{len(short):,} of {wording.count(len(names), 'key')} fell clearly short with "
        f"{trace.name}; the clearest is {wording.quoted(names[worst])}, at "
        f"{wording.percent(figures.coverage[worst], trace.alpha)} of "
        f"{wording.count(int(figures.labelled[worst]), 'label')}."
    )


def what_to_try(results: Results, ranking: Ranking) -> Iterator[Caution]:
    alpha, coverage = ranking.alpha, ranking.standings[0].coverage if ranking.standings else None
    if ranking.winner or coverage is None or has_uncoverable_labels(results, alpha):
        return
    tries = [f"--method {name}" for name in ("adaptive", "contextual") if _untried(results, name)]
    if alpha < 1 - coverage < 3 * alpha:
        stricter = float(f"{alpha**2 / (1 - coverage):.2g}")
        tries.append(f"--alpha {stricter!r}, which may deliver about {wording.level(alpha)}")
    if tries:
        yield Caution(f"What to try: {'; '.join(tries)}.", Weight.NEXT_STEP)


def bad_spell(results: Results, ranking: Ranking) -> Iterator[Caution]:
    """The worst period. If the level held overall, only one with twice the promised misses."""
    trace, held = _first(results, ranking), ranking.winner is not None
    rows = trace.rows
    judged = np.flatnonzero(rows.labelled & trace.sets.bounded)
    if not len(judged) or not ranking.standings:
        return
    period, covered = periods_of(rows, judged), trace.sets.covered[judged]
    labels = np.bincount(period)
    if len(labels) < FEWEST_PERIODS:
        return
    coverage = np.bincount(period, covered) / labels
    worst = int(coverage.argmin())
    alpha = results.mixed_alpha(trace.alpha)
    failed = sum(c < lowest_coverage(alpha, n) for c, n in zip(coverage, labels, strict=True))
    if rows.timed:
        times = rows.time[judged[period == worst]]
        first, last = (wording.moment(t, results.dated) for t in (times.min(), times.max()))
        when = f"from {first} to {last}"
    else:
        when = f"in part {worst + 1} of {len(labels)}"
    share = wording.percent(coverage[worst], trace.alpha)
    cause = "the misses come in spells, as when errors grow faster than a method follows"
    if (waited := int(np.median(rows_waited(rows)))) > 0:
        late = wording.count(waited, "more prediction")
        cause += f". Labels came late, typically after {late}"
    if 2 * failed > len(labels):
        cause = "the shortfall is steady, not one bad spell"
    if held and coverage[worst] < 1 - 2 * alpha:
        if fall_short(labels.astype(float), coverage, alpha)[worst]:
            yield Caution(f"{trace.name} held the level on average, but covered {share} {when}.")
    elif failed and not held:
        yield Caution(
            f"{trace.name} fell short in {failed} of {len(labels)} periods, most {when} "
            f"({share}): {cause}."
        )


def _first(results: Results, ranking: Ranking) -> Trace:
    return results.best_first(ranking.alpha)[0]


def _tried(results: Results, method: str) -> bool:
    return any(split_spec(settings.method)[0] == method for settings in results.methods)


def _untried(results: Results, method: str) -> bool:
    return not _tried(results, method) and can_use(method, results.methods[0])
