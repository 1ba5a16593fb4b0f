"""The method flags, the same in every command."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ocp_stream.cli.options import read_pairs
from ocp_stream.conformal.calibrator import check_alpha
from ocp_stream.conformal.planning.quantiles import quantile_levels
from ocp_stream.engine.methods.registry import METHODS, SCORES, blueprint
from ocp_stream.engine.settings import MethodSettings, ShiftSettings, Side
from ocp_stream.errors import InputError
from ocp_stream.settings import setting
from ocp_stream.tables.settings import TableSettings


def _alpha(text: str) -> float:
    try:
        alpha = float(text)
    except ValueError:
        raise InputError(f'"{text}" is not a number; 0.1 gives 90% coverage') from None
    return check_alpha(alpha)


def _class_alpha(text: str) -> tuple[str, float]:
    name, _, alpha = text.rpartition("=")
    if not name.strip():
        raise InputError(f'"{text}" must read CLASS=ALPHA, as in fraud=0.02')
    return name.strip(), _alpha(alpha)


def _support(text: str) -> tuple[float, float]:
    try:
        low, high = text.split(":")
        return float(low or -math.inf), float(high or math.inf)
    except ValueError:
        raise InputError(f'"{text}" must read LOW:HIGH, as in 0:100, or 0: for a count') from None


def table_flag(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f'"{text}" must read FLAG=VALUE, as in key=shop')
    return name.strip(), value


@dataclass(frozen=True)
class MethodFlags:
    """Method"""

    method: tuple[str, ...] = setting(
        (),
        f"One of {', '.join(METHODS)}. backtest and replay compare several.",
        metavar="NAME[:k=v,...]",
        shown="driftocp",
    )
    model: str | None = setting(
        None,
        "Learn the prediction from features: sgd, lsa, ridge, huber or package:Class.",
        metavar="NAME[:k=v,...]",
    )
    score: str = setting("absolute", f"One of {', '.join(SCORES)}.", metavar="NAME")
    alpha: tuple[float, ...] = setting(
        (0.1,), "The share of labels that a set may miss. Repeatable.", parse=_alpha, metavar="A"
    )
    class_alpha: tuple[tuple[str, float], ...] = setting(
        (),
        "The share of this class's labels that a set may miss; other classes keep --alpha. "
        "Gives each class its own threshold. Repeatable.",
        parse=_class_alpha,
        metavar="CLASS=A",
    )
    support: tuple[float, float] = setting(
        (-math.inf, math.inf),
        "The range that labels lie in; either end may be left out.",
        parse=_support,
        metavar="LOW:HIGH",
        shown="any number",
    )
    side: Side = setting(
        "both", "Give only an upper or a lower bound, with all of alpha beyond it."
    )
    quantiles: tuple[float, ...] = setting(
        (),
        "Also give calibrated quantiles at these levels, under contextual or adaptive. hub is "
        "the forecast hubs' 23 levels.",
        parse=quantile_levels,
        metavar="LEVEL,...",
    )
    path_length: int | None = setting(
        None,
        "N variants of a key with the same time are a path: also bound their total, and give a "
        "band that holds them all.",
        metavar="N",
        minimum=2,
    )
    whole_numbers: bool = setting(False, "Labels are counts: move bounds inward to whole numbers.")
    shifts: bool | None = setting(
        None, "Also emit an event when the bias or the spread of a key's errors changes."
    )
    labels_per_false_alarm: float = setting(
        ShiftSettings.labels_per_false_alarm,
        "For --shifts: how many labels, of all keys, lie between two false alarms on average.",
        metavar="N",
        minimum=10,
    )
    min_shift: float = setting(
        ShiftSettings.min_shift,
        "For --shifts: the least change to report, in spreads of the errors.",
        minimum=0,
    )
    feature_count: int | None = setting(
        None, "The number of features; otherwise each key's first message fixes it.", minimum=1
    )
    warm_start: Path | None = setting(
        None, "A table of past predictions and labels that new keys start from."
    )
    warm_table: tuple[tuple[str, str], ...] = setting(
        (),
        "A table flag of backtest for the --warm-start file, as in key=shop or label=sold. "
        "Repeatable.",
        parse=table_flag,
        metavar="FLAG=VALUE",
    )
    pool: int = setting(0, "Worker processes for full conformal sets.", minimum=0)

    def __post_init__(self) -> None:
        if self.warm_table and self.warm_settings() and not self.warm_start:
            raise InputError("--warm-table says how to read --warm-start FILE, which is not given")

    def warm_settings(self) -> dict[str, Any]:
        return read_pairs(TableSettings, self.warm_table, "--warm-table")

    def shift_settings(self) -> ShiftSettings:
        return ShiftSettings(self.labels_per_false_alarm, self.min_shift)

    def one(self) -> MethodSettings:
        if len(self.method) > 1:
            raise InputError("this command takes one --method; backtest and replay compare several")
        return self.many([MethodSettings.method])[0]

    def many(self, defaults: Sequence[str]) -> list[MethodSettings]:
        shifts = self.shift_settings() if self.shifts else None
        shared = (self.model, self.score, self.alpha, self.support, self.feature_count, self.side)
        planning = quantile_levels(self.quantiles), self.path_length, self.whole_numbers
        chosen = [
            MethodSettings(method, *shared, shifts, self.class_alpha, *planning)
            for method in dict.fromkeys(self.method or defaults)
        ]
        for settings in chosen:
            blueprint(settings)
        return chosen
