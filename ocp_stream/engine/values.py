"""Reading one decoded value as a name, number, time or vector, within the stated limits."""

import re
from base64 import b64encode
from collections.abc import Iterable
from datetime import UTC, datetime
from math import isfinite, nan
from typing import Any

import orjson

from ocp_stream.conformal.classes import other_class
from ocp_stream.engine.messages import (
    EARLIEST_TIME,
    LATEST_TIME,
    MAX_CLASS_NAMES_BYTES,
    MAX_FEATURES,
    MAX_MAGNITUDE,
    MAX_NAME_LENGTH,
    MAX_PROBABILITY_SUM,
    UNUSABLE,
)
from ocp_stream.formats import logical
from ocp_stream.formats.limits import Invalid as Invalid

MAX_CARRIED_DEPTH = 32

# 1e11 is the year 5138 in seconds and 1973 in milliseconds.
MILLISECONDS_FROM = 1e11
_LATEST_MILLISECOND = int(LATEST_TIME) * 1000
_CONTAINERS: dict[type, str] = {list: "a list", dict: "an object"}
_NUMBER = re.compile(
    r"\s*[+-]?(\d{1,400}(\.\d{0,400})?|\.\d{1,400})([eE][+-]?\d{1,4})?\s*", re.ASCII
)
_WORDS_FOR_NUMBERS = {"true": 1.0, "false": 0.0, "": nan, "nan": nan}
_BASE64 = re.compile(r"([A-Za-z0-9+/]{4}){0,20}[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]{2}")


def _wrong(field: str, wanted: str, value: Any) -> Invalid:
    if value is None:
        return Invalid("missing_field", f'"{field}" is missing or null')
    shown = _CONTAINERS.get(type(value)) or f"{value!r:.60}"
    return Invalid("wrong_type", f'"{field}" must be {wanted}, not {shown}')


def name(value: Any, field: str) -> str | int:
    """A key or an id. 7.0 is read as 7, since data frames turn integers into floats.

    A fraction is its text. Past 2^53 a float has lost its last digits, and is refused.
    """
    kind = type(value)
    if kind is str and len(value) > MAX_NAME_LENGTH:
        raise Invalid("too_large", f'"{field}" has more than {MAX_NAME_LENGTH} characters')
    if kind is int or (kind is str and value):
        return value  # type: ignore[no-any-return]
    if kind is float and abs(value) < 2**53:
        return int(value) if value.is_integer() else repr(value)
    if kind is bytes or kind is datetime:
        return name(_text(value, field), field)
    raise _wrong(field, "a non-empty string, an integer or a float below 2^53", value)


def _text(value: bytes | datetime, field: str) -> str:
    try:
        return value.decode() if isinstance(value, bytes) else logical.iso(value)
    except UnicodeDecodeError:
        raise Invalid("invalid_value", f'"{field}" is not UTF-8 text') from None


def word(value: Any, field: str) -> str:
    """Any single value as text: a class, or a part of a key or a variant."""
    return str(value).lower() if type(value) is bool else str(name(value, field))


def joined(parts: Iterable[Any], field: str) -> str:
    """One key or variant from several values, joined by `|` and escaped so that none collide."""
    words = [word(part, field) for part in parts]
    if len(words) > 1:
        words = [each.replace("\\", "\\\\").replace("|", "\\|") for each in words]
    return str(name("|".join(words), field))


def joined_id(parts: Iterable[Any], field: str) -> str | int:
    """One id from several values, in the form `<id>/<index>` of a batch."""
    first, *rest = (word(part, field) for part in parts)
    escaped = (each.replace("%", "%25").replace("/", "%2F") for each in rest)
    return name("/".join([first, *escaped]), field)


def number(value: Any, field: str) -> float:
    kind = type(value)
    if kind is not float:
        if kind is not int and not (kind is str and _NUMBER.fullmatch(value)):
            return _encoded_number(value, field)
        value = float(value)
    if -MAX_MAGNITUDE <= value <= MAX_MAGNITUDE:
        return value  # type: ignore[no-any-return]
    raise Invalid("invalid_value", f'"{field}" must lie within ±{MAX_MAGNITUDE:g}, not {value}')


def is_number(text: str | bytes) -> bool:
    return isinstance(text, str) and _NUMBER.fullmatch(text) is not None


def _encoded_number(value: Any, field: str) -> float:
    if type(value) is bytes:
        return number(_text(value, field), field)
    # Debezium's decimal without a fixed scale.
    if type(value) is dict and value.keys() == {"scale", "value"}:
        read = logical.decimal(value["value"], value["scale"])
        if read is not value["value"]:
            return number(read, field)
    error = _wrong(field, "a number", value)
    if may_be_decimal(value) and value.endswith("="):
        raise Invalid(error.reason, f"{error.detail}; {decimal_advice(field)}")
    raise error


def may_be_decimal(value: Any) -> bool:
    """Whether it could be a decimal in base64, as Kafka Connect writes one."""
    return type(value) is str and _BASE64.fullmatch(value) is not None


def decimal_advice(field: str) -> str:
    return f"for a Kafka Connect decimal with 2 places, map {field}:decimal2"


