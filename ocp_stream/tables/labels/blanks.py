"""`--no-label` makes a label blank, and `--default-label` fills a blank one."""

import numpy as np
import polars as pl

from ocp_stream.conformal.classes import match_class
from ocp_stream.conformal.scores import LabelKind
from ocp_stream.engine.no_label import NoLabel
from ocp_stream.engine.settings import JoinSettings
from ocp_stream.errors import InputError
from ocp_stream.tables.columns.fields import Fields
from ocp_stream.tables.sheets.sheet import Cells

NO_TIME_FOR_DEFAULTS = (
    "the blank labels have no time at which --default-label could arrive; give --time COLUMN and "
    "--label-window DURATION, which is how long to wait for a label"
)


def without_markers(cells: Cells, column: str | None, join: JoinSettings) -> Cells:
    """Before the column is read, so that a word among numbers does not cost its row."""
    if column is None or not (markers := NoLabel(join.no_label)):
        return cells
    text = pl.col(column).cast(pl.String).str.strip_chars().str.to_lowercase()
    number = text.cast(pl.Float64, strict=False)
    marked = text.is_in(markers.words) | number.is_in(markers.numbers).fill_null(False)
    frame = cells.frame.with_columns(pl.when(~marked).then(column))
    return cells._replace(frame=frame, no_label=tuple(markers.numbers))


def fill_blanks(fields: Fields, kind: LabelKind, classes: list[str], join: JoinSettings) -> None:
    """Give each blank label the default. Under a label window, the engine does that instead."""
    default, blank = join.default_as(kind), ~fields["labelled"]
    if default is None or join.label_window:
        return
    if "label_time" in fields and np.isnan(fields["label_time"][blank]).any():
        raise InputError(NO_TIME_FOR_DEFAULTS)
    if isinstance(default, str):
        fields["label_class"] = fields["label_class"].fill_null(match_class(default, classes))
    else:
        fields["label"] = np.where(blank, default, fields["label"])
    fields["defaulted"], fields["labelled"] = blank, np.ones_like(blank)
