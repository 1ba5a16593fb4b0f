"""What the errors of all keys did lately. It follows a change that they share within 100 labels.

The *common scale* multiplies the reach of every band. Let z be a label's score against a band as
it would be issued now, with the present scale and its key's present spread. Then

    log scale += (min(|z| / 0.49, 3) - 1 - log scale / 4) / 32

where 0.49 is the mean |z| of normal errors in a 90% band. As a late label is not judged by the band
that it was issued with, a change that has been followed is not corrected a second time.

The n-th label in a row from one key counts 1 / n, and from the fifth on nothing, since it says
little of the other keys.
"""

from collections.abc import Iterable
from math import exp
from struct import Struct
from typing import Any

PULSE_INPUTS = 4
"""Means of the keys' surprises and of |surprise| - 1, over about 32 labels, then over 256."""

_PACKED = Struct(f"<{PULSE_INPUTS + 1}d")
STILL = _PACKED.pack(0.0, 0.0, 0.0, 0.0, 1.0)

_MEAN_SCORE, _MOST_SCORE = 0.49, 3.0
# A mean of 32 scores is good to about a tenth.
_MEMORY = 32.0
# The scale drifts back to 1: a lasting change is taken over by the keys' own spreads.
_DRIFT_BACK = 0.25
# So one key's burst moves the scale by at most an eighth.
_LONGEST_RUN = 4


class Pulse:
    __slots__ = ("_key", "_log_scale", "_means", "_run", "scale")

    def __init__(self) -> None:
        self._means: tuple[float, ...] = (0.0,) * PULSE_INPUTS
        self._log_scale, self.scale = 0.0, 1.0
        # The key of the last label, and how many of its labels came in a row.
        self._key, self._run = "", 0

    def learn(self, labels: Iterable[tuple[str, float, float, float]]) -> list[float]:
        """Each label is its key, its surprise, its score, and its key's growth over its scale.

        The score is NaN if it says nothing of the scale. Returns how much each label's band has
        grown since it was issued.
        """
        bias, spread, slow_bias, slow_spread = self._means
        last_key, run, log_scale, scale = self._key, self._run, self._log_scale, self.scale
        grown = []
        for key, surprise, score, growth in labels:
            last_key, run = key, run + 1 if key == last_key else 1
            weight = 1 / run if run <= _LONGEST_RUN else 0.0
            surprise, excess = weight * surprise, weight * (abs(surprise) - 1.0)
            bias += (surprise - bias) / 32
            spread += (excess - spread) / 32
            slow_bias += (surprise - slow_bias) / 256
            slow_spread += (excess - slow_spread) / 256
            if score == score:
                growth *= scale
                size = abs(score) / (growth * _MEAN_SCORE)
                pull = weight * ((size if size < _MOST_SCORE else _MOST_SCORE) - 1.0)
            else:
                growth, pull = 1.0, 0.0
            log_scale += (pull - _DRIFT_BACK * log_scale) / _MEMORY
            scale = exp(log_scale)
            grown.append(growth)
        self._means = bias, spread, slow_bias, slow_spread
        self._key, self._run, self._log_scale, self.scale = last_key, run, log_scale, scale
        return grown

    def packed(self) -> bytes:
        """The experts' inputs, then the common scale."""
        return _PACKED.pack(*self._means, self.scale)

    def state(self) -> Any:
        return [list(self._means), self._log_scale, self._key, self._run]

    def load(self, state: Any) -> None:
        means, self._log_scale, self._key, self._run = state
        self._means, self.scale = tuple(means), exp(self._log_scale)
