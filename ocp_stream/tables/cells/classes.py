"""Labels that are classes, and the words among them that mean that there is no label."""

import re
from collections.abc import Collection, Sequence

import polars as pl

from ocp_stream.conformal.classes import match_class, other_class, same_class
from ocp_stream.engine.messages import MAX_NAME_LENGTH
from ocp_stream.errors import InputError
from ocp_stream.tables.cells.numbers import flags, holds_no_value
from ocp_stream.tables.cells.rows import RowFilter
from ocp_stream.tables.cells.words import trimmed
from ocp_stream.tables.sheets.sheet import listed, quoted

_TRUTHS = (("1", "0"), ("yes", "no"))
_FALSE = ("0", "false", "no", "neg", "negative")
# Of the words for a missing value, these also say "nothing was found".
_NEGATIVE = ("none", "nil")


def class_names(given: list[str], labels: pl.Series | None, rows: RowFilter) -> list[str]:
    """The classes of the probabilities. A single column is one of a binary classifier's two."""
    if len(given) != 1:
        return given
    (name,) = given
    seen = [] if labels is None else _distinct_labels(trimmed(labels, rows))
    truths = next((t for t in _TRUTHS if seen and all(match_class(s, t) in t for s in seen)), ())
    tells = truths or len(seen) > 1 or _is_among(_ending(name), seen)
    if tells and not _is_among(name, truths or seen):
        meant = _class_of_column(name, truths, seen)
        rows.notes.append(f"took {quoted(name)} for the probability of the label {quoted(meant)}")
        name = meant
    return [name, other_class(name)]


def _class_of_column(name: str, truths: Sequence[str], seen: list[str]) -> str:
    """p_fraud is of the class fraud. Of true and false it is true, unless it says otherwise."""
    ending = _ending(name)
    if truths:
        return truths[ending.lower() in _FALSE]
    if not _is_among(ending, seen):
        raise InputError(
            f"no label is {quoted(name)}; say which class the one probability is of, "
            f"as in --probabilities CLASS=COLUMN, from {listed(seen)}"
        )
    return ending


def _ending(column: str) -> str:
    return re.sub(r"(?i)^(p|prob|proba|probability)[\W_]+|\W+$", "", column)


def _is_among(name: str, labels: Sequence[str]) -> bool:
    return any(match_class(label, [name]) == name for label in labels)


def read_labels_as_given(cells: pl.Series, classes: Collection[str], rows: RowFilter) -> pl.Series:
    """The true classes as they are written, null without one.

    A word such as `NA` or `none` is a label if it has a probability. So is `none` beside the one
    class of a binary classifier, if no other label stands for the other class.
    """
    labels = trimmed(cells, rows)
    rows.skip("label_too_long", flags(labels.str.len_chars() > MAX_NAME_LENGTH))
    distinct = labels.drop_nulls().unique(maintain_order=True)
    words = [w for w in distinct.filter(holds_no_value(distinct)) if not same_class(w, classes)]
    negative = [word for word in words if word.strip().lower() in _NEGATIVE]
    positive = [name for name in classes if len(classes) == 2 and f"not {name}" in classes]
    if negative and positive and all(same_class(s, positive) for s in _distinct_labels(labels)):
        words = [word for word in words if word not in negative]
        outcome = (
            f"each is the class {quoted(other_class(positive[0]))}; if they mean that there is no "
            f"label, give --no-label {negative[0].strip()}"
        )
        rows.note(flags(labels.is_in(negative)), f"labels {listed(negative)}", outcome)
    if written := [word for word in words if word.strip()]:
        outcome = "taken for no label; if that is a class, give it a column in --probabilities"
        rows.note(flags(labels.is_in(written)), f"labels {listed(written, 3)}", outcome)
    return labels.set(labels.is_in(words).fill_null(False), None)


def read_classes(cells: pl.Series, classes: list[str], rows: RowFilter) -> pl.Series:
    """The true classes as the probabilities spell them, null without one."""
    labels, names = read_labels_as_given(cells, classes, rows), dict.fromkeys(classes)
    spelling = {label: match_class(label, names) for label in labels.drop_nulls().unique()}
    labels = labels.replace_strict(spelling, default=None, return_dtype=pl.String)
    absent, known = flags(labels.is_null()), flags(labels.is_in(classes))
    unknown = ~known & ~absent
    fault = (
        f"is none of the classes {listed(classes)}; name them as in --probabilities CLASS=COLUMN"
    )
    if not known.any():
        rows.check_readable(cells, unknown, absent, fault)
    rows.note(unknown & rows.kept, "labels of a class that has no column", "each is a miss")
    return labels


def _distinct_labels(labels: pl.Series) -> list[str]:
    distinct = labels.unique(maintain_order=True)
    return distinct.filter(pl.Series(~holds_no_value(distinct))).to_list()
