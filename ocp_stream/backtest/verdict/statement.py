"""A ranking in words: the headline, what to act on, the evidence, and then the details."""

import shlex
from dataclasses import dataclass
from typing import Literal

from ocp_stream.backtest import wording
from ocp_stream.backtest.command import method_flags
from ocp_stream.backtest.measures.chance import FEWEST_PERIODS, Lead
from ocp_stream.backtest.measures.class_ranking import ClassStanding
from ocp_stream.backtest.measures.delays import LOOK_AHEAD
from ocp_stream.backtest.measures.ranking import (
    FEW_MISSES,
    MISSES_ALLOWED,
    Ranking,
    Standing,
    lowest_coverage,
)
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.verdict import classes
from ocp_stream.backtest.verdict.caution import Caution, Weight
from ocp_stream.backtest.verdict.cautions import cautions
from ocp_stream.backtest.verdict.comparison import Line, comparison, width_name

#: A gap between scores below this share is small.
CLOSE = 0.01
#: From this share on, the charge for unbounded sets can set the verdict apart from the table.
NOTABLY_UNBOUNDED = 0.002


Tone = Literal["warning", "reason", "detail"]


@dataclass(frozen=True)
class Verdict:
    headline: str
    reasons: list[str]
    findings: list[Caution]
    arrival: Caution
    """When labels were taken to arrive, which every verdict states."""
    command: str | None = None
    """Starts the service with the winner."""
    qualified: bool = False
    """Whether the headline names a winner and then has a "but"."""

    @property
    def cautions(self) -> list[str]:
        return [finding.text for finding in self.findings]

    def lines(self) -> list[tuple[Tone, str]]:
        """All that follows the headline, the most useful first."""
        found = sorted([*self.findings, self.arrival], key=lambda caution: caution.weight)
        lines: list[tuple[Tone, str]] = []
        lines += [("warning", each.text) for each in found if each.weight < Weight.RESULT]
        lines += [("reason", reason) for reason in self.reasons]
        return lines + [("detail", each.text) for each in found if each.weight > Weight.RESULT]


def verdict(results: Results, ranking: Ranking) -> Verdict:
    lines, level = comparison(results, ranking), classes.levels(results, ranking.alpha)
    found, arrival = cautions(results, ranking), _arrival(results)
    figures = [each.text for each in found if each.weight is Weight.RESULT]
    found = [each for each in found if each.weight is not Weight.RESULT]
    if not ranking.standings:
        reasons = [why_nothing(lines), *figures]
        return Verdict(f"Nothing to judge at {level}", reasons, found, arrival)
    first, *others = lines
    margin = _margin(ranking, results.mixed_alpha(ranking.alpha))
    reasons = [_achievement(results, first), *margin, *figures, *_rivals(ranking, lines)]
    buts = sorted((each for each in [*found, arrival] if each.gist), key=lambda each: each.weight)
    if ranking.winner is None:
        headline = _no_winner(ranking, level)
        if buts and buts[0].weight is Weight.INPUT and buts[0] is not arrival:
            headline += f", but {buts[0].gist}"
        elif others and ranking.standings[0].fault != "every_class":
            headline += f"; {first.name} came closest"
        return Verdict(headline, reasons, found, arrival)
    headline = (
        f"{first.name} did best at {level}" if others else f"{first.name} held the {level} level"
    )
    if ranking.lead and ranking.lead.within_chance:
        headline += f", within chance of {ranking.lead.over}"
    if buts:
        headline += f", but {buts[0].gist}"
    start = command(results, ranking.standings[0], ranking.alpha)
    return Verdict(headline, reasons, found, arrival, start, bool(buts))


def _no_winner(ranking: Ranking, level: str) -> str:
    first, *others = ranking.standings
    if any(standing.fault == "every_class" for standing in ranking.standings):
        subject = "No method gave" if others else f"{first.name} gave no"
        return f"{subject} useful sets at {level}"
    return f"{'No method held' if others else f'{first.name} did not hold'} the {level} level"


def _arrival(results: Results) -> Caution:
    arrival = results.arrival
    if arrival is None:
        said = "Labels were taken to arrive as they did in the topics."
        return Caution(f"{said} {results.delays.in_words()}")
    said = f"Labels were taken to arrive {arrival.when}." if arrival.given else LOOK_AHEAD
    if not arrival.advice:
        return Caution(said, Weight.DETAIL if arrival.given else Weight.NEXT_STEP)
    said += f" {wording.sentence(arrival.advice)}"
    if arrival.given:
        return Caution(said, Weight.NEXT_STEP)
    return Caution(said, Weight.INPUT, "it may have learnt from the future")


def command(results: Results, winner: Standing, alpha: float) -> str:
    chosen = method_flags(results.settings(winner.method), alpha)
    warm = results.warm_flags.get(winner.prediction, [])
    return shlex.join(["ocp-stream", "run", *chosen, *warm, *results.run_flags])