def scale(value: Any, field: str) -> float:
    size = number(value, field)
    if size < 1 / MAX_MAGNITUDE:
        raise Invalid("invalid_value", f'"{field}" must be positive (1e-50 or more), not {size}')
    return size


def time(value: Any, field: str) -> float:
    """Epoch seconds. A time without a zone is UTC."""
    if type(value) is int and 0 <= value < _LATEST_MILLISECOND:
        return value / 1000 if value >= MILLISECONDS_FROM else float(value)
    if type(value) is bytes:
        value = _text(value, field)
    if type(value) is datetime:
        seconds = (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    elif type(value) is str and (value[4:5] == "-" or not _NUMBER.fullmatch(value)):
        try:
            moment = datetime.fromisoformat(value.strip())
        except ValueError:
            raise Invalid("invalid_value", f'"{field}" is not ISO 8601: {value!r:.60}') from None
        seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    else:
        seconds = number(value, field)
        if abs(seconds) >= MILLISECONDS_FROM:
            seconds /= _per_second(seconds)
    if EARLIEST_TIME <= seconds <= LATEST_TIME:
        return seconds
    raise Invalid(
        "invalid_value",
        f'"{field}" is outside the years 1 to 9999: {value!r:.60}; '
        "send ISO 8601, or epoch seconds, milliseconds, microseconds or nanoseconds",
    )


def _per_second(count: float) -> int:
    """The coarsest unit that puts a count before the year 10000. The next one starts in 1978."""
    return 10**3 if count < 2.6e14 else 10**6 if count < 2.6e17 else 10**9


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


def optional_vector(
    value: Any, field: str
) -> tuple[tuple[float | str, ...] | None, tuple[str, ...] | None]:
    """As `vector`, but each entry is read by `feature`, and a single value is a list of one."""
    if type(value) not in (list, dict):
        value = [] if value is None else [value]
    if len(value) > MAX_FEATURES:
        raise Invalid("too_large", f'"{field}" may hold {MAX_FEATURES} values, not {len(value)}')
    if type(value) is list:
        return tuple(map(feature, value)) or None, None
    names = sorted(value)
    read = tuple([feature(value[each]) for each in names])
    return read or None, tuple([each[:MAX_NAME_LENGTH] for each in names]) or None


def feature(value: Any) -> float | str:
    """A number, or text, which for a time is ISO 8601. NaN if it is missing, or else `UNUSABLE`."""
    kind = type(value)
    if value is None or value != value:
        return nan
    try:
        if kind is bytes or kind is datetime:
            return feature(_text(value, ""))
        if kind is str and not _NUMBER.fullmatch(value):
            text: str = value.strip()[:MAX_NAME_LENGTH]
            return _WORDS_FOR_NUMBERS.get(text.lower(), text)
        return float(value) if kind is bool else number(value, "")
    except Invalid:
        return UNUSABLE


def probabilities(value: Any, field: str) -> dict[str, float]:
    """By class. The classes of a list are "0", "1", and so on.

    A single probability is that of a binary classifier: of the class "1", unless it is named.
    """
    if type(value) is list:
        first = int(len(value) == 1)
        value = {str(place): item for place, item in enumerate(value, first)}
    elif type(value) in (float, int, str):
        value = {"1": number(value, field)}
    if type(value) is not dict:
        raise _wrong(field, "an object or a list of probabilities", value)
    if len(orjson.dumps(list(value))) > MAX_CLASS_NAMES_BYTES:
        limit = MAX_CLASS_NAMES_BYTES >> 10
        raise Invalid("too_large", f'the class names in "{field}" take more than {limit} KiB')
    read = {}
    for each, item in value.items():
        if type(each) is not str or not 0 < len(each) <= MAX_NAME_LENGTH:
            each = word(each, f"a class in {field}")
        usual = type(item) is float and 0 <= item <= 1
        read[each] = item if usual else number(item, f"{field}.{each}")
    if read and not 0 <= min(read.values()) <= max(read.values()) <= 1:
        raise Invalid("invalid_value", f'each of "{field}" must lie between 0 and 1')
    if len(read) == 1:
        ((only, probability),) = read.items()
        read[other_class(only)] = 1 - probability
    if not 0 < (total := sum(read.values())) <= MAX_PROBABILITY_SUM:
        raise Invalid("invalid_value", f'"{field}" must sum to 1 or less, but not 0; got {total:g}')
    return read


def plain(value: Any, field: str, depth: int = 0) -> Any:
    """As JSON can hold it: times in ISO 8601, bytes as text or else base64, and no NaN."""
    kind = type(value)
    if kind is list or kind is dict:
        if depth == MAX_CARRIED_DEPTH:
            raise Invalid("too_large", f'"{field}" is nested deeper than {depth} levels')
        if kind is list:
            return [plain(item, field, depth + 1) for item in value]
        return {each: plain(item, field, depth + 1) for each, item in value.items()}
    if kind is bytes or kind is datetime:
        try:
            return _text(value, field)
        except Invalid:
            return b64encode(value).decode()
    return None if kind is float and not isfinite(value) else value
