"""A row as the experts see it: a unit for its error, and inputs that are free of units.

The *anchor* is what the error is measured from, and the *size* what it may grow with: the
prediction and its magnitude, or what the score has in their place. With the guess g for that size,

    a young key's unit  = (g + the sum of its j |errors|) / (1 + j)
    an older key's unit = own ^ (2/3) g ^ (1/3), with g held within a factor of 8 of own
    own                 = the key's usual spread (size / its usual size) ^ the guess's power
"""

from functools import cache, lru_cache
from hashlib import blake2b

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.contextual.elementwise import Arithmetic, Value, Values
from ocp_stream.conformal.contextual.history import HEAD, LAGS, Past
from ocp_stream.conformal.contextual.pulse import PULSE_INPUTS
from ocp_stream.conformal.contextual.requests import CODE_LENGTH, NO_VARIANT, Rows
from ocp_stream.conformal.contextual.typical import TINY, Guess

YOUNG = 5
"""A key with fewer labels is young: its own means are not worth a regression yet."""

LIMIT = 5.0
"""Every input is cut to this, so that no row has much leverage."""

SCOPES = np.repeat([0, 1, 2], [4 + CODE_LENGTH, 27, LAGS - 2 + PULSE_INPUTS])
"""For each input, the first expert that sees it: the row, the key's means, the recent past."""

# A mean of ten errors is noisy, and the guess steadies it. A key far from the guess is believed.
_GUESS_WEIGHT, _GUESS_RANGE = 1 / 3, 8.0
# Older errors are many and mostly noise. Scaled down, they need more evidence to count.
_OLDER_WEIGHT = 0.3
# Keeps a logarithm finite until `limited` cuts it.
_TINY_RATIO = 1e-300


Context = tuple[list[Value], Value, Value, list[Values]]
"""The units that a row would have with only its key's last 0, 1, ... labels, and with all; the one
of them that applies; the key's age, up to YOUNG; and runs of inputs, in the order of `SCOPES`."""


@lru_cache(maxsize=1024)
def variant_code(variant: str | None) -> bytes:
    """Eight floats of +-1/2 for each variant, from its hash, so that no list of them is kept."""
    if variant is None:
        return NO_VARIANT
    digest = blake2b(variant.encode(errors="replace"), digest_size=CODE_LENGTH).digest()
    return np.array([0.5 if byte & 1 else -0.5 for byte in digest], "<f8").tobytes()


def context(on: Arithmetic, rows: Rows, guess: Guess) -> Context:
    exp, log, arcsinh, anchor, size = on.exp, on.log, on.arcsinh, rows.anchor, rows.size
    past, errors = Past.of(rows.history), rows.history[HEAD : HEAD + YOUNG - 1]
    labels, spread = past.labels, past.spread[1]
    known = 1.0 * (labels > 0)
    log_size = log(on.maximum(size, guess.least) / guess.size)
    total = guessed = guess.error * exp(guess.power * log_size)
    units = [guessed]
    for age, error in enumerate(errors, 1):
        total = total + abs(error)
        units.append(total / (1 + on.minimum(age, labels)))

    # A quarter of the usual size is added, or the unit would vanish where a prediction crosses 0.
    pad = past.size[1] / 4 + guess.least
    growth = [log((size + pad) / (usual + pad)) * known for usual in past.size]
    own = on.where(spread > TINY, spread * exp(guess.power * growth[1]), guessed)
    unit = own * exp(_GUESS_WEIGHT * log(on.clip(guessed / own, 1 / _GUESS_RANGE, _GUESS_RANGE)))

    last, before = past.anchors
    newest, second = errors[0] / unit, errors[1] / unit
    of_row = [
        # Its size, and how far it is from 0.
        0 * labels + 1,
        log_size / 2,
        arcsinh(anchor / guessed) / 2 - 1,
        exp(-abs(anchor) / guessed),
    ]
    of_key = [
        # The age, the spreads, and how the row differs from the usual ones.
        1 / on.sqrt(1 + labels),
        log(guessed / unit),
        arcsinh(anchor / unit) / 2 - 1,
        exp(-abs(anchor) / unit),
        past.zeros,
        *[log(each / unit + _TINY_RATIO) * known for each in past.spread],
        *growth,
        *[arcsinh((y - anchor) / unit) * known for y in (*past.level, last + errors[0], last)],
        arcsinh((last - before) / unit) * (labels > 1),
        # The bias and the last two errors. A relative error would grow as the size has.
        *[each / unit for each in past.bias],
        newest * (exp(growth[3]) - 1),
        arcsinh(abs(newest)),
        arcsinh(abs(second)),
        newest,
        second,
    ]
    # The recent past shows seasons, and the pulse shocks to all keys.
    older = on.times(rows.history[HEAD + 2 :], _OLDER_WEIGHT / unit)
    inputs = [of_row, rows.code, of_key, older, rows.pulse]
    own_unit = on.where(labels < YOUNG, units[-1], unit)
    return [*units, unit], own_unit, on.minimum(labels, YOUNG), inputs


@cache
def _limits(count: int) -> tuple[Floats, Floats]:
    most, end = np.full(count, LIMIT), len(SCOPES) - PULSE_INPUTS
    most[end - (LAGS - 2) : end] *= _OLDER_WEIGHT
    return -most, most


def limited(inputs: Floats) -> Floats:
    """The last axis has the inputs of `SCOPES`, and then those of the features."""
    least, most = _limits(inputs.shape[-1])
    return np.minimum(np.maximum(inputs, least), most)
