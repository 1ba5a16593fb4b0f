"""A message's features as the numbers that `contextual` learns from, and notes on any left out."""

from collections.abc import Sequence

from ocp_stream.conformal.contextual.categories import Categories
from ocp_stream.conformal.contextual.typical import Numbers
from ocp_stream.engine.messages import Features

MOST_FEATURES = 32

RowFeatures = tuple[Sequence[str] | None, Sequence[float]] | None
"""A row's names, if it has any, and its numbers. The features of a list are named by position."""

_POSITIONS = tuple(map(str, range(MOST_FEATURES)))
_NONE: Numbers = {}


def encoded(message: Features, categories: Categories) -> tuple[RowFeatures, list[int]]:
    """The numbers, and the ids of the categories that the text among the features stands for."""
    assert message.features
    names = message.names and message.names[:MOST_FEATURES]
    given = message.features[:MOST_FEATURES]
    if str not in map(type, given):
        return (names, given), []
    numbers: dict[str, float] = {}
    ids: list[int] = []
    for name, value in zip(names or _POSITIONS, given, strict=False):
        if isinstance(value, str):
            ids += categories.encode(name, value, numbers)
        else:
            numbers[name] = value
    return (tuple(numbers), tuple(numbers.values())), ids


def by_name(features: RowFeatures) -> Numbers:
    return dict(zip(features[0] or _POSITIONS, features[1], strict=False)) if features else _NONE
