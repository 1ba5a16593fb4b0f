"""Labels that contradict each other: revisions, or the labels of several series in one table."""

import re

import numpy as np

from ocp_stream.errors import InputError
from ocp_stream.tables.cells.numbers import flags
from ocp_stream.tables.cells.words import as_words, equal_rows
from ocp_stream.tables.columns.finder import Finder
from ocp_stream.tables.labels.difference import Difference, are_many, clauses, difference
from ocp_stream.tables.labels.matching import Labels, Matched
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.sheets.header import folded
from ocp_stream.tables.sheets.sheet import Sheet, quoted
from ocp_stream.tables.table import Ints

# With fewer labels than this, contradictions are no evidence that the id is wrong.
_MANY = 20
_QUANTITY = re.compile(r"^(target|variable|metric|measure|indicator|series|signal)")


def judge_repeated_labels(
    labels: Labels,
    settings: TableSettings,
    revised: bool,
    predictions: Sheet | None = None,
    strays: Ints | None = None,
) -> Labels:
    """Stop if many labels would be chosen by the order of their rows, or put revisions in order.

    `strays` are the labels of no prediction, which don't matter.
    """
    rows, clock = labels.rows, labels.written if labels.time is None else labels.time
    first = equal_rows(*labels.on.values(), *[] if clock is None else [clock])
    matters = np.ones(len(first), dtype=np.bool_)
    matters[[] if strays is None else strays] = False
    again = np.flatnonzero(matters & flags(labels.value != labels.value.gather(first)))
    if not len(again):
        return labels
    lines = labels.number[again], labels.number[first[again]]
    found, mixed = difference(rows, *lines, settings), False
    if found and found.versions is not None:
        cure = _revision_cure(found, settings, revised)
        labels = _in_order(labels, found) if revised else labels
    elif found:
        value = _value_in(predictions, found) if predictions else None
        cure = _series_cure(found, value, settings, may_be_key=bool(value or not predictions))
        mixed = bool(value or _QUANTITY.search(folded(found.column)))
    else:
        cure = "if they are revisions, give --label-revisions DURATION"
        cure += "; if they are parts of one period, add them up" * ("id" not in labels.on)
    said = f"{len(again):,} of {matters.sum():,} labels contradict another with the same "
    said += f"{labels.joined_by}, as " + " does ".join(rows.place(int(each[0])) for each in lines)
    if are_many(len(again), int(matters.sum())) and (mixed or not revised):
        raise InputError(f"{rows.sheet.name}: {clauses(said, found, cure)}")
    if found:
        rows.notes.append(clauses(said, found, cure))
    return labels


def conflict_notes(
    labels: Labels, matched: Matched, settings: TableSettings, shared: bool
) -> list[str]:
    """Notes on labels that contradict an earlier one, without --label-revisions.

    `shared` is whether the labels stand in the rows of variants.
    """
    if not len(matched.later):
        return []
    rows, later, first = labels.rows, matched.later, matched.label[matched.later_row]
    one, other = int(later[0]), int(first[0])
    example = f"{quoted(labels.value[one])} on {rows.place(labels.number[one])} of "
    example += f"{rows.sheet.name} follows {quoted(labels.value[other])} on "
    example += rows.place(labels.number[other])
    further = len(labels.number) - len(np.unique(matched.label[matched.label >= 0]))
    if shared and len(later) >= _MANY and 2 * len(later) > further:
        found = difference(rows, labels.number[later], labels.number[first], settings)
        cure = "--key and --id, or --key and --target-time, must name one outcome"
        if found and found.times is None:
            cure = _series_cure(found, None, settings, may_be_key=True)
        said = f"rows of one id share one label, but most differ: {example}"
        raise InputError(clauses(said, found, cure))
    return [
        f"labels that contradict an earlier one: {len(later):,}, as {example}; the first counts, "
        "or with --label-revisions the last"
    ]


def _in_order(labels: Labels, found: Difference) -> Labels:
    assert found.versions is not None
    labels = labels.taken(np.argsort(found.versions[labels.number], kind="stable"))
    if found.times is not None and np.isfinite(written := found.times[labels.number]).all():
        return labels._replace(written=written)
    return labels


def _revision_cure(found: Difference, settings: TableSettings, revised: bool) -> str:
    timing = ""
    if found.times is not None:
        instead = " in place of --delay" * any(settings.label_delay)
        timing = (
            f"give {found.flag('--label-time')}{instead}, so that each is learnt when it was known"
        )
    if revised:
        return clauses("they were put in that order", timing)
    return clauses(timing, "to learn the later ones too, give --label-revisions DURATION")


def _series_cure(
    found: Difference, value: str | None, settings: TableSettings, may_be_key: bool
) -> str:
    where = "--where" if settings.labels is None else "--labels-where"
    key = f", or keep the series apart with {found.flag('--key', settings.key)}"
    # Unless the predictions show which value is meant, an example could be the wrong target.
    return f"choose with {found.choice(where, value or 'VALUE')}{key * may_be_key}"


def _value_in(predictions: Sheet, found: Difference) -> str | None:
    """One of the column's values that the predictions have too."""
    if not (column := Finder(predictions).find(found.column)):
        return None
    own = as_words(predictions.read([column]).frame[:, 0]).str.strip_chars()
    shared = own.filter(own.is_in(found.values))
    return shared[0] if len(shared) else None
