"""One spelling for each key, id and variant, whichever file or library wrote the value.

Tables and Python calls go through `spelling`. The text of a message on a topic or in `pipe` does
not, since its sender looks for the same text in the events.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime

MAY_DIFFER = r"\.0(\||$)|\d[T ]\d\d:\d\d|T(rue|RUE)|F(alse|ALSE)"
"""Finds every text that `spelling` changes, and a few more. polars can run it too."""

_may_differ = re.compile(MAY_DIFFER).search
_WHOLE = re.compile(r"(0|-?[1-9][0-9]*)\.0")
_INSTANT = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(?:\.(\d{1,9}))?(Z|[+-]\d\d(?::?\d\d)?)?", re.ASCII
)
_TRUTHS = ("True", "TRUE", "False", "FALSE")


def spelling(text: str) -> str:
    """The usual spelling of a value, or of several that are joined by `|`.

    A time is in UTC, and midnight is its day. Any other text stays as it is.

    >>> spelling("7.0"), spelling("2024-03-01 00:00:00.000"), spelling("a|2024-03-01T09:30+01:00")
    ('7', '2024-03-01', 'a|2024-03-01T08:30:00Z')
    >>> spelling("True"), spelling("007"), spelling("1.10")
    ('true', '007', '1.10')
    """
    return "|".join(map(_of_part, text.split("|"))) if _may_differ(text) else text


def _of_part(text: str) -> str:
    if whole := _WHOLE.fullmatch(text):
        return whole[1]
    if instant := _INSTANT.fullmatch(text):
        with suppress(ValueError, OverflowError):
            return _of_instant(*instant.groups(""))
    return text.lower() if text in _TRUTHS else text


def _of_instant(clock: str, fraction: str, zone: str) -> str:
    utc = datetime.fromisoformat(clock + (zone or "Z")).astimezone(UTC).isoformat()[:19]
    # The fraction stays text, as a datetime would cut off nanoseconds and so merge ids.
    if fraction := fraction.rstrip("0"):
        return f"{utc}.{fraction:0<6}Z"
    return f"{utc}Z".removesuffix("T00:00:00Z")
