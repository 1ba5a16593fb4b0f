"""Calendar dates as text, and whether the day or the month comes first."""

import re
from collections.abc import Collection
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import get_args

from ocp_stream.tables.settings import DateOrder
from ocp_stream.tables.times.periods import Span, full_year, months_from, period_span

ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)

# In English, German, French and Spanish.
_MONTHS = [
    ("january", "januar", "janvier", "enero"),
    ("february", "februar", "février", "febrero"),
    ("march", "märz", "mrz", "mars", "marzo"),
    ("april", "avril", "abril"),
    ("may", "mai", "mayo"),
    ("june", "juni", "juin", "junio"),
    ("july", "juli", "juillet", "julio"),
    ("august", "août", "agosto"),
    ("september", "septembre", "septiembre"),
    ("october", "oktober", "octobre", "octubre"),
    ("november", "novembre", "noviembre"),
    ("december", "dezember", "décembre", "diciembre"),
]
_LEAD = re.compile(r"^((mon|tue|wed|thu|fri|sat|sun)[a-z]*|week (of|starting)|w/c)[.,\s]+")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_GAPS = re.compile(r"[-\u2013/.,_\s年月日]+")
_LONGEST_RANGE = 366
_EPOCH = date(1970, 1, 1).toordinal()


@lru_cache(maxsize=1 << 16)
def day_span(text: str, order: DateOrder, epiweeks: bool = False) -> tuple[int, int] | None:
    """The days from 1970 to a date or a period, and a period's length in days; or None.

    The order counts only where the text itself leaves it open.
    """
    text = _ORDINAL.sub("", text.strip().lower())
    parts = [part for part in _GAPS.split(_LEAD.sub("", text)) if part]
    span = period_span(text, epiweeks) or _date(parts, order) or _range(parts, order)
    if span is None:
        return None
    days = 7 if text.startswith(("week of", "week st", "w/c")) else (span.after - span.first).days
    return span.first.toordinal() - _EPOCH, days


def day_number(text: str, order: DateOrder) -> int | None:
    span = day_span(text, order)
    return span[0] if span else None


def _date(parts: list[str], order: DateOrder) -> Span | None:
    shape, months = "-".join(parts), 0
    try:
        if re.fullmatch(r"\d{4}-\d{3}", shape):
            parts = f"{datetime.strptime(shape, '%Y-%j'):%Y %m %d}".split()
        elif found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", shape):
            parts = [*found.groups()]
        elif re.fullmatch(r"\d{4}-\w+", shape):
            parts, months = [*parts, "1"], 1
        elif found := re.fullmatch(r"([^\W\d]+)-?(\d{4})", shape):
            parts, months = [found[1], "1", found[2]], 1
        if len(parts) != 3:
            return None
        named = dict(zip(_evident_order(parts, order), parts, strict=True))
        day = date(full_year(named["y"]), _month(named["m"]), int(named["d"]))
        return months_from(day, months) if months else Span(day, day)
    except (ValueError, OverflowError):
        return None


def _range(parts: list[str], order: DateOrder) -> Span | None:
    """The start may leave out what it shares with the end, as in 1-7 Jan 2024 or Jan-Mar 2024."""
    parts = [part for part in parts if part not in ("to", "bis")]
    for cut in range(1, min(len(parts), 4)):
        head, tail = parts[:cut], parts[cut:]
        if not (end := _date(tail, order)) or (tail[cut:] and len(tail[-1]) != 4):
            continue
        start = _date(head + tail[cut:], order)
        if start and start > end and tail[cut:]:
            start = _date([*head, *tail[cut:-1], str(end.first.year - 1)], order)
        if start and 0 <= (end.first - start.first).days <= _LONGEST_RANGE and end.first < date.max:
            return Span(start.first, max(end.after, end.first + timedelta(1)))
    return None


def likely_orders(texts: Collection[str]) -> list[DateOrder]:
    """The orders that read most of these dates, without those that give the same days."""
    days = {order: [day_number(text, order) for text in texts] for order in ORDERS}
    fewest = min(values.count(None) for values in days.values())
    orders = [order for order in ORDERS if days[order].count(None) == fewest]
    # 31/01/24 could be a day of 2031, but then consecutive days would lie a year apart.
    if "ymd" in orders[1:] and _span(days["ymd"]) >= min(_span(days[o]) for o in orders[:-1]):
        orders.remove("ymd")
    return list({tuple(days[order]): order for order in reversed(orders)}.values())[::-1]


def spelt(day: int) -> str:
    when = date.fromordinal(day + _EPOCH)
    return f"{when.day} {_MONTHS[when.month - 1][0].title()} {when.year}"


def _evident_order(parts: list[str], order: DateOrder) -> str:
    if not parts[0].isdecimal():
        return "mdy"
    if len(parts[0]) == 4:
        return "ymd"
    if not parts[1].isdecimal():
        return "ymd" if order == "ymd" and len(parts[2]) < 4 else "dmy"
    return order


def _month(text: str) -> int:
    if text.isdecimal() or len(text) < 3:
        return int(text)
    (number,) = {n for n, names in enumerate(_MONTHS, 1) for name in names if name.startswith(text)}
    return number


def _span(days: list[int | None]) -> int:
    known = [day for day in days if day is not None]
    return max(known, default=0) - min(known, default=0)
