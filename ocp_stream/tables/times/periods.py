"""Weeks, months, quarters, years and ranges as planners write them."""

import re
from datetime import date, timedelta
from typing import NamedTuple

import polars as pl

from ocp_stream.tables.settings import Period
from ocp_stream.tables.sheets.header import folded

_YEAR = r"(?:fy|cy)?\s?(?P<year>\d{4})"
_SHORT_YEAR = r"(?:fy|cy)?\s?'?(?P<year>\d{4}|\d\d)"
_UNIT = r"(?P<unit>(?:epi ?)?week|wk|[cek]?w|quarter|qtr|[qthsm])\.?"
_GAP = r"[-/.,_\s]*"
_PERIODS = [
    re.compile(pattern)
    for pattern in (
        rf"{_SHORT_YEAR}{_GAP}{_UNIT}\s?(?P<n>\d\d?)(?:-?(?P<day>[1-7]))?",
        rf"{_UNIT}\s?(?P<n>\d\d?)(?:[-/.,_\s]+|(?=fy|'|\d{{4}}$)){_SHORT_YEAR}",
        rf"(?P<n>[1-4])\s?(?P<unit>quarter|qtr|half|[qths]){_GAP}{_SHORT_YEAR}",
        rf"(?P<n>\d\d?)(?P<unit>)[-/.]{_YEAR}",
        r"(?:fy|cy)\s?(?P<year>\d{4}|\d\d)(?P<n>)(?P<unit>)",
    )
]
# T and S are the trimesters and semesters of the Romance languages.
_MONTHS_IN = {"q": 3, "t": 3, "h": 6, "s": 6, "m": 1, "": 1}

_YEAR_FIRST = r"^\s*(?<year>(?:19|20)\d\d)[-/_. ]?(?<n>\d\d?)\s*$"
_YEAR_LAST = r"^\s*(?<n>\d\d?)[-/_. ]?(?<year>(?:19|20)\d\d)\s*$"
_TWO_YEARS = r"(?i)^\s*(?:fy\s?)?(?<year>\d{4})\s?[-/\u2013]\s?(?<next>\d{4}|\d\d)\s*$"
_NAMED_MONTHS = (
    r"^\s*(?<month>\p{L}{3,})\.?[-/ ]?'?(?<year>\d\d)\s*$",
    r"^\s*(?<year>\d\d)[-/ ]?(?<month>\p{L}{3,})\.?\s*$",
)
_WEEKLY = re.compile(r"week|woche|semaine|semana|mmwr|^(epi)?(wk|[cek]?w)$|ww$")
_EPIDEMIOLOGICAL = re.compile(r"^epi|mmwr|^cdc|^ew$")
_QUARTERLY = re.compile(r"quarter|quartal|qtr|^q$")
_UNIT_NAMES = {"W": "weeks", "Q": "quarters", "M": "months"}

_CLOCK = r"\d\d?(?::\d\d){1,2}"
_DASH = r"(?:\s+(?:-|/|to|bis)\s+|\s*(?:[\u2013\u2014]|\.\.)\s*)"
_DATE = r"\d+[-/. ]+\w+[-/., ]+\d+"
_RANGES = (
    rf"^(.*{_CLOCK}.*?){_DASH}.*{_CLOCK}.*$",
    rf"^(.*?{_DATE}){_DASH}.*?{_DATE}\s*$",
    r"^\s*(\d{4}-\d\d-\d\d[^/]*)/(?:\d|P).*$",  # ISO 8601, and the weeks of pandas
    r"^\s*[\[(](\d{4}-\d\d-\d\d[^,]*), .*[\])]\s*$",  # an interval of pandas or PostgreSQL
)
_TWO_CLOCKS = r"^(?<start>.*?(?<h1>\d\d?):(?<m1>\d\d))-(?<h2>\d\d?):(?<m2>\d\d)\s*$"


class Periods(NamedTuple):
    """Cells that mean a period only as a column, respelt so that each says so by itself."""

    text: pl.Series
    unit: str


class Span(NamedTuple):
    """A period's first day, and the day after its last. For a plain date, both are that date."""

    first: date
    after: date


def months_from(first: date, months: int) -> Span:
    years, month = divmod(first.month - 1 + months, 12)
    return Span(first, date(first.year + years, month + 1, 1))


def period_span(text: str, epiweeks: bool) -> Span | None:
    """Of a period such as 2024-w05, 2024q1, q1 24, 2024m01, 01/2024 or fy2024."""
    found = next(filter(None, (pattern.fullmatch(text) for pattern in _PERIODS)), None)
    if not found:
        return None
    year, n, unit = full_year(found["year"]), int(found["n"] or 1), found["unit"]
    day = found.groupdict().get("day")
    try:
        if "w" in unit:
            first = _week_start(year, n, epiweeks or unit.startswith("e"))
            first += timedelta(int(day or 1) - 1)
            return Span(first, first + timedelta(0 if day else 7))
        months = _MONTHS_IN[unit[:1]] if found["n"] else 12
        return None if day else months_from(date(year, 1 + (n - 1) * months, 1), months)
    except (ValueError, OverflowError):
        return None


