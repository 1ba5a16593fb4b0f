"""Reads the input field `served`: the sets that a caller used, as they were returned to it."""

from math import inf
from typing import Any

import orjson

from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.engine import values
from ocp_stream.engine.messages import MAX_CLASS_NAMES_BYTES
from ocp_stream.engine.settings import MAX_ALPHAS
from ocp_stream.formats.limits import Invalid

# As much as the classes of one message take in a set at each alpha.
_MOST_BYTES = MAX_ALPHAS * MAX_CLASS_NAMES_BYTES


def served_sets(value: Any, field: str, *, mapped: bool) -> tuple[PredictionSet, ...] | None:
    """A list of sets, or the whole answer with its `sets`, or either as JSON text.

    Messages may have a field of this name with another meaning, such as a flag or a time. So what
    looks like no sets is passed over, unless the user has `mapped` the field.
    """
    if type(value) is str and value.lstrip()[:1] in ("[", "{"):
        try:
            value = orjson.loads(value)
        except orjson.JSONDecodeError:
            value = value[:60]
    sets = value.get("sets", [value]) if type(value) is dict else value
    if type(sets) is not list or not any(type(each) is dict and "alpha" in each for each in sets):
        if mapped and sets not in (None, []):
            raise Invalid("wrong_type", f'"{field}" must be the list of sets that was returned')
        return None
    if len(sets) > MAX_ALPHAS:
        raise Invalid("too_large", f'"{field}" has {len(sets)} sets, and may have {MAX_ALPHAS}')
    read = tuple(_set(each, f"{field}[{place}]") for place, each in enumerate(sets))
    if len({each.alpha for each in read}) < len(read):
        raise Invalid("invalid_value", f'"{field}" has two sets at one alpha')
    if len(orjson.dumps([(each.classes, each.intervals) for each in read])) > _MOST_BYTES:
        raise Invalid("too_large", f'"{field}" takes more than {_MOST_BYTES >> 10} KiB')
    return read


def _set(given: Any, field: str) -> PredictionSet:
    """Only what decides whether a label is covered."""
    if type(given) is not dict:
        raise Invalid("wrong_type", f'"{field}" must be a set as it was returned')
    alpha = values.number(given.get("alpha"), f"{field}.alpha")
    if not 0 < alpha < 1:
        raise Invalid("invalid_value", f'"{field}.alpha" must lie between 0 and 1, not {alpha}')
    if given.get("classes") is not None:
        classes = tuple(values.word(name, field) for name in _list(given["classes"], field))
        return PredictionSet(alpha, "classes", inf, -inf, classes=classes)
    if given.get("kind") == "empty":
        return PredictionSet(alpha, "empty", inf, -inf)
    # Without this, a misspelt bound would be an open end, and always cover.
    if given.keys().isdisjoint(("lower", "upper")) and given.get("kind") != "unbounded":
        raise Invalid("missing_field", f'"{field}" has neither "lower" and "upper" nor "classes"')
    issued = PredictionSet(
        alpha, "interval", *_ends([given.get("lower"), given.get("upper")], field)
    )
    if given.get("intervals") is not None:
        issued.intervals = tuple(_ends(pair, field) for pair in _list(given["intervals"], field))
    return issued


def _list(value: Any, field: str) -> list[Any]:
    if type(value) is not list:
        raise Invalid("wrong_type", f'"{field}" must hold its classes or intervals as a list')
    return value


def _ends(pair: Any, field: str) -> tuple[float, float]:
    """An open end is null in JSON, and infinite in Python."""
    if len(_list(pair, field)) != 2:
        raise Invalid("wrong_type", f'each interval of "{field}" must be a pair of bounds')
    lower, upper = (
        open_end if end is None else end if type(end) is float else values.number(end, field)
        for end, open_end in zip(pair, (-inf, inf), strict=True)
    )
    if lower != lower or upper != upper:
        raise Invalid("invalid_value", f'a bound of "{field}" is NaN')
    return lower, upper
