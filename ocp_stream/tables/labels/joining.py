"""Gives the predictions of a whole table their labels, and says when each arrives."""

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.errors import InputError
from ocp_stream.tables.cells.words import equal_rows
from ocp_stream.tables.columns.fields import Fields, Reading, taken
from ocp_stream.tables.columns.roles import Columns
from ocp_stream.tables.labels.blanks import NO_TIME_FOR_DEFAULTS, fill_blanks
from ocp_stream.tables.labels.conflicts import conflict_notes, judge_repeated_labels
from ocp_stream.tables.labels.due import Ends, implied_ends, label_times, latest
from ocp_stream.tables.labels.identity import repeats
from ocp_stream.tables.labels.matching import (
    Labels,
    Matched,
    aligned,
    label_values,
    match,
    revisions,
    take_labels,
    unmatched,
)
from ocp_stream.tables.labels.repeats import drop_repeats, note_hidden_series
from ocp_stream.tables.schedule import rows_later
from ocp_stream.tables.settings import TableSettings
from ocp_stream.tables.table import Ints, Revisions, Unmatched, streams


class TableJoin:
    """Works on `reading.fields` in place. Call its three public methods in their order.

    `labels` are given if they stand apart from the predictions: in a second table, or on own lines.
    """

    def __init__(
        self,
        reading: Reading,
        columns: Columns,
        settings: TableSettings,
        join: JoinSettings,
        labels: Labels | None,
    ) -> None:
        self._reading, self._fields, self._rows = reading, reading.fields, reading.rows
        self._columns, self._settings, self._join = columns, settings, join
        self._labels, self._apart = labels, labels is not None
        self._by_id = join.join_by == "id"
        self._matched: Matched | None = None
        self._ends = Ends(None, None)
        self.unmatched: Unmatched | None = None
        self.failed = False
        self.revisions: Revisions | None = None
        self.stated: str | None = None
        """When labels arrive, if those that stand apart say so themselves."""

    @property
    def targets_are_periods(self) -> bool:
        return bool(self._columns.target_time) and self._ends.outcome is not None

    def keep_predictions(self, number: Ints) -> Ints:
        """Cut the fields down to these rows, less the repeats among them. Returns those left."""
        fields, revised = self._fields, self._join.revisable and not self._apart
        again, first = repeats(fields, number, self._by_id)
        if not self._apart and "id" in fields and (len(again) or "variant" in fields):
            self._labels = self._own_labels(number, again)
        drop_repeats(self._reading, len(number), again, first, self._settings, revised)
        number = number[self._rows.kept[number]]
        if "time" in fields and "id" not in fields:
            note_hidden_series(self._reading, number, self._settings)
        for name in fields:
            # One at a time, so that a large table is not held twice.
            fields |= taken({name: fields[name]}, number)
        if "variant" in fields and "id" in fields:
            fields["first"] = equal_rows(*self._addresses(fields).values())
        self._ends = Ends(
            self._period_ends("time", number), self._period_ends("target_time", number)
        )
        return number

    def attach_labels(self) -> None:
        if self._labels:
            self._match(self._labels)
        fill_blanks(self._fields, self._columns.label_kind, self._reading.classes, self._join)

    def time_labels(self, number: Ints) -> None:
        """The keys and variants must be numbers by now."""
        fields, columns, settings = self._fields, self._columns, self._settings
        if "time" not in fields:
            self._place_labels(number)
            return
        if "label_time" in fields:
            self._check_stated_times(number)
        if self._ends.outcome is None:
            self._ends = Ends(self._ends.time, implied_ends(fields, columns, settings, self._rows))
        fields["label_time"] = label_times(fields, self._ends, columns, settings)
        fields.pop("target_time", None)
        if self._labels and self._matched and self._join.revisable and len(self._matched.later):
            self.revisions = revisions(self._labels, self._matched, fields["label_time"])

    def _addresses(self, fields: Fields) -> Fields:
        """What a label is addressed by."""
        return {role: fields[role] for role in ("key", "id")[self._by_id :] if role in fields}

    def _period_ends(self, role: str, number: Ints) -> Floats | None:
        times = self._reading.times.get(role)
        return None if times is None or times.ends is None else times.ends[number]

    def _own_labels(self, number: Ints, again: Ints) -> Labels:
        """The labels in the predictions' own rows. Those of repeated rows can only be revisions."""
        fields = self._fields
        number = number[fields["labelled"][number]]
        if not self._join.revisable:
            group = equal_rows(*taken(self._addresses(fields), number).values())
            number = number[np.isin(group, group[~np.isin(number, again)])]
        wanted = ("key", "id", "label", "label_class", "label_time", "time")
        own = taken({name: fields[name] for name in wanted if name in fields}, number)
        on, time = self._addresses(own), own.get("label_time")
        return Labels(self._rows, number, label_values(own), on, time, own.get("time"))

    def _match(self, labels: Labels) -> None:
        fields, rows, settings = self._fields, self._rows, self._settings
        revised, in_file = self._join.revisable, settings.labels is not None
        own_ends = self._ends.outcome if self._columns.target_time else self._ends.time
        names, labels = aligned(fields, own_ends, labels)
        matched, notes_before = match(names, labels), len(labels.rows.notes)
        # Labels on lines of their own came in the order of those lines, which is not arbitrary.
        if in_file or (revised and not self._apart):
            other = rows.sheet if in_file else None
            ordered = judge_repeated_labels(labels, settings, revised, other, matched.strays)
            labels, matched = ordered, matched if ordered is labels else match(names, ordered)
        explained = len(labels.rows.notes) > notes_before
        if in_file:
            rows.notes += [f"{labels.rows.sheet.name}: {each}" for each in labels.rows.remarks()]
        take_labels(fields, labels, matched)
        if self._apart:
            counted = any(times.counted for times in self._reading.times.values())
            found = unmatched(names, labels, matched, rows.sheet.name, counted)
            self.unmatched, self.failed, notes = found
            rows.notes += notes
        if not revised and not explained:
            shared = not self._apart and "variant" in fields
            rows.notes += conflict_notes(labels, matched, settings, shared)
        if own_ends is None and labels.ends is not None:
            self._ends = Ends(self._ends.time, np.append(labels.ends, np.nan)[matched.label])
        self._labels, self._matched = labels, matched

    def _check_stated_times(self, number: Ints) -> None:
        fields, rows, labels = self._fields, self._rows, self._labels
        # A label from a second table can't be used if its prediction's row doesn't say when.
        untimed = fields["labelled"] & np.isnan(fields["label_time"])
        rows.note(number[untimed], "labels without a time", "they were left out")
        fields["labelled"] = fields["labelled"] & ~untimed
        fields["label"] = np.where(untimed, np.nan, fields["label"])
        early = number[fields["labelled"] & (fields["label_time"] < fields["time"])]
        outcome = "each was taken to follow it at once"
        rows.note(early, "labels timed before their prediction", outcome)
        says_more = self._settings.label_time or (fields["label_time"] > fields["time"]).any()
        if labels and labels.time is not None and says_more:
            self.stated = labels.source

    def _place_labels(self, number: Ints) -> None:
        """Without times, add the row after which each label arrives."""
        fields, settings, labels = self._fields, self._settings, self._labels
        on_own_lines = self._apart and settings.labels is None
        if labels and self._matched and on_own_lines and settings.delay is None:
            if np.any(fields.get("defaulted")):
                raise InputError(NO_TIME_FOR_DEFAULTS)
            fields["label_place"] = np.maximum(labels.number[self._matched.label], number)
            self.stated = labels.source
        elif "variant" in fields:
            stream = streams(fields["key"], fields["variant"])
            after = number[rows_later(stream, settings.label_delay.rows)]
            fields["label_place"] = latest(after, fields["first"]) if "first" in fields else after
