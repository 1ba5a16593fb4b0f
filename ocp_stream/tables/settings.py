"""Which columns of a table mean what, when labels arrive, and how the file was written."""

import codecs
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from typing import Any, Literal, get_args
from zoneinfo import ZoneInfo

from ocp_stream.errors import InputError
from ocp_stream.settings import setting
from ocp_stream.tables.delays import Delay, read_delay

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
Period = Literal["day", "week", "epiweek", "month", "quarter", "year"]
Conditions = dict[str, list[str]]
"""For each column, the values that a row may have there."""

EPOCH_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}

_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


def _column(help: str, shown: str | None = None, *, several: bool = False) -> str | None:
    return setting(None, help, metavar="COLUMN,..." if several else "COLUMN", shown=shown)


def _where(help: str) -> tuple[str, ...]:
    return setting((), help, metavar="COLUMN=VALUE")


@dataclass(frozen=True)
class TableSettings:
    """Table

    Several columns are named as `a,b,c` or, from Python, as a list.
    """

    label: str | None = _column("The true value, or the true class.", "label")
    prediction: tuple[str, ...] | str | None = _column(
        "The model's prediction. backtest compares several.", "prediction"
    )
    features: str | Sequence[str] | None = _column(
        "Numbers for the model; for contextual also text and dates. x_* means every column that "
        "starts so.",
        several=True,
    )
    key: str | Sequence[str] | None = _column(
        "Each value is a stream with its own calibration.", "one stream", several=True
    )
    id: str | Sequence[str] | None = _column(
        "Unique within a key.", "the row's number, from 0", several=True
    )
    variant: str | Sequence[str] | None = _column(
        "Rows that differ here, as in a horizon, may share an id and its label. Each key and "
        "variant has its own calibration.",
        several=True,
    )
    time: str | Sequence[str] | None = _column(
        "When the prediction was made: one column, date,hour or year,month,day,hour.",
        "the order of the rows",
        several=True,
    )
    target_time: str | Sequence[str] | None = _column(
        "The time that a row forecasts. It is the id, the label arrives then, and the horizon "
        "is the variant.",
        several=True,
    )
    period: Period | None = setting(
        None,
        "Each target time, or else each time, stands for the period that it lies in, in both "
        "tables. An epiweek is an MMWR week, from Sunday to Saturday.",
    )
    delay: str | int | timedelta | None = setting(
        None,
        "A label arrives after this many more rows of its key, or after 90m, 2d, 1w or 3mo.",
        metavar="N|DURATION",
        shown="0",
    )
    label_time: str | Sequence[str] | None = _column("When the label arrived.", several=True)
    labels: str | Any = setting(
        None,
        "A second table, which holds the labels. It is joined by key and id, or by key and time.",
        metavar="FILE",
    )
    labels_columns: str | None = setting(
        None,
        "What the --labels table calls the key, id or time, as in shop=store,ds=date.",
        metavar="NAME=NAME,...",
    )
    where: tuple[str, ...] | str | Mapping[str, Any] = _where(
        "Read only these rows. Repeatable: each column must have one of the values given for it."
    )
    labels_where: tuple[str, ...] | str | Mapping[str, Any] = _where(
        "The same for the --labels table."
    )

    scale: str | None = _column("For --score normalized.", "scale")
    lower: str | None = _column("The lower quantile, for --score quantile.", "lower")
    upper: str | None = _column("The upper quantile, for --score quantile.", "upper")
    probabilities: str | Sequence[str] | None = _column(
        "One column a class, for --score lac and aps: cat,dog or cat=p1,dog=p2 or p_*.",
        several=True,
    )
    score_column: str | None = _column("The score, for --score given.", "score")

    date_order: DateOrder | None = setting(None, "How to read a date such as 03/04/2024.")
    time_format: str | None = setting(
        None,
        f"A pattern such as %Y%m%d-%H%M, or what a number counts: {', '.join(EPOCH_UNITS)} "
        "since 1970, or excel (days since 1900).",
        metavar="FORMAT",
    )
    timezone: str | None = setting(
        None, "The zone of times that name none, as in Europe/Paris.", metavar="ZONE", shown="UTC"
    )
    decimal: DecimalMark | None = setting(
        None, "The decimal mark: 1,234 is above a thousand with point, below two with comma."
    )
    separator: str | None = setting(
        None, "The character between fields, or tab or space.", metavar="CHARACTER"
    )
    encoding: str | None = setting(None, "The text encoding, as in cp1250.", metavar="NAME")
    header_line: int | None = setting(None, "The line of the column names, from 1.", minimum=1)
    sheet: str | None = setting(None, "The sheet of a workbook.", metavar="NAME")
    max_table_mb: int = setting(2048, "Largest table in MiB, once decompressed.", minimum=1)
    max_table_rows: int = setting(20_000_000, "Most rows in a table.", minimum=1)

    def __post_init__(self) -> None:
        delay = self.label_delay
        if self.label_time and delay != Delay():
            raise InputError("--delay and --label-time both say when a label arrives; give one")
        timed = {
            "--target-time": self.target_time,
            "--label-time": self.label_time,
            "--period": self.period,
            f"--delay {self.delay}": delay.is_duration,
        }
        if not self.time and (flag := next((f for f, given in timed.items() if given), None)):
            raise InputError(f"{flag} needs --time COLUMN, the time of each prediction")
        if self.labels_columns and self.labels is None:
            raise InputError("--labels-columns says how to read --labels FILE, which is not given")
        conditions(self.where, "--where")
        conditions(self.labels_where, "--labels-where")
        mark = self.separator_character
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n'):
            raise InputError(f'--separator "{self.separator}" must be one character, tab or space')
        _check_choice("--date-order", self.date_order, get_args(DateOrder))
        _check_choice("--period", self.period, get_args(Period))
        _check_choice("--decimal", self.decimal, get_args(DecimalMark))
        if self.time_format and "%" not in self.time_format:
            _check_choice("--time-format", self.time_format, (*EPOCH_UNITS, "excel", "a % pattern"))
        _check_encoding(self.encoding)
        _check_zone(self.timezone)

    @property
    def label_delay(self) -> Delay:
        return read_delay(self.delay)

    @property
    def separator_character(self) -> str | None:
        return _SEPARATOR_NAMES.get(self.separator or "", self.separator)