def _week_start(year: int, week: int, epiweeks: bool) -> date:
    """In both calendars, a week belongs to the year that has at least four of its days."""
    fourth = date(year, 1, 4)
    first = fourth - timedelta((fourth.weekday() + epiweeks) % 7) + timedelta(weeks=week - 1)
    if (first + timedelta(3)).year != year:
        raise ValueError(f"{year} has no week {week}")
    return first


def full_year(text: str) -> int:
    if len(text) not in (2, 4):
        raise ValueError(text)
    # Two digits mean 1969 to 2068, as in POSIX.
    return int(text) if len(text) == 4 else 1969 + (int(text) - 69) % 100


def names_epiweeks(columns: str) -> bool:
    return any(_EPIDEMIOLOGICAL.search(folded(name)) for name in columns.split(","))


def read_periods(text: pl.Series, period: Period | None) -> Periods | None:
    """`period` is that of --period, if it is given."""
    return _fiscal_years(text) or _named_months(text) or _numbered(text, period)


def _fiscal_years(text: pl.Series) -> Periods | None:
    """2010/11 is a year, not November, if the others are 2011/12 and 2012/13."""
    if not _nearly_all(text, _TWO_YEARS):
        return None
    parts = text.str.extract_groups(_TWO_YEARS).struct.unnest()
    years = parts.drop_nulls().unique().cast(pl.Int64)
    if len(years) < 2 or ((years["next"] - years["year"]) % 100 != 1).any():
        return None
    return Periods(("FY" + parts["year"]).fill_null(text), "years")


def _named_months(text: pl.Series) -> Periods | None:
    """Jan-24, as spreadsheets show a month. Were it a day, the number would change more often."""
    pattern = next((p for p in _NAMED_MONTHS if _nearly_all(text, p)), None)
    if pattern is None:
        return None
    parts = text.str.extract_groups(pattern).struct.unnest()
    month, year = parts["month"], parts["year"].cast(pl.Int64)
    if year.is_between(1, 31).all() and (year != year.shift()).sum() >= (
        (month != month.shift()).sum()
    ):
        return None
    spelt = month + " " + (1969 + (year + 31) % 100).cast(pl.String)
    return Periods(spelt.fill_null(text), "months with their year")


def _numbered(text: pl.Series, period: Period | None) -> Periods | None:
    """A year and a number, as 201503, 2015-3 or 03.2015, with its unit put in."""
    if text.str.contains(r"^\d{4}\.0\d$").any():
        # As a number, 2024.10 has lost its zero.
        text = text.str.replace(r"^(\d{4}\.\d)$", "${1}0")
    pattern = next((p for p in (_YEAR_FIRST, _YEAR_LAST) if _nearly_all(text, p)), None)
    if pattern is None:
        return None
    parts = text.str.extract_groups(pattern).struct.unnest()
    numbers, name = parts["n"].drop_nulls().unique().cast(pl.Int64), text.name.split(",")
    named = [folded(part) for part in [*name, period or ""]]
    # Rule out a plain counter. It would also reach 201500 and 201554, which are no periods, or go
    # from 12015 to 12016, which would be the same month in every year.
    is_run = not numbers.is_between(1, 53).all() or (pattern == _YEAR_LAST and len(numbers) < 2)
    if is_run and _nearly_all(text, r"^\s*(\d{4}\.)?\d+\s*$"):
        return None
    one_digit = pattern == _YEAR_FIRST and _nearly_all(text, r"^\s*\d{4}\.?\d\s*$")
    if any(map(_WEEKLY.search, named)) or (numbers > 12).sum() > 1:
        unit = "W"
    elif (numbers <= 4).all() and (one_digit or any(map(_QUARTERLY.search, named))):
        unit = "Q"
    elif one_digit:
        return None
    else:
        unit = "M"
    return Periods((parts["year"] + unit + parts["n"]).fill_null(text), _UNIT_NAMES[unit])


def range_starts(text: pl.Series) -> pl.Series | None:
    """Where the cells are ranges, their starts."""
    for pattern in _RANGES:
        if _nearly_all(text, pattern):
            return text.str.replace(pattern, "${1}")
    if not _nearly_all(text, _TWO_CLOCKS):
        return None
    # 14:00-15:00 could be a time and its offset, but no offset moves with the clock.
    parts = text.str.extract_groups(_TWO_CLOCKS).struct.unnest()
    clocks = parts.drop("start").drop_nulls().cast(pl.Int64)
    start, end = (60 * clocks[f"h{n}"] + clocks[f"m{n}"] for n in (1, 2))
    is_range = ((end - start) % 1440).n_unique() < end.n_unique() > 2
    return parts["start"].fill_null(text).alias(text.name) if is_range else None


def _nearly_all(text: pl.Series, pattern: str) -> bool:
    """Whether over four fifths of the cells with a digit match, judged by a sample."""
    sample = text.gather_every(1 + len(text) // 200)
    return bool(5 * sample.str.contains(pattern).sum() > 4 * sample.str.contains(r"\d").sum())