def why_nothing(lines: list[Line]) -> str:
    if idle := [line.name for line in lines if not line.metrics.predictions]:
        return f"No prediction was made by {', '.join(idle)}."
    if not any(line.metrics.labelled for line in lines):
        return "No prediction got a label."
    return "No label met a bounded set: each key needs more labels before it is calibrated."


def _achievement(results: Results, line: Line) -> str:
    metrics, standing = line.metrics, line.standing
    assert standing is not None
    if standing.coverage is None:
        return f"{line.name} {_fault(line)}."
    subject = line.name if standing.bounded == metrics.labelled else f"{line.name}'s bounded sets"
    of_classes = isinstance(standing, ClassStanding)
    said = (
        f"{subject} covered {wording.percent(standing.coverage, metrics.alpha)} of "
        f"{wording.count(standing.bounded, 'label')}, with a mean {width_name(results)} of "
        f"{wording.number(standing.score if of_classes else metrics.mean_width)}"
    )
    if isinstance(standing, ClassStanding) and (fault := classes.fault(standing)):
        return f"{said}, but {fault}."
    return f"{said}."


def _margin(ranking: Ranking, alpha: float) -> list[str]:
    """Says why a winner below the level still held it, and when there is too little to go by."""
    first, said = ranking.standings[0], []
    if ranking.winner and (first.coverage or 0) < 1 - MISSES_ALLOWED * alpha:
        least = wording.percent(lowest_coverage(alpha, first.bounded), alpha)
        said.append(f"On so many labels, {least} or more counts as holding the level.")
    if ranking.rows * ranking.alpha < FEW_MISSES:
        said.append(f"This rests on only {wording.count(ranking.rows, 'label')}: try more data.")
    return [" ".join(said)] if said else []


def _rivals(ranking: Ranking, lines: list[Line]) -> list[str]:
    """A sentence on the runner-up, if it has no fault, and one on all the others."""
    first, *others = lines
    said = []
    if ranking.lead:
        said.append(_runner_up(first, others.pop(0), ranking.lead))
    alike: dict[str, list[str]] = {}
    for line in others:
        alike.setdefault(_fault(line) or _gap(line), []).append(line.name)
    clauses = [f"{wording.series(names)} {what}" for what, names in alike.items()]
    if clauses:
        said.append("; ".join(clauses) + ".")
    return said + _why_scores_disagree(ranking, lines)


def _runner_up(first: Line, line: Line, lead: Lead) -> str:
    assert first.standing and line.standing
    small = line.relative is not None and line.relative < 1 + CLOSE
    scores = " against ".join(wording.apart(line.standing.score, first.standing.score))
    gap = "did about as well" if small and lead.within_chance else _gap(line)
    measure = "mean set size" if isinstance(line.standing, ClassStanding) else "ranking score"
    said = f"{line.name} {gap} ({measure} {scores})"
    if line.standing.unbounded_share - first.standing.unbounded_share >= NOTABLY_UNBOUNDED:
        said += ", with the charge for its unbounded sets"
    if lead.periods < FEWEST_PERIODS:
        return f"{said}; there are too few times to tell that from chance."
    extent = "within" if lead.within_chance else "beyond"
    return (
        f"{said}; it was behind in {lead.ahead} of {lead.periods} periods, a gap {extent} chance."
    )


def _fault(line: Line) -> str | None:
    """With the figures that the table shows."""
    assert line.standing is not None
    if isinstance(line.standing, ClassStanding) and (fault := classes.fault(line.standing)):
        return fault
    if line.standing.fault == "often_unbounded":
        return f"left {wording.percent(line.metrics.unbounded_share)} of sets unbounded"
    if line.standing.fault == "missed_level":
        return f"missed the level, at {wording.percent(line.standing.coverage, line.metrics.alpha)}"
    return None


def _gap(line: Line) -> str:
    verb, better, worse = ("scored", "better", "worse")
    if isinstance(line.standing, ClassStanding):
        verb, better, worse = ("had sets", "smaller", "larger")
    if line.relative is None or line.relative <= 1:
        return f"{verb} no {better}"
    if line.relative >= 2:
        return f"{verb} {line.relative:,.1f} times {worse}"
    gap = line.relative - 1
    return f"{verb} {f'{gap:.0%}' if gap >= CLOSE else wording.percent(gap)} {worse}"


def _why_scores_disagree(ranking: Ranking, lines: list[Line]) -> list[str]:
    """A sentence for when the table's plain interval score favours another method."""
    sound = [line for line in lines if line.standing and not line.standing.fault]
    lowest = min(sound, key=lambda line: line.metrics.interval_score or 0, default=None)
    if lowest is None or lowest.name == ranking.winner:
        return []
    cause = "leaves out unbounded sets"
    cause += ", and is dominated by big keys" if lowest.metrics.keys > 1 else ""
    return [f"The ranking score decides: the plain score, which favours {lowest.name}, {cause}."]