COLUMN_SETTINGS = [
    field.name
    for field in fields(TableSettings)
    if field.metadata["setting"].metavar in ("COLUMN", "COLUMN,...")
]


def conditions(given: Any, flag: str) -> Conditions:
    """`given` is `a=1`, `a=1,b=2`, a list of such, or a dict of values or of lists of values."""
    if isinstance(given, Mapping):
        return {str(name): [str(v) for v in _as_list(values)] for name, values in given.items()}
    texts: list[str] = []
    for text in map(str, _as_list(given or ())):
        if texts and "=" not in text:
            # An environment variable is split at spaces, which a value may hold.
            texts[-1] += f" {text}"
        else:
            texts += re.split(r",(?=[^,=]+=)", text)
    found: Conditions = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals) or name.endswith(("!", "<", ">")) or value.startswith("="):
            raise InputError(f'{flag} "{text}" must read COLUMN=VALUE, as in target=sales')
        found.setdefault(name, []).append(value)
    return found


def _as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | set) else [given]


def _check_choice(flag: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InputError(f'{flag} "{value}" is not one of {", ".join(choices)}')


def _check_encoding(name: str | None) -> None:
    try:
        "a".encode(codecs.lookup(name or "utf-8").name)
    except (LookupError, UnicodeError):
        raise InputError(f'--encoding "{name}" is unknown; try utf-8, utf-16 or cp1252') from None


def _check_zone(name: str | None) -> None:
    if name is None or name == "UTC":
        return
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f'--timezone "{name}" is unknown; give one like Europe/Paris') from None
