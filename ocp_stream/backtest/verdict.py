"""A ranking in words, and as a table."""

import shlex
from dataclasses import dataclass
from math import isfinite

from ocp_stream.backtest import wording
from ocp_stream.backtest.metrics import Metrics
from ocp_stream.backtest.ranking import Ranking, Standing
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.trace import Task
from ocp_stream.engine.settings import MethodSettings

#: With fewer expected misses than this, coverage is too noisy to choose a method by.
FEW_MISSES = 20
#: Scores closer than this share are called about the same.
CLOSE = 0.01
#: From this share on, the charge for unbounded sets can set the verdict apart from the table.
NOTABLY_UNBOUNDED = 0.002

WIDTH_NAMES = {Task.NUMBERS: "width", Task.CLASSES: "set size", Task.SCORES: "threshold"}


@dataclass(frozen=True)
class Verdict:
    headline: str
    reasons: list[str]
    command: str | None  # starts the service with the winner


@dataclass(frozen=True)
class Line:
    """One method in the comparison. `relative` is its score over the first method's."""

    metrics: Metrics
    standing: Standing | None
    relative: float | None


def overview(results: Results) -> str:
    keys = max(metrics.keys for metrics in results.metrics.values())
    amounts = {"row": results.rows, "key": keys, "method": len(results.names)}
    return ", ".join(wording.count(amount, noun) for noun, amount in amounts.items())


def comparison(results: Results, ranking: Ranking) -> list[Line]:
    """The methods at one alpha, best first."""
    if not ranking.standings:
        return [Line(results.metrics[name, ranking.alpha], None, None) for name in results.names]
    first = ranking.standings[0]
    return [
        Line(results.metrics[standing.method, ranking.alpha], standing, ratio(standing, first))
        for standing in ranking.standings
    ]


def ratio(standing: Standing, first: Standing) -> float | None:
    """A ratio says nothing of scores that are zero or negative, as given scores can be."""
    if standing.score is None or first.score is None or first.score <= 0:
        return None
    return standing.score / first.score


def verdict(results: Results, ranking: Ranking) -> Verdict:
    lines = comparison(results, ranking)
    level = wording.level(ranking.alpha)
    if not ranking.standings:
        return Verdict(f"Nothing to judge at {level}", [why_nothing(lines)], None)
    first, *others = lines
    reasons = [achievement(first, results.task), *map(shortcoming, others)]
    if ranking.rows * ranking.alpha < FEW_MISSES:
        reasons.append(f"This rests on only {wording.count(ranking.rows, 'label')}: try more data.")
    if ranking.winner is None:
        subject = "No method held" if others else f"{first.metrics.method} did not hold"
        return Verdict(f"{subject} the {level} level", reasons, None)
    outcome = f"did best at {level}" if others else f"held the {level} level"
    winner = results.methods[results.names.index(ranking.winner)]
    command = shlex.join(["ocp-stream", "run", *flags(winner, ranking.alpha), *results.run_flags])
    return Verdict(f"{ranking.winner} {outcome}", reasons, command)


def flags(settings: MethodSettings, alpha: float) -> list[str]:
    """The arguments that select a method, leaving out what is the default anyway."""
    chosen = ["--method", settings.method, "--alpha", repr(alpha)]
    if settings.model:
        chosen += ["--model", settings.model]
    if settings.score != MethodSettings.score:
        chosen += ["--score", settings.score]
    if settings.support != MethodSettings.support:
        ends = (repr(end).removesuffix(".0") if isfinite(end) else "" for end in settings.support)
        chosen += [f"--support={':'.join(ends)}"]
    if settings.feature_count:
        chosen += ["--feature-count", str(settings.feature_count)]
    return chosen


def why_nothing(lines: list[Line]) -> str:
    if idle := [line.metrics.method for line in lines if not line.metrics.predictions]:
        return f"No prediction was made by {', '.join(idle)}."
    if not any(line.metrics.labelled for line in lines):
        return "No prediction got a label."
    return "No label met a bounded set: each key needs more labels before it is calibrated."


def achievement(line: Line, task: Task) -> str:
    metrics = line.metrics
    if line.standing and line.standing.fault:
        return shortcoming(line)
    return (
        f"It covered {wording.percent(metrics.coverage, metrics.alpha)} of "
        f"{wording.count(metrics.labelled, 'label')}, with a mean {WIDTH_NAMES[task]} of "
        f"{wording.number(metrics.mean_width)}."
    )


def shortcoming(line: Line) -> str:
    name, standing = line.metrics.method, line.standing
    if standing and standing.fault == "often_unbounded":
        share = wording.percent(standing.unbounded_share)
        return f"{name} was unbounded on {share} of the compared rows."
    if standing and standing.fault == "missed_level":
        coverage = wording.percent(standing.coverage, line.metrics.alpha)
        return f"{name} missed the level: its bounded sets covered {coverage}."
    if line.relative is None:
        return f"{name} held the level too, with no better score."
    if line.relative < 1 + CLOSE:
        return f"{name} did about as well."
    gap = f"{line.relative:,.1f} times" if line.relative >= 2 else f"{line.relative - 1:.0%}"
    if standing and standing.unbounded_share >= NOTABLY_UNBOUNDED:
        share = wording.percent(standing.unbounded_share)
        return f"{name} scored {gap} worse, with the charge for being unbounded on {share} of rows."
    return f"{name} scored {gap} worse."


def headings(task: Task) -> list[str]:
    """The comparison's columns of figures; `figures` fills them."""
    width = WIDTH_NAMES[task]
    score = [] if task is Task.CLASSES else ["Interval score"]
    widths = [f"Mean {width}", f"Median {width}"]
    return ["Coverage", *widths, *score, "Unbounded", "Local error", "Drift events"]


def figures(metrics: Metrics, task: Task) -> list[str]:
    score = [] if task is Task.CLASSES else [wording.number(metrics.interval_score)]
    return [
        wording.percent(metrics.coverage, metrics.alpha),
        wording.number(metrics.mean_width),
        wording.number(metrics.median_width),
        *score,
        wording.percent(metrics.unbounded_share),
        wording.percent(metrics.local_coverage_error, metrics.alpha),
        f"{metrics.drift_events:,}",
    ]
