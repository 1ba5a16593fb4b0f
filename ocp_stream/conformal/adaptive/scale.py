"""The present size of the errors, whether it holds still, wanders or jumps."""

from typing import Any

_HORIZONS = (4, 16, 64, 256, 8192)
# At each label, the best horizon changes to any other with the chance _SWITCH, and to the next
# longer one with the chance _AGEING / horizon. Both are applied once in _MIX_EVERY labels.
_SWITCH = 2e-4
_AGEING = 0.04
_MIX_EVERY = 8
_SHARED = _SWITCH * _MIX_EVERY / len(_HORIZONS)
# A size is cut to this many times the scale, either way, so that no likelihood underflows.
_EXTREME = 1e3


class _MovingScale:
    __slots__ = ("ageing", "rate", "scale", "weight")

    def __init__(self, horizon: int, rate: float, scale: float, weight: float) -> None:
        self.ageing = _AGEING * _MIX_EVERY / horizon
        self.rate = rate
        self.scale = scale
        self.weight = weight


class Scale:
    """A mixture of moving estimates of scale, one a horizon, weighted by their likelihood.

    The likelihood is Student's t with 7 degrees of freedom. An estimate that follows its gradient
    is nearly as steady as a variance on normal errors, and no outlier moves it far. `value` is 0
    until the first size.
    """

    __slots__ = ("_count", "_experts", "value")

    def __init__(self) -> None:
        self.value = 0.0
        self._count = 0
        self._experts: list[_MovingScale] = []

    def learn(self, size: float) -> None:
        """Learn one size above 0."""
        value = self.value
        if not value:
            self._experts = [_MovingScale(horizon, 0.0, size, 1.0) for horizon in _HORIZONS]
        elif size > value * _EXTREME:
            size = value * _EXTREME
        elif size * _EXTREME < value:
            size = value / _EXTREME
        total = mixed = 0.0
        for expert in self._experts:
            scale = expert.scale
            ratio = size / scale
            fit = 7.0 / (7.0 + ratio * ratio)
            square = fit * fit
            expert.weight = weight = expert.weight * ratio * square * square
            expert.scale = scale = scale + scale * expert.rate * (7.0 - 8.0 * fit)
            total += weight
            mixed += weight * scale
        self.value = mixed / total
        self._count = count = self._count + 1
        if count < _MIX_EVERY or not count % _MIX_EVERY:
            self._mix(total)

    def _mix(self, total: float) -> None:
        """Move weight between the horizons, and the estimate with it.

        So after a jump the long horizons start again from what the short ones have found, and
        don't have to wait until their old errors have faded.
        """
        shared_scale = _SHARED * self.value
        arriving = arriving_scale = 0.0
        for expert in self._experts:
            weight, scale = expert.weight / total, expert.scale
            leaving = weight * expert.ageing
            kept = weight - leaving
            expert.weight = weight = kept + _SHARED + arriving
            expert.scale = (kept * scale + shared_scale + arriving * arriving_scale) / weight
            arriving, arriving_scale = leaving, scale
        if self._count <= _HORIZONS[-1]:
            for expert, horizon in zip(self._experts, _HORIZONS, strict=True):
                expert.rate = 0.5 / (horizon if horizon <= self._count else self._count + 1)

    def state(self) -> Any:
        return [self.value, self._count, [[e.rate, e.scale, e.weight] for e in self._experts]]

    def load(self, state: Any) -> None:
        self.value, self._count, experts = state
        self._experts = [
            _MovingScale(h, *each) for h, each in zip(_HORIZONS, experts, strict=False)
        ]
