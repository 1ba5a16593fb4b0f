"""The arguments of a Python call, as the settings and plain values that the engine takes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from enum import Enum
from numbers import Integral, Real
from typing import Any
from uuid import UUID

import msgspec
import numpy as np

from ocp_stream.conformal.calibrator import check_alpha
from ocp_stream.conformal.classes import ClassAlphas
from ocp_stream.conformal.planning.quantiles import quantile_levels
from ocp_stream.engine import values
from ocp_stream.engine.messages import MAX_NAME_LENGTH
from ocp_stream.engine.settings import MethodSettings, ShiftSettings, Side
from ocp_stream.engine.spelling import spelling
from ocp_stream.errors import InputError
from ocp_stream.settings import duration_text

Ends = tuple[float | None, float | None] | None

Levels = str | float | Iterable[float | str] | None
"""Of quantiles: numbers, or text such as "0.1,0.9" or "hub"."""

_DEEPEST = 8


def method_settings(
    method: str,
    model: str | None,
    score: str,
    alpha: float | Iterable[float],
    support: Ends,
    side: Side = "both",
    shifts: ShiftSettings | None = None,
    class_alpha: Mapping[Any, float] | None = None,
) -> MethodSettings:
    """The settings that the arguments stand for, whatever their types."""
    _check_name("method", method, "driftocp")
    _check_name("score", score, "absolute")
    _check_name("side", side, "upper")
    if model is not None:
        _check_name("model", model, "ridge", ', or "package:Class" for one of your own')
    levels: Any = alpha.tolist() if isinstance(alpha, np.ndarray) else alpha
    several = isinstance(levels, Iterable) and not isinstance(levels, str | bytes)
    alphas = tuple(map(check_alpha, levels if several else [levels]))
    shared = (model, score, alphas, _support(support), None, side, shifts)
    return MethodSettings(method, *shared, class_alphas=_class_alphas(class_alpha))


def with_planning(
    settings: MethodSettings, quantiles: Levels, path_length: int | None, whole_numbers: bool
) -> MethodSettings:
    if not (path_length is None or isinstance(path_length, Integral)):
        raise InputError(f"path_length must be a whole number, not {path_length!r:.60}")
    if not isinstance(whole_numbers, bool | np.bool_):
        raise InputError(f"whole_numbers must be True or False, not {whole_numbers!r:.60}")
    length, whole = plain(path_length), bool(whole_numbers)
    levels = quantile_levels(quantiles)
    return replace(settings, quantiles=levels, path_length=length, whole_numbers=whole)


def _class_alphas(given: Mapping[Any, float] | None) -> ClassAlphas:
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise InputError(f'class_alpha must be a dict such as {{"fraud": 0.02}}, not {given!r}')
    return tuple((_text(plain(name)), check_alpha(alpha)) for name, alpha in given.items())


def shift_settings(
    shifts: bool, labels_per_false_alarm: float, min_shift: float
) -> ShiftSettings | None:
    if not isinstance(shifts, bool | np.bool_):
        raise InputError(f"shifts must be True or False, not {shifts!r}")
    return ShiftSettings(plain(labels_per_false_alarm), plain(min_shift)) if shifts else None


def _check_name(argument: str, value: object, example: str, advice: str = "") -> None:
    if not isinstance(value, str):
        raise InputError(f'{argument} must be a name such as "{example}"{advice}, not {value!r}')


def _support(support: Ends) -> tuple[float, float]:
    if support is None:
        return -math.inf, math.inf
    ends: list[Any] = list(support) if np.iterable(support) else []
    if len(ends) == 2 and all(end is None or isinstance(end, Real | Decimal) for end in ends):
        low, high = ends
        return -math.inf if low is None else float(low), math.inf if high is None else float(high)
    raise InputError(
        f"support must be a pair of numbers, with None for an open end, as in (0, 100) or "
        f"(0, None), not {support!r}"
    )


def plain(value: Any, depth: int = 0) -> Any:
    """The value as JSON would give it. What has no such form is left for the parser to refuse."""
    if value is None or type(value) in (float, int, str, bool) or depth > _DEEPEST:
        return value
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[us]"))
    if isinstance(value, np.timedelta64):
        return duration_text(value / np.timedelta64(1, "s")) if not np.isnat(value) else None
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist(), depth + 1)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):
        return duration_text(value.total_seconds())
    if isinstance(value, Enum):
        return plain(value.value, depth + 1)
    if isinstance(value, Decimal | Real):
        return _number(value)
    if isinstance(value, str | UUID):
        return str(value)
    if hasattr(value, "start_time"):  # a pandas Period
        return plain(value.start_time, depth + 1)
    if hasattr(value, "items"):
        return {_text(plain(name, depth + 1)): plain(v, depth + 1) for name, v in value.items()}
    if hasattr(value, "to_list"):  # a polars Series
        value = value.to_list()
    return [plain(item, depth + 1) for item in value] if isinstance(value, list | tuple) else value


def plain_sets(served: Any) -> Any:
    """A `Prediction`, its sets, or their JSON as the input field `served` has them."""
    return (
        None
        if served is None
        else msgspec.json.decode(msgspec.json.encode(served, enc_hook=_plain_or_text))
    )


def _plain_or_text(value: Any) -> Any:
    return str(value) if (found := plain(value)) is value else found


def plain_name(value: Any) -> Any:
    """A key, id or variant as a table would give it. Text stays as it is."""
    if type(value) is str or value is None:
        return value
    if isinstance(value, tuple | list):
        return values.joined(map(plain_name, value), "each part")
    if isinstance(value, np.float32):
        # Or 0.1 would gain the digits 0.10000000149.
        value = value if value.is_integer() else float(str(value))
    elif isinstance(value, Decimal) and value.is_finite() and value.adjusted() < MAX_NAME_LENGTH:
        value = int(value) if value == int(value) else value
    if isinstance(value, date | np.datetime64) and value != value:  # NaT
        return None
    name = plain(value)
    if type(name) is int and not -(2**63) <= name < 2**64:
        return str(name) if name.bit_length() < 4 * MAX_NAME_LENGTH else math.inf
    return spelling(str(name)) if type(name) in (str, bool) else name


def _number(value: Any) -> float | int:
    """Whole numbers stay whole, since a float would round an id."""
    try:
        return int(value) if abs(value) < 2**63 and value == int(value) else float(value)
    except (ArithmeticError, ValueError):
        return math.nan


def _text(name: Any) -> str:
    return str(name).lower() if isinstance(name, bool) else str(name)
