"""A table as the engine's messages, a batch at a time so that few exist at once."""

from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.classes import other_class
from ocp_stream.engine.messages import BLANK_CELL, Features, Label
from ocp_stream.tables.schedule import Schedule
from ocp_stream.tables.table import Flags, Ints, Revisions, Table


class TableBatch(NamedTuple):
    """Messages in order, and the row of the table that each comes from."""

    messages: list[Features | Label]
    row: Ints
    is_label: Flags


def batches(table: Table, schedule: Schedule, size: int = 4096) -> Iterator[TableBatch]:
    """The rows of one id get one label between them."""
    for start in range(0, len(schedule), size):
        part = slice(start, start + size)
        row, is_label = schedule.row[part], schedule.is_label[part]
        sent = slice(None) if table.first is None else ~is_label | (table.first[row] == row)
        row, is_label = row[sent], is_label[sent]
        features, labels = _features(table, row[~is_label]), _labels(table, row[is_label])
        messages = [next(labels) if label else next(features) for label in is_label.tolist()]
        if table.revisions and schedule.revision is not None:
            _revise(messages, schedule.revision[part][sent], table.revisions)
        if messages:
            yield TableBatch(messages, row, is_label)


def message_count(table: Table) -> int:
    labelled = table.labelled
    labels = labelled if table.first is None else labelled & (table.first == np.arange(len(table)))
    return len(table) + int(labels.sum()) + (len(table.revisions.row) if table.revisions else 0)


def _revise(messages: list[Any], revision: Ints, revisions: Revisions) -> None:
    for place in np.flatnonzero(revision >= 0).tolist():
        index = int(revision[place])
        messages[place].time = float(revisions.time[index])
        messages[place].label = revisions.label[index]


def _features(table: Table, rows: Ints) -> Iterator[Features]:
    vectors = repeat(None) if table.features is None else map(tuple, table.features[rows].tolist())
    messages: list[Features] = list(
        map(
            Features,
            _keys(table, rows),
            table.ids(rows),
            _values(table.time, rows),
            _values(table.prediction, rows),
            vectors,
        )
    )
    if table.feature_names:
        for message in messages:
            message.names = table.feature_names
    if table.variant is not None:
        for message, variant in zip(messages, table.variant[rows].tolist(), strict=True):
            message.variant = table.variant_names[variant]
    for name in ("scale", "lower", "upper"):
        if (column := getattr(table, name)) is not None:
            for message, value in zip(messages, _values(column, rows), strict=True):
                setattr(message, name, value)
    if table.probabilities is not None:
        for message, values in zip(messages, table.probabilities[rows].tolist(), strict=True):
            classes = zip(table.class_names, values, strict=True)
            message.probabilities = given = {name: p for name, p in classes if p == p}
            if len(given) == 1:
                ((only, probability),) = given.items()
                given[other_class(only)] = 1 - probability
    return iter(messages)


def _labels(table: Table, rows: Ints) -> Iterator[Label]:
    classes = table.label_class
    labels = table.label[rows].tolist() if classes is None else classes.gather(rows).to_list()
    fields: list[Any] = [
        _keys(table, rows),
        table.ids(rows),
        _values(table.label_time, rows),
        labels,
    ]
    if table.defaulted is not None:
        fields.append(BLANK_CELL if blank else None for blank in table.defaulted[rows])
    return map(Label, *fields)


def _keys(table: Table, rows: Ints) -> Iterable[str]:
    return map(table.key_names.__getitem__, table.key[rows].tolist())


def _values(column: Floats | None, rows: Ints) -> Iterable[Any]:
    if column is None:
        return repeat(None)
    values = column[rows]
    missing = np.isnan(values)
    return (np.where(missing, None, values) if missing.any() else values).tolist()  # type: ignore
