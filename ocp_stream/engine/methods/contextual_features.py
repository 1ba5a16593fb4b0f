"""A message's features as the numbers that `contextual` learns from, and notes on any left out."""

import json
from collections.abc import Sequence
from math import nan
from typing import Any

from ocp_stream.conformal.contextual.categories import SEPARATOR, Categories
from ocp_stream.conformal.contextual.typical import MAX_COLUMNS, Numbers
from ocp_stream.engine.messages import UNUSABLE

MOST_FEATURES = 32

RowFeatures = tuple[Sequence[str] | None, Sequence[float]] | None
"""A row's names, if it has any, and its numbers. The features of a list are named by position."""

_POSITIONS = tuple(map(str, range(MOST_FEATURES)))
NO_FEATURES: Numbers = {}
_NAMES_SHOWN = 5


class FeatureEncoder:
    """`left_out` has a note for each reason why a feature was not used."""

    def __init__(self, categories: Categories, *, model_reads_all: bool) -> None:
        self.left_out: dict[str, str] = {}
        self._categories, self._model_reads_all = categories, model_reads_all

    def encode(
        self, given: Sequence[float | str], names: Sequence[str] | None
    ) -> tuple[RowFeatures, list[int]]:
        """The numbers, and the ids of the categories that the text among them stands for."""
        if len(given) > MOST_FEATURES:
            if not (self._model_reads_all or "many_features" in self.left_out):
                self.left_out["many_features"] = _too_many(len(given), names)
            given, names = given[:MOST_FEATURES], names and names[:MOST_FEATURES]
        if str not in map(type, given) and UNUSABLE not in given:
            return (names, given), []  # type: ignore[return-value]
        numbers: dict[str, float] = {}
        ids: list[int] = []
        for name, value in zip(names or _POSITIONS, given, strict=False):
            if isinstance(value, str):
                ids += self._categories.encode(name, value, numbers)
            elif value == UNUSABLE:
                numbers[name] = nan
                self.left_out.setdefault("unusable_feature", _unusable(name))
            else:
                numbers[name] = value
        return (tuple(numbers), tuple(numbers.values())), ids

    def crowded_out(self, column: str) -> None:
        self.left_out.setdefault(
            "many_feature_names",
            f"contextual leaves out the feature {_quoted(column.partition(SEPARATOR)[0])}: over "
            f"all messages it has room for {MAX_COLUMNS} numbers, of which a text takes 2 and a "
            "date 6; send the same few names in every message, with a category as a text value",
        )


def by_name(features: Any) -> Numbers:
    """Of the `RowFeatures` of a row that has some."""
    return dict(zip(features[0] or _POSITIONS, features[1], strict=False))


def _too_many(count: int, names: Sequence[str] | None) -> str:
    order, rest = "", f"the last {count - MOST_FEATURES:,}"
    if names:
        shown = names[MOST_FEATURES : MOST_FEATURES + _NAMES_SHOWN]
        order, rest = " in the order of their names", ", ".join(map(_quoted, shown))
        rest += ", ..." * (count > MOST_FEATURES + _NAMES_SHOWN)
    return (
        f"contextual reads the first {MOST_FEATURES} of {count:,} features{order}, and leaves out "
        f"{rest}; send only those that bear most on the error, and a category as one text value"
    )


def _unusable(name: str) -> str:
    return (
        f"contextual leaves out the feature {_quoted(name)} where it is a list, an object or a "
        "number beyond ±1e50; send a number, a boolean, a text or a date"
    )


def _quoted(name: str) -> str:
    return json.dumps(name[:40], ensure_ascii=False)
