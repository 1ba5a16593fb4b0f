"""Figures as people read them, the same on the terminal and in the report."""

import math
from datetime import UTC, datetime
from decimal import Decimal

MISSING = "-"


def number(value: float | None) -> str:
    """At least three significant digits, and no exponent at everyday sizes."""
    if value is None:
        return MISSING
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value:.3g}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def apart(one: float | None, other: float | None) -> tuple[str, str]:
    """Two numbers, with up to six digits if fewer would make them look equal."""
    shown = number(one), number(other)
    for digits in (4, 5, 6):
        if one and other and one != other and shown[0] == shown[1]:
            shown = f"{one:,.{digits}g}", f"{other:,.{digits}g}"
    return shown


def percent(share: float | None, alpha: float = 0.1) -> str:
    """With enough decimals to tell a tenth more misses at `alpha`, and never a false 0 or 100."""
    if share is None:
        return MISSING
    decimals = max(1, -math.floor(math.log10(alpha)) - 1)
    step = 10.0**-decimals
    if 0 < 100 * share < step / 2:
        return f"<{step:.{decimals}f}%"
    if 0 < 100 * (1 - share) < step / 2:
        return f">{100 - step:.{decimals}f}%"
    return f"{100 * share:.{decimals}f}%"


def level(alpha: float) -> str:
    """1 - alpha as an unrounded percentage."""
    return f"{(100 * (1 - Decimal(repr(alpha)))).normalize():f}%"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def series(parts: list[str]) -> str:
    """a, b and c."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def sentence(note: str) -> str:
    return note[:1].upper() + note[1:].removesuffix(".") + "."


def shortened(name: str, length: int = 60) -> str:
    return name if len(name) <= length else name[: length - 1] + "…"


def quoted(name: str) -> str:
    return f'"{shortened(name)}"'


def moment(time: float, dated: bool = True) -> str:
    """In UTC, and without a time of day at midnight. Unless `dated`, the time counts steps."""
    if not dated:
        return f"step {time:,.15g}"
    text = datetime.fromtimestamp(time, UTC).isoformat(" ", "seconds").removesuffix("+00:00")
    return text.removesuffix(":00").removesuffix(" 00:00")


def duration(seconds: float) -> str:
    if seconds in (0, 86400):
        return "1 day" if seconds else "0 seconds"
    size, unit = time_unit(seconds)
    return f"{seconds / size:,.1f}".removesuffix(".0") + f" {unit}"


def time_unit(seconds: float) -> tuple[float, str]:
    """The largest unit of which there are at least two."""
    units = [(86400.0, "days"), (3600.0, "hours"), (60.0, "minutes"), (1.0, "seconds")]
    return next((unit for unit in units if seconds >= 2 * unit[0]), (0.001, "milliseconds"))
