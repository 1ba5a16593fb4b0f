"""How a row's sets were made. A pending prediction keeps its *record*, to learn its label with."""

from collections.abc import Sequence
from functools import cache
from itertools import chain
from math import inf
from struct import Struct, pack
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.contextual.context import SCOPES, YOUNG
from ocp_stream.conformal.contextual.elementwise import Value
from ocp_stream.conformal.contextual.experts import EXPERTS, Band
from ocp_stream.conformal.contextual.requests import Rows

Records = NDArray[Any]

_FORECAST: list[Any] = [
    ("scale", "<f8"),  # the common scale
    ("labels", "<f8"),  # that the shared state had heard
    ("anchor", "<f8"),
    ("size", "<f8"),
    ("age", "u1"),  # the key's labels, up to YOUNG
    ("fifth", "u1"),
    ("units", "<f8", YOUNG + 1),  # at each age; 0 before the first label of any key
    ("bands", "<f4", (EXPERTS + 1, 3)),  # of each expert, then mixed
    ("inputs", "<f2", len(SCOPES)),
]
_FORECAST_BYTES = np.dtype(_FORECAST).itemsize
_HEAD = Struct(f"<4d2B{YOUNG + 1}d{3 * (EXPERTS + 1)}f")

ISSUED, PLAIN = 0, 1
"""At each alpha, `ends` has the set as issued, and where the conformal quantiles alone put it."""

_WHOLE_LINE = np.array([[-inf, inf]] * 2, "<f8").tobytes()
_EXPERT_BY_AGE = np.array([0] * YOUNG + [EXPERTS])


@cache
def record_type(alphas: int) -> np.dtype[Any]:
    return np.dtype([*_FORECAST, ("ends", "<f8", (alphas, 2, 2))])


class Forecast(NamedTuple):
    """What the model says of one row or many. `unit` and `band` are those at the key's own age."""

    age: Value
    fifth: Value
    units: list[Value]
    bands: list[Band]
    inputs: Floats
    unit: Value
    band: Band


def packed_one(row: Rows, forecast: Forecast, ends: list[float]) -> bytes:
    """`ends` are in the order of the record."""
    age, fifth, units, bands, inputs, _, _ = forecast
    numbers = row.scale, row.labels, row.anchor, row.size, int(age), int(fifth + 0.5)
    head = _HEAD.pack(*numbers, *units, *chain(*bands))
    return head + inputs.astype("<f2").tobytes() + pack(f"<{len(ends)}d", *ends)


def packed_many(rows: Rows, forecast: Forecast, ends: list[Floats]) -> list[bytes]:
    records = np.empty(len(rows.anchor), record_type(len(ends) // 4))
    for name in ("scale", "labels", "anchor", "size"):
        records[name] = getattr(rows, name)
    put_forecast(records, forecast)
    records["ends"] = np.array(ends).T.reshape(len(records), -1, 2, 2)
    packed: list[bytes] = records.view(f"V{records.itemsize}").tolist()
    return packed


def put_forecast(records: Records, forecast: Forecast) -> None:
    records["age"], records["fifth"] = forecast.age, forecast.fifth + 0.5
    records["units"], records["inputs"] = np.array(forecast.units).T, forecast.inputs
    records["bands"] = np.array(forecast.bands).transpose(2, 0, 1)


def with_alphas(record: bytes, places: Sequence[int | None]) -> bytes:
    """The record under another list of alphas. A new alpha had no set, and so has no miss."""
    ends, size = record[_FORECAST_BYTES:], len(_WHOLE_LINE)
    kept = [_WHOLE_LINE if at is None else ends[at * size : (at + 1) * size] for at in places]
    return record[:_FORECAST_BYTES] + b"".join(kept)


def misses(records: Records, labels: Floats, kind: int) -> NDArray[np.bool_]:
    """A row for each label, and a column for each alpha."""
    ends, labels = records["ends"][:, :, kind], labels[:, None]
    return np.asarray((labels < ends[..., 0]) | (ends[..., 1] < labels))


def bands_by_age(records: Records) -> Floats:
    """The error's centre and two reaches, in the label's units, for each row at each age.

    A young key gets the first expert's band. As every row has one for every age, the sets of young
    keys are calibrated on today's labels, however long ago a key was last new.
    """
    bands: Floats = records["bands"].transpose(2, 0, 1)[..., _EXPERT_BY_AGE] * records["units"]
    bands[1:] *= records["scale"][:, None]
    return bands


def own_band(records: Records) -> Floats:
    """As `bands_by_age`, at the age of each row's key. It is 0 before any key has a label."""
    rows, ages = np.arange(len(records)), records["age"]
    band: Floats = records["bands"][rows, _EXPERT_BY_AGE[ages]].T * records["units"][rows, ages]
    band[1:] *= records["scale"]
    return band
