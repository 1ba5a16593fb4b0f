"""Why labels and predictions don't meet. `backtest`, `update` and `check` all ask here.

It loads without polars.
"""

import re
import unicodedata
from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from datetime import UTC, datetime, timedelta
from difflib import SequenceMatcher
from functools import cache
from itertools import islice
from operator import eq
from typing import NamedTuple

from ocp_stream.errors import printable
from ocp_stream.settings import duration_text

Part = str | datetime
Name = tuple[Part, ...]
"""What a label is joined by, such as a key and an id, or a key and a time."""
Pair = tuple[Name, Name]
"""A prediction's name and a label's."""
_Timed = dict[tuple[Name, datetime], Name]
"""Names that end in a time, each under its other parts and that time."""

#: Only so many names of each side are compared.
MOST_NAMES = 100_000
_MOST_CANDIDATES = 2000
#: With fewer distinct times, any two sets of them are a constant shift apart.
_FEWEST_TIMES = 3
_DAY = timedelta(days=1)


def _without_accents(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


_SPELLINGS: dict[str, Callable[[str], str]] = {
    "case": str.casefold,
    "accents": lambda text: text if text.isascii() else _without_accents(text),
    "a decimal point": lambda text: re.sub(r"(?<=\d)\.0+$", "", text),
    "leading zeros": lambda text: re.sub(r"(?<!\d)0+(?=\d)", "", text),
    "spaces or punctuation": lambda text: re.sub(r"[\W_]+(?!\d)|(?<=[^\W\d])[\W_]+", "", text),
}

#: For each choice of --period, a number that the times within one period share.
_PERIODS: dict[str, Callable[[datetime], int]] = {
    "day": datetime.toordinal,
    "week": lambda time: (time.toordinal() - 1) // 7,
    "epiweek": lambda time: time.toordinal() // 7,
    "month": lambda time: 12 * time.year + time.month,
    "quarter": lambda time: 4 * time.year + (time.month - 1) // 3,
    "year": lambda time: time.year,
}


class Mismatch(NamedTuple):
    text: str
    """A clause that shows a prediction beside a label, and says how they differ."""
    systematic: bool
    """False if no common cause was found, and these two are merely the nearest."""
    cure: str
    """A clause for a command that has the table flags."""

    def __str__(self) -> str:
        return f"{self.text}; {self.cure}"


def diagnose(
    roles: Sequence[str],
    predictions: Iterable[Sequence[object]],
    labels: Iterable[Sequence[object]],
) -> Mismatch | None:
    """Compare the names that found no partner. None if a side has none.

    `roles` name the parts, as in ("key", "id"). The last may be a datetime or ISO text.

    >>> print(diagnose(("key", "id"), [("01", 7)], [("1", 7)]).text)
    a prediction has key "01", id "7" and a label key "1", id "7", which differ in leading zeros
    """
    asked, told = _names(predictions), _names(labels)
    if not asked or not told:
        return None
    if pairs := _respelt(asked, told):
        how = f"which differ in {' and '.join(_differences(pairs[0]))}"
        more = f", and {len(pairs) - 1:,} more labels differ likewise" * (len(pairs) > 1)
        return Mismatch(_shown(roles, pairs[0], how + more), True, "write them alike in both")
    if found := _shifted(roles, asked, told):
        return found
    pair = _nearest(asked, told)
    made, came = _time(pair[0][-1]), _time(pair[1][-1])
    how = "the nearest pair"
    if made and came and made != came:
        how += f", with the label {_lag(came - made)}"
    return Mismatch(_shown(roles, pair, how), False, "check that both name the same things")


def _names(given: Iterable[Sequence[object]]) -> list[Name]:
    names = dict.fromkeys(map(tuple, islice(given, MOST_NAMES)))
    return [tuple(p if isinstance(p, datetime) else str(p) for p in name) for name in names]


def _loose(part: Part, but: str | None = None) -> Part:
    """The part with all differences of spelling removed, except the one named by `but`."""
    if isinstance(part, str):
        for what, without in _SPELLINGS.items():
            part = part if what == but else without(part)
    return part


def _respelt(asked: list[Name], told: list[Name]) -> list[Pair]:
    """The pairs that would meet if they were spelt alike."""
    loose = cache(lambda part: _time(part) or _loose(part))
    by_loose = {tuple(map(loose, name)): name for name in asked}
    pairs = ((by_loose.get(tuple(map(loose, name))), name) for name in told)
    return [
        (prediction, label) for prediction, label in pairs if prediction and prediction != label
    ]


def _differences(pair: Pair) -> list[str]:
    parts = [(one, other) for one, other in zip(*pair, strict=True) if one != other]
    if all(_time(one) for one, _ in parts):
        return ["how the time is written"]
    found = [
        what for what in _SPELLINGS if any(_loose(a, what) != _loose(b, what) for a, b in parts)
    ]
    return found or ["spelling"]


def _time(part: Part) -> datetime | None:
    if isinstance(part, str):
        try:
            part = datetime.fromisoformat(part if part[4:5] == "-" else "")
        except ValueError:
            return None
    # A day can be added to or taken from any time that is returned.
    return part.replace(tzinfo=part.tzinfo or UTC) if 1000 < part.year < 9000 else None


def _timed(names: list[Name]) -> _Timed:
    loose, time_of = cache(_loose), cache(_time)
    return {
        (tuple(map(loose, name[:-1])), time): name for name in names if (time := time_of(name[-1]))
    }


def constant_shift(roles: Sequence[str], pair: Pair, shift: timedelta) -> Mismatch:
    cure = "shift the times of one side, or name the time that is forecast with --target-time"
    if abs(shift) < _DAY:
        cure = "if they are in different zones, write each with its offset, or both in one zone"
    return Mismatch(_shown(roles, pair, f"and the labels are constantly {_lag(shift)}"), True, cure)


class _Fit(NamedTuple):
    """A period under which the sides would meet."""

    period: str
    pair: Pair
    gap: timedelta
    """The time from the pair's prediction to its label."""
    at_ends: bool
    """Whether the two are the period's first and last day, or a day's first and last minute."""

    @property
    def cure(self) -> str:
        noun = "week from Sunday to Saturday" if self.period == "epiweek" else self.period
        return f"if both name the same {noun}, give --period {self.period}"


def _shifted(roles: Sequence[str], asked: list[Name], told: list[Name]) -> Mismatch | None:
    """How the times differ, if that explains half of the predictions or of the labels."""
    made, came = _timed(asked), _timed(told)
    if not made or not came:
        return None
    many = all(len({time for _, time in side}) >= _FEWEST_TIMES for side in (made, came))
    fits = [fit for fit in _common_periods(made, came) if many or fit.at_ends]
    # Month ends are also a day before month starts, but the pair within one month is the right one.
    fits.sort(key=lambda fit: (not fit.at_ends, -abs(fit.gap)))
    shift, pairs = _commonest_shift(made, came)
    if shift and many and _half(pairs, made, came) and not (fits and fits[0].at_ends):
        found = constant_shift(roles, pairs[0], shift)
        cures = [fit.cure for fit in fits if fit.gap == shift][:1]
        return found._replace(cure="; or else ".join([*cures, found.cure]))
    if not fits:
        return None
    return Mismatch(_shown(roles, fits[0].pair, _lag(fits[0].gap)), True, fits[0].cure)


def _common_periods(made: _Timed, came: _Timed) -> Iterator[_Fit]:
    for period, number in _PERIODS.items():
        asked, told = (
            {(rest, number(time)): (time, name) for (rest, time), name in side.items()}
            for side in (made, came)
        )
        shared = [(asked[key], own) for key, own in told.items() if key in asked]
        # A period that holds several times of one side is too long.
        if (len(asked), len(told)) == (len(made), len(came)) and _half(shared, made, came):
            (one, prediction), (other, label) = shared[0]
            first, last = sorted((one, other))
            step = timedelta(minutes=1) if period == "day" else _DAY
            at_ends = number(first - step) != number(first) != number(last + step)
            if first != last:
                yield _Fit(period, (prediction, label), other - one, at_ends)


def _half(pairs: Sized, made: _Timed, came: _Timed) -> bool:
    return 2 * len(pairs) >= min(len(made), len(came))


def _commonest_shift(made: _Timed, came: _Timed) -> tuple[timedelta, list[Pair]]:
    """The usual gap from a label to the nearest prediction, and the pairs that have that gap."""
    times = defaultdict(list)
    for rest, time in sorted(made, key=lambda each: each[1]):
        times[rest].append(time)
    pairs = defaultdict(list)
    for (rest, time), label in came.items():
        after = bisect(times[rest], time)
        if around := times[rest][max(after - 1, 0) : after + 1]:
            gap = min((time - each for each in around), key=abs)
            pairs[gap].append((made[rest, time - gap], label))
    return max(pairs.items(), key=lambda each: len(each[1]), default=(timedelta(0), []))


def _nearest(asked: list[Name], told: list[Name]) -> Pair:
    """A label that shares a part with some prediction, if any does, and its closest prediction."""
    known = [set(parts) for parts in zip(*asked, strict=True)]
    label = max(told, key=lambda name: sum(map(set.__contains__, known, name)))

    def distance(name: Name) -> float:
        total = 0.0
        for one, other in zip(name, label, strict=True):
            if (first := _time(one)) and (second := _time(other)):
                total += abs(first - second) / (abs(first - second) + 365 * _DAY)
            elif one != other:
                total += 2 - SequenceMatcher(None, str(one)[:60], str(other)[:60]).ratio()
        return total

    alike = sorted(asked, key=lambda name: -sum(map(eq, name, label)))
    return min(alike[:_MOST_CANDIDATES], key=distance), label


def _lag(gap: timedelta) -> str:
    return (
        f"{duration_text(abs(gap.total_seconds()))} {'later' if gap > timedelta(0) else 'earlier'}"
    )


def _shown(roles: Sequence[str], pair: Pair, how: str) -> str:
    prediction, label = (
        ", ".join(f"{role} {_text(part)}" for role, part in zip(roles, name, strict=True))
        for name in pair
    )
    return f"a prediction has {prediction} and a label {label}, {how}"


def _text(part: Part) -> str:
    if isinstance(part, datetime):
        return part.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    text = part if len(part) <= 60 else part[:57] + "..."
    return f'"{printable(text)}"'
