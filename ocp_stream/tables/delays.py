"""How long a label takes, and spans of time as text."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any, NamedTuple

from ocp_stream.errors import InputError
from ocp_stream.settings import calendar_duration

_MICROSECONDS = {
    "w": 604_800 * 10**6,
    "d": 86_400 * 10**6,
    "h": 3600 * 10**6,
    "m": 60 * 10**6,
    "s": 10**6,
    "ms": 1000,
    "us": 1,
}


class Delay(NamedTuple):
    """A number of rows of the label's key, or else calendar `months` and then `seconds`."""

    rows: int = 0
    seconds: float | None = None
    months: int = 0

    @property
    def is_duration(self) -> bool:
        return self.seconds is not None

    def __str__(self) -> str:
        """As `--delay` reads it."""
        if self.seconds is None:
            return str(self.rows)
        years, more = divmod(self.months, 12)
        months = f"{self.months}mo" if more else f"{years}y" if years else ""
        rest = spans([round(self.seconds * 1e6)])[0] if self.seconds else ""
        return months + rest or "0s"


def read_delay(given: Any) -> Delay:
    if getattr(getattr(given, "dtype", None), "kind", None) == "m":  # numpy's timedelta64
        unit = str(given.dtype)[-3:]
        calendar = {"[M]": "mo", "[Y]": "y"}.get(unit)
        given = f"{given.astype(int)}{calendar}" if calendar else given.astype("m8[us]").item()
    if type(given).__name__ == "DateOffset":  # of pandas
        given = " ".join(f"{given.n * n}{unit}" for unit, n in given.kwds.items()) or f"{given.n}d"
    if isinstance(given, timedelta) and given >= timedelta(0):
        return Delay(seconds=given.total_seconds())
    text = "0" if given is None else str(given).strip()
    if text.isdecimal():
        return Delay(rows=int(text))
    try:
        months, seconds = calendar_duration(text)
    except InputError:
        raise InputError(
            f'--delay "{text}" is neither a number of rows, such as 24, nor a duration, such as '
            "90m, 2d, 1w or 3mo"
        ) from None
    return Delay(seconds=seconds, months=months)


def spans(microseconds: Iterable[int]) -> list[str]:
    """In the largest unit that all are whole numbers of: 12h, 24h, 36h."""
    lengths = list(microseconds)
    unit, size = next((u, s) for u, s in _MICROSECONDS.items() if all(n % s == 0 for n in lengths))
    return [f"{length // size}{unit}" for length in lengths]
