"""Reading one JSON value as a name, number, time or vector, within the stated limits."""

import re
from datetime import UTC, datetime
from typing import Any

import orjson

from ocp_stream.engine.messages import (
    EARLIEST_TIME,
    LATEST_TIME,
    MAX_CLASS_NAMES_BYTES,
    MAX_FEATURES,
    MAX_MAGNITUDE,
    MAX_NAME_LENGTH,
    MAX_PROBABILITY_SUM,
)

# 1e11 is the year 5138 in seconds and 1973 in milliseconds.
MILLISECONDS_FROM = 1e11
_CONTAINERS: dict[type, str] = {list: "a list", dict: "an object"}
_NUMBER = re.compile(
    r"\s*[+-]?(\d{1,400}(\.\d{0,400})?|\.\d{1,400})([eE][+-]?\d{1,4})?\s*", re.ASCII
)


class Invalid(Exception):
    """A message that can't be used, with the `reason` and `detail` of its rejection."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
        self.detail = detail


def _wrong(field: str, wanted: str, value: Any) -> Invalid:
    if value is None:
        return Invalid("missing_field", f'"{field}" is missing or null')
    shown = _CONTAINERS.get(type(value)) or f"{value!r:.60}"
    return Invalid("wrong_type", f'"{field}" must be {wanted}, not {shown}')


def name(value: Any, field: str) -> str | int:
    """A key or an id. 7.0 is read as 7, since data frames turn integers into floats."""
    kind = type(value)
    if kind is str and len(value) > MAX_NAME_LENGTH:
        raise Invalid("too_large", f'"{field}" has more than {MAX_NAME_LENGTH} characters')
    if kind is int or (kind is str and value):
        return value  # type: ignore[no-any-return]
    if kind is float and value.is_integer() and abs(value) < 2**53:
        return int(value)
    raise _wrong(field, "a non-empty string or a 64-bit integer", value)


def class_name(value: Any, field: str) -> str:
    return str(value).lower() if type(value) is bool else str(name(value, field))


def number(value: Any, field: str) -> float:
    kind = type(value)
    if kind is not float:
        if kind is not int and not (kind is str and _NUMBER.fullmatch(value)):
            raise _wrong(field, "a number", value)
        value = float(value)
    if -MAX_MAGNITUDE <= value <= MAX_MAGNITUDE:
        return value  # type: ignore[no-any-return]
    raise Invalid("invalid_value", f'"{field}" must lie within ±{MAX_MAGNITUDE:g}, not {value}')


def scale(value: Any, field: str) -> float:
    size = number(value, field)
    if size < 1 / MAX_MAGNITUDE:
        raise Invalid("invalid_value", f'"{field}" must be positive (1e-50 or more), not {size}')
    return size


def time(value: Any, field: str) -> float:
    """Epoch seconds. A time without a zone is UTC."""
    if type(value) is str and (value[4:5] == "-" or not _NUMBER.fullmatch(value)):
        try:
            moment = datetime.fromisoformat(value.strip())
        except ValueError:
            raise Invalid("invalid_value", f'"{field}" is not ISO 8601: {value!r:.60}') from None
        seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    else:
        seconds = number(value, field)
        if abs(seconds) >= MILLISECONDS_FROM:
            seconds /= 1000
    if EARLIEST_TIME <= seconds <= LATEST_TIME:
        return seconds
    raise Invalid(
        "invalid_value",
        f'"{field}" is outside the years 1 to 9999: {value!r:.60}; '
        "send ISO 8601, or epoch seconds or milliseconds",
    )


def vector(value: Any, field: str) -> tuple[tuple[float, ...], tuple[str, ...] | None]:
    """The features, and their sorted names if they came as an object."""
    if type(value) not in (list, dict):
        raise _wrong(field, "a list or an object of numbers", value)
    if not 1 <= len(value) <= MAX_FEATURES:
        reason = "too_large" if value else "feature_count"
        raise Invalid(reason, f'"{field}" must hold 1 to {MAX_FEATURES} numbers, not {len(value)}')
    if type(value) is list:
        try:
            return tuple([number(item, field) for item in value]), None
        except Invalid:
            # Again, to name the place, which is too slow to do for every message.
            return tuple(number(item, f"{field}[{i}]") for i, item in enumerate(value)), None
    names = tuple(str(name(each, f"a name in {field}")) for each in sorted(value))
    return tuple(number(value[each], f"{field}.{each}") for each in names), names


def probabilities(value: Any, field: str) -> dict[str, float]:
    """By class. The classes of a list are "0", "1", and so on."""
    if type(value) is list:
        value = {str(place): item for place, item in enumerate(value)}
    if type(value) is not dict:
        raise _wrong(field, "an object or a list of probabilities", value)
    if len(orjson.dumps(list(value))) > MAX_CLASS_NAMES_BYTES:
        limit = MAX_CLASS_NAMES_BYTES >> 10
        raise Invalid("too_large", f'the class names in "{field}" take more than {limit} KiB')
    read = {
        class_name(each, f"a class in {field}"): number(item, f"{field}.{each}")
        for each, item in value.items()
    }
    if not all(0 <= probability <= 1 for probability in read.values()):
        raise Invalid("invalid_value", f'each of "{field}" must lie between 0 and 1')
    if not 0 < (total := sum(read.values())) <= MAX_PROBABILITY_SUM:
        raise Invalid("invalid_value", f'"{field}" must sum to 1 or less, but not 0; got {total:g}')
    return read
