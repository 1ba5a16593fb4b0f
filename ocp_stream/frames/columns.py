"""Sets as the columns that `--output` and `predict_many` add, and outcomes as a frame."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, get_args

import numpy as np
import polars as pl

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.scores import LabelKind
from ocp_stream.conformal.sets import Kind, PredictionSet
from ocp_stream.engine.events import Drift, Event, Outcome, PathOutcome, Shift
from ocp_stream.engine.methods.registry import needs
from ocp_stream.engine.settings import MethodSettings
from ocp_stream.tables.table import Ints

KINDS = pl.Enum(get_args(Kind))


def set_columns(
    label: LabelKind,
    kind: pl.Series,
    lower: Floats,
    upper: Floats,
    members: Mapping[int, Any],
    covered: pl.Series,
) -> Iterator[pl.Series]:
    """The sets at one alpha. `members` has the classes, or the pieces of a union, by position."""
    if label == "number":
        yield from (bound_column("lower", lower), bound_column("upper", upper))
    if label == "score":
        yield bound_column("threshold", upper)
    if label == "class":
        classes = [list(members.get(position, ())) for position in range(len(kind))]
        yield pl.Series("classes", classes, dtype=pl.List(pl.String))
    elif members:
        pieces = [members.get(position) for position in range(len(kind))]
        yield pl.Series("intervals", pieces, dtype=pl.List(pl.List(pl.Float64)))
    yield kind.cast(KINDS).alias("kind")
    yield covered.alias("covered")


def bound_column(name: str, values: Floats) -> pl.Series:
    return pl.Series(name, np.where(np.isfinite(values), values, np.nan), nan_to_null=True)


def alpha_suffix(alpha: float, alphas: Sequence[float]) -> str:
    return f"_{alpha!r}" if len(alphas) > 1 else ""


def issued_columns(
    settings: MethodSettings, issued: Sequence[Sequence[PredictionSet]]
) -> list[pl.Series]:
    """A row for each prediction, from its set at each alpha. No label is known yet."""
    columns, label = [], needs(settings).label
    for level, alpha in enumerate(settings.alphas):
        sets = [own[level] for own in issued]
        members = {
            position: own
            for position, each in enumerate(sets)
            if (own := each.intervals or each.classes)
        }
        of_alpha = set_columns(
            label,
            pl.Series([each.kind for each in sets], dtype=KINDS),
            np.array([each.lower for each in sets], dtype=float),
            np.array([each.upper for each in sets], dtype=float),
            members,
            pl.Series(dtype=pl.Boolean).extend_constant(None, len(sets)),
        )
        columns += [c.alias(c.name + alpha_suffix(alpha, settings.alphas)) for c in of_alpha]
    return columns


def at_rows(columns: Sequence[pl.Series], number: Ints, height: int) -> list[pl.Series]:
    """The columns with entry i in row `number[i]`, and null in all other rows."""
    place = np.full(height, np.nan)
    place[number] = np.arange(len(number))
    index = pl.Series(place, nan_to_null=True).cast(pl.Int64)
    return [column.gather(index) for column in columns]


def renamed_apart(added: list[pl.Series], taken: Collection[object]) -> list[pl.Series]:
    prefix = ""
    while any(prefix + column.name in taken for column in added):
        prefix += "ocp_"
    return [column.alias(prefix + column.name) for column in added]


def outcome_frame(settings: MethodSettings, events: Sequence[Event]) -> pl.DataFrame:
    """A row for each outcome, with the drift, shift and path outcome that its label raised."""
    outcomes: list[Outcome] = []
    drifts: dict[float, dict[int, str]] = {alpha: {} for alpha in settings.alphas}
    shifts: dict[int, str] = {}
    paths: dict[int, PathOutcome] = {}
    for event in events:
        if type(event) is Outcome:
            outcomes.append(event)
        elif type(event) is Drift and event.alpha in drifts:
            drifts[event.alpha][len(outcomes) - 1] = event.direction
        elif type(event) is Shift:
            shifts.setdefault(len(outcomes) - 1, event.change)
        elif type(event) is PathOutcome:
            paths[len(outcomes) - 1] = event

    def sparse(values: dict[int, str]) -> pl.Series:
        return pl.Series(list(map(values.get, range(len(outcomes)))), dtype=pl.String)

    ids = [outcome.id for outcome in outcomes]
    whole = all(type(id) is int and id < 2**63 for id in ids)
    label_type = pl.String if needs(settings).label == "class" else pl.Float64
    columns = {
        "key": pl.Series([outcome.key for outcome in outcomes], dtype=pl.String),
        "id": pl.Series(ids, dtype=pl.Int64) if whole else pl.Series(list(map(str, ids))),
        "variant": pl.Series([outcome.variant for outcome in outcomes], dtype=pl.String),
        "time": pl.Series([outcome.time for outcome in outcomes], dtype=pl.Datetime("us", "UTC")),
        "label": pl.Series([outcome.label for outcome in outcomes], dtype=label_type),
    }
    for alpha in settings.alphas:
        suffix = alpha_suffix(alpha, settings.alphas)
        columns["covered" + suffix] = covered_column(outcomes, alpha)
        columns["drift" + suffix] = sparse(drifts[alpha])
    if settings.shifts:
        columns["shift"] = sparse(shifts)
    for end in ("lower", "upper") if settings.quantiles else ():
        ranks = [outcome.rank and getattr(outcome.rank, end) for outcome in outcomes]
        columns[f"rank_{end}"] = pl.Series(ranks, dtype=pl.Float64)
    if settings.path_length:
        columns |= _path_outcomes(settings.alphas, list(map(paths.get, range(len(outcomes)))))
    return pl.DataFrame(columns)


def _path_outcomes(alphas: Sequence[float], paths: list[PathOutcome | None]) -> dict[str, Any]:
    columns = {"total": pl.Series([path and path.total for path in paths], dtype=pl.Float64)}
    fared = [{each.alpha: each for each in path.results} if path else {} for path in paths]
    for alpha in alphas:
        for name in ("band_covered", "total_covered"):
            values = [getattr(results.get(alpha), name, None) for results in fared]
            columns[name + alpha_suffix(alpha, alphas)] = pl.Series(values, dtype=pl.Boolean)
    return columns


def covered_column(outcomes: Sequence[Outcome], alpha: float) -> pl.Series:
    """Null where the set was issued before this alpha was added."""
    verdicts = {
        results: next((result.covered for result in results if result.alpha == alpha), None)
        for results in {outcome.results for outcome in outcomes}
    }
    return pl.Series([verdicts[outcome.results] for outcome in outcomes], dtype=pl.Boolean)
