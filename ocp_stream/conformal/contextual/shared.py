"""All that the keys of an engine share. It issues sets, and learns labels a block at a time.

Between two blocks it stands still, so any number of rows can be answered at once, and each gets
what it would get alone. A label is learnt with the *record* of how its sets were made.

Labels can come a thousand at an instant, and then tell of one day only. So every memory is also
counted in *delays*: the labels that usually come while a prediction waits for its own.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.contextual.context import LIMIT, SCOPES, YOUNG, Requests, context
from ocp_stream.conformal.contextual.experts import EXPERTS, Experts
from ocp_stream.conformal.contextual.levels import Levels
from ocp_stream.conformal.contextual.mixture import Mixture, fifths
from ocp_stream.conformal.contextual.sample import Floats
from ocp_stream.conformal.contextual.ties import Ties
from ocp_stream.conformal.contextual.typical import MAX_FEATURES, RowFeatures, Typical
from ocp_stream.conformal.sets import Support

LONGEST_BLOCK = 256
"""A block is a 32nd of the labels so far, up to this. Shorter ones cost time and gain little."""
_GROWTH = 32

# Of the model: enough labels for some 200 in each tail, and enough delays for several seasons.
_MEMORY, _MEMORY_DELAYS = 4096, 40
_STRETCH_DELAYS = 10
# The first expert knows nothing of the key, and is heard only within this factor of its unit.
_MOST_DISAGREEMENT = 4.0

Records = NDArray[Any]
FORECAST = np.dtype(
    [
        ("labels", "<f8"),  # that all keys had had
        ("anchor", "<f8"),
        ("size", "<f8"),
        ("age", "u1"),  # the key's labels, up to YOUNG
        ("fifth", "u1"),
        ("units", "<f8", YOUNG + 1),  # at each age; 0 before the first label of any key
        ("bands", "<f4", (EXPERTS + 1, 3)),  # of each expert, then mixed
        ("inputs", "<f2", len(SCOPES)),
    ]
)
ENDS = np.dtype([("set", "<f8", 2), ("quantiles", "<f8", 2)])
"""At one alpha: the ends that were issued, and where the conformal quantiles alone put them."""


class Shared:
    def __init__(self, alphas: Sequence[float], side: str, support: Support) -> None:
        self.record = np.dtype([("forecast", FORECAST), ("ends", ENDS, (len(alphas),))])
        self.labels, self._delay = 0, 0.0
        self.levels = Levels(np.array(alphas), side)
        self._narrowest_first, self._support = np.argsort(alphas)[::-1], support
        self._typical, self._mixture, self._ties = Typical(), Mixture(), Ties(np.array(alphas))
        self._experts = Experts(np.r_[SCOPES, np.zeros(2 + MAX_FEATURES)])

    @property
    def block(self) -> int:
        """How many labels `learn` takes next."""
        return min(1 + self.labels // _GROWTH, LONGEST_BLOCK)

    def issue(self, requests: Requests) -> Records:
        forecast = self._forecast(requests)
        ages, rows = forecast["age"], np.arange(len(forecast))
        scores = np.empty((2, YOUNG + 1, len(self._narrowest_first)))
        for age in set(ages.tolist()):
            scores[:, age] = self.levels.quantiles(age)
        scores, anchor = scores[:, ages], requests.anchor[:, None]
        centre, below, above = _bands_by_age(forecast)[:, rows, ages, None]
        with np.errstate(invalid="ignore"):
            plain = anchor + (centre + scores * np.where(scores < 0, below, above))
        plain = np.where(np.isinf(scores), scores, plain)
        unit, negatives = forecast["units"][rows, ages, None], requests.past["negatives"][:, None]
        ends = self._ties.respected(plain, anchor, unit, negatives)
        if len(order := self._narrowest_first) > 1:
            ends[0][:, order] = np.minimum.accumulate(ends[0][:, order], axis=1)
            ends[1][:, order] = np.maximum.accumulate(ends[1][:, order], axis=1)
        # A set that lies wholly beyond the support becomes its nearest point.
        ends = np.where(np.isinf(ends), ends, ends.clip(*self._support))
        records = np.empty(len(forecast), self.record)
        records["forecast"] = forecast
        records["ends"]["set"] = ends.transpose(1, 2, 0)
        records["ends"]["quantiles"] = plain.transpose(1, 2, 0)
        return records

    @property
    def delay(self) -> float:
        return self._delay

    def spreads(self, requests: Requests, records: Records, tail: float) -> Floats:
        """The fields of a `Spread` for each row that was just issued, for quantiles and paths."""
        floors = self._ties.floors(requests.anchor, requests.past["negatives"], tail)
        return np.column_stack([*band(records), floors])

    def _forecast(self, requests: Requests) -> Records:
        forecast = np.zeros(len(requests.anchor), FORECAST)
        for name in ("labels", "anchor", "size"):
            forecast[name] = getattr(requests, name)
        if self._typical.guess is not None:
            forecast["age"] = np.minimum(requests.past["labels"], YOUNG)
            forecast["units"], forecast["inputs"] = context(requests, self._typical.guess)
            inputs = self._inputs(forecast, requests.features)
            forecast["bands"][:, :EXPERTS] = self._experts.bands(inputs)
            fifth = fifths(requests.anchor, self._typical.anchor_deciles)
            forecast["bands"][:, EXPERTS] = self._mixture.mixed(_in_one_unit(forecast), fifth)
            forecast["fifth"] = np.rint(fifth)
        return forecast

    def _inputs(self, forecast: Records, features: Sequence[RowFeatures]) -> Floats:
        given = self._typical.standardised(forecast["anchor"], features)
        return np.hstack([forecast["inputs"], given.clip(-LIMIT, LIMIT)])

    def learn(self, records: Records, labels: Floats, features: Sequence[RowFeatures]) -> None:
        """Learn one block. A label beyond the support counts as one on its edge."""
        forecast, count = records["forecast"], len(labels)
        # The median. A record from another engine, after a repartition, may seem to be early.
        waited = np.sort(self.labels + np.arange(count) - forecast["labels"]).item(count // 2)
        self.labels += count
        self._delay += count / min(self.labels, _MEMORY / 4) * (max(waited, 0) - self._delay)
        memory = max(_MEMORY, _MEMORY_DELAYS * self._delay)
        fade = count / min(self.labels, memory)

        labels = labels.clip(*self._support)
        errors = labels - forecast["anchor"]
        rows = np.column_stack([errors, forecast["size"], forecast["anchor"]])
        self._typical.learn(rows, features, self.labels, memory)
        self._ties.learn(labels, forecast["anchor"], fade)
        forecast = self._completed(forecast, features)

        centre, below, above = _bands_by_age(forecast)
        residuals = errors[:, None] - centre
        scores = residuals / np.where(residuals < 0, below, above)
        missed, beyond = (~_holds(records["ends"][name], labels) for name in ("set", "quantiles"))
        ages = forecast["age"]
        self.levels.learn(scores, ages, missed, beyond & ~missed, self.labels, self._delay)

        targets = errors[:, None] / forecast["units"][:, [0] + [YOUNG] * (EXPERTS - 1)]
        self._mixture.learn_losses(_in_one_unit(forecast), targets[:, -1], fade)
        self._mixture.learn_misses(
            forecast["fifth"],
            missed.mean(axis=1) * (ages == YOUNG),
            max(_MEMORY, _STRETCH_DELAYS * self._delay),
        )
        self._experts.learn(self._inputs(forecast, features), targets, self.labels, memory)

    def _completed(self, forecast: Records, features: Sequence[RowFeatures]) -> Records:
        """Rows from before the first label had no forecast. They get that of a new key now."""
        if blind := np.flatnonzero(forecast["units"][:, 0] == 0).tolist():
            forecast, given = forecast.copy(), [features[place] for place in blind]
            anchor, size = forecast["anchor"][blind], forecast["size"][blind]
            forecast[blind] = self._forecast(Requests.of_new_keys(anchor, size, given))
        return forecast

    def state(self) -> Any:
        parts = (self._typical, self._experts, self._mixture, self._ties, self.levels)
        return [self.labels, self._delay, *(part.state() for part in parts)]

    def load(self, state: Any, places: Sequence[int | None] | None = None) -> None:
        """With `places`, the state had other alphas."""
        self.labels, self._delay, typical, experts, mixture, ties, levels = state
        self._typical.load(typical)
        self._experts.load(experts)
        self._mixture.load(mixture)
        self._ties.load(ties)
        self.levels.load(levels, places)


def band(records: Records) -> tuple[Floats, Floats, Floats]:
    """Each row's centre, and its reach below and above that, in the label's units.

    Both reaches are 0 for a row that was issued before the first label of any key.
    """
    forecast = records["forecast"]
    centre, below, above = _bands_by_age(forecast)[:, np.arange(len(forecast)), forecast["age"]]
    return forecast["anchor"] + centre, below, above


def _holds(ends: Floats, labels: Floats) -> NDArray[np.bool_]:
    return (ends[..., 0] <= labels[:, None]) & (labels[:, None] <= ends[..., 1])


def _in_one_unit(forecast: Records) -> Floats:
    """The experts' bands in the unit of an older key. The first expert's is that of a new one."""
    bands: Floats = forecast["bands"][:, :EXPERTS].astype(float)
    ratio = forecast["units"][:, :1] / forecast["units"][:, YOUNG:]
    bands[:, 0] *= ratio.clip(1 / _MOST_DISAGREEMENT, _MOST_DISAGREEMENT)
    return bands


def _bands_by_age(forecast: Records) -> Floats:
    """The centres and the two reaches, in the label's units, for each row at each age of its key.

    A young key gets the first expert's band. As every row has one for every age, the sets of young
    keys are calibrated on today's labels, however long ago a key was last new.
    """
    bands = forecast["bands"][:, [0] * YOUNG + [EXPERTS]].transpose(2, 0, 1)
    return np.asarray(bands * forecast["units"])
