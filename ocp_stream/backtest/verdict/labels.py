"""What the checks on labels found, and how many predictions the coverage rests on."""

from collections.abc import Iterator

from ocp_stream.backtest import wording
from ocp_stream.backtest.measures.ranking import Ranking
from ocp_stream.backtest.results import Results
from ocp_stream.backtest.verdict.caution import Caution, Weight
from ocp_stream.engine.advice.evidence import LOW_SHARE

_OF_SETS = ("empty_sets", "full_sets")
_OF_UNCOVERABLE_LABELS = ("unknown_classes", "outside_support")


def label_checks(results: Results, ranking: Ranking) -> Iterator[Caution]:
    for found in results.label_cautions[ranking.alpha]:
        weight = Weight.SETS if found.check in _OF_SETS else Weight.INPUT
        yield Caution(wording.sentence(found.text), weight, found.gist)


def labelled_share(results: Results, ranking: Ranking) -> Iterator[Caution]:
    rows = results.best_first(ranking.alpha)[0].rows
    labelled = rows.labelled
    if rows.defaulted:
        text = f"{rows.defaulted:,} of the {labelled.sum():,} labels are the default."
        if not results.limits.label_window:
            text += " To do the same, run also needs --label-window DURATION."
        yield Caution(text, Weight.RESULT)
    if labelled.any() and (share := float(labelled.mean())) < LOW_SHARE:
        yield Caution(
            f"That coverage rests on {wording.percent(share)} of the "
            f"{wording.count(len(labelled), 'prediction')}; the others have no label.",
            Weight.RESULT,
        )


def has_uncoverable_labels(results: Results, alpha: float) -> bool:
    """Whether some labels can be in no set. Then no other method or alpha would help."""
    return any(found.check in _OF_UNCOVERABLE_LABELS for found in results.label_cautions[alpha])
