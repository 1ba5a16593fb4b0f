"""Values that stand for "no label", as -9999 or `pending` often do."""

from math import isfinite
from typing import Any

from ocp_stream.errors import InputError


class NoLabel:
    """Numbers match by value, and words in any case.

    >>> markers = NoLabel("-9999, Pending")
    >>> [value in markers for value in (-9999.0, "-9999.00", "pending", -999, [1])]
    [True, True, True, False, False]
    """

    def __init__(self, listed: str | None) -> None:
        self.words = {word.strip().lower() for word in listed.split(",")} if listed else set()
        if "" in self.words:
            raise InputError(f'--no-label "{listed}" has an empty value; write it as in -9999,-1')
        self.numbers = {number for word in self.words if (number := _number(word)) is not None}

    def __bool__(self) -> bool:
        return bool(self.words)

    def __contains__(self, value: Any) -> bool:
        if type(value) in (float, int):
            return value in self.numbers
        if type(value) not in (str, bool):
            return False
        word = str(value).strip().lower()
        return word in self.words or _number(word) in self.numbers


def _number(word: str) -> float | None:
    try:
        number = float(word)
    except ValueError:
        return None
    return number if isfinite(number) else None
