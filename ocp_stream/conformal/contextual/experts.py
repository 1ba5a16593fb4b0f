"""Three regressions of the error's 5%, 50% and 95% quantiles. Each sees more inputs than the last.

Each is a quantile regression network with one hidden layer, h = max(0, x A):

    centre = h b + x c,   reaches below and above = link(h B),   link(t) = 2 (t + sqrt(t^2 + 1))

Untrained, it gives 0 +- 2 units. The link is positive and grows no faster than t, so an odd row
can't get an absurd width. The loss is the pinball loss of the three quantiles, weighted by 1 over
the width so that easy rows count as much as hard ones. Adam minimises it, with a lasso penalty.

The three are held as one network, in which the weights that would connect two of them stay 0.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.contextual.elementwise import Arithmetic, Value
from ocp_stream.conformal.contextual.sample import Sample, spread_evenly

EXPERTS = 3
TAIL = 0.05

Band = tuple[Value, Value, Value]
"""The centre, the reach below it and the reach above."""

# Twice as many hidden units fit the tables no better.
_EACH = 16
_HIDDEN = EXPERTS * _EACH
_RATE, _LASSO = 0.004, 0.1
# Bands come from a moving mean of the weights. The first two experts keep what lasts, over some 60
# steps, and the third follows the moment, over 5.
_AVERAGING = (0.015, 0.015, 0.2)
# A step for so many labels. With more steps, the first few hundred labels are learnt by heart.
_LABELS_A_STEP = 8
# The most steps for a block: while there is much to learn, and later, when they only cost time.
_EARLY_STEPS, _EARLY_LABELS, _STEPS = 8, 16_384, 4
# Every step takes its share of the block, and rows of the sample up to 160.
_TILES = 5
# Rows in one product: few enough that BLAS starts no threads, which would spin and round otherwise.
_TILE = 32
# In units. They keep a stuck key's scores finite, and a target within 16 bits.
_LEAST_REACH, _LARGEST_ERROR = 0.02, 1000.0
_SEED = 0


def pinball(bands: Floats, errors: Floats) -> Floats:
    """The loss of the two outer quantiles of a `Band` of arrays."""
    centre, below, above = bands
    beyond = np.maximum(np.maximum(errors - centre - above, centre - below - errors), 0)
    loss: Floats = TAIL * (below + above) + beyond
    return loss


class Layer:
    """Weights that are 0 outside a mask, and their moving `mean`. `owners` are the columns'."""

    def __init__(self, mask: NDArray[np.bool_], owners: NDArray[Any], start: Floats) -> None:
        self._mask, self._averaging = 1.0 * mask, np.array(_AVERAGING)[owners]
        self.held = np.array([start * mask, start * mask, 0.0 * mask, 0.0 * mask])
        self.weights, self.mean = self.held[:2]

    def descend(self, gradient: Floats, steps: int) -> None:
        """The gradient is that of the first rows: those of features that never came stay put."""
        weights, mean, momentum, squares = used = self.held[:, : len(gradient)]
        gradient *= self._mask[: len(gradient)]
        momentum += 0.1 * (gradient - momentum)
        squares += max(0.01, 1 / steps) * (gradient * gradient - squares)
        weights -= _RATE * momentum / (np.sqrt(squares) + 1e-3)
        weights -= weights.clip(-_RATE * _LASSO, _RATE * _LASSO)
        mean += self._averaging * (weights - mean)
        if steps % 256 == 0:
            # What fades for long becomes a denormal number, which is slow to compute with.
            used[np.abs(used) < 1e-30] = 0.0


class Experts:
    """`scopes` has, for each input, the first expert that sees it."""

    def __init__(self, scopes: NDArray[Any]) -> None:
        each = np.arange(EXPERTS)
        hidden, outputs = each.repeat(_EACH), each.repeat(3)
        sums = np.r_[hidden, each]
        start = np.random.RandomState(_SEED).normal(size=(len(scopes), len(sums))) / 8
        start[:, _HIDDEN:] = 0.0
        # [A | c] and [b | B].
        self._first = Layer(scopes[:, None] <= sums, sums, start)
        self._second = Layer(hidden[:, None] == outputs, outputs, np.zeros(len(outputs)))
        self._sample = Sample(4096, "<f2", missing=0.0)
        self._steps = 0

    def bands(self, on: Arithmetic, inputs: Floats) -> list[Band]:
        """Each expert's band. `inputs` is one row, or has a row of the array for each."""
        # One product a row: in a product of matrices, rounding depends on the number of rows.
        sums = inputs[..., None, :] @ self._first.mean[: inputs.shape[-1]]
        out = on.values((np.maximum(sums[..., :_HIDDEN], 0.0) @ self._second.mean)[..., 0, :].T)
        linear = on.values(sums[..., 0, _HIDDEN:].T)
        return [
            (
                centre + direct,
                2 * (below + on.sqrt(below * below + 1)) + _LEAST_REACH,
                2 * (above + on.sqrt(above * above + 1)) + _LEAST_REACH,
            )
            for centre, below, above, direct in zip(
                out[::3], out[1::3], out[2::3], linear, strict=True
            )
        ]

    def learn(self, inputs: Floats, errors: Floats, labels: int, memory: float) -> None:
        """`errors` has a column for each expert, in its unit. `labels` counts these too."""
        fresh = np.hstack([errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR), inputs]).astype("<f2")
        self._sample.add(fresh, labels, memory)
        kept = self._sample.rows
        most = _EARLY_STEPS if labels < _EARLY_LABELS else _STEPS
        for step in range(steps := min(len(fresh) // _LABELS_A_STEP, most)):
            new, rows = fresh[step::steps], _TILES * _TILE
            drawn = spread_evenly(self._steps * rows, rows - len(new)) * len(kept)
            batch = np.vstack([kept[drawn.astype(int)], new], dtype=float)
            first, second = self.gradients(batch[:, EXPERTS:], batch[:, :EXPERTS])
            self._steps += 1
            self._first.descend(first, self._steps)
            self._second.descend(second, self._steps)

    def gradients(self, inputs: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """Of the summed loss, for the two layers."""
        rows, width = inputs.shape
        tiles = inputs.reshape(-1, _TILE, width)
        sums = (tiles @ self._first.weights[:width]).reshape(rows, -1)
        hidden = np.maximum(sums[:, :_HIDDEN], 0)
        out = (hidden @ self._second.weights).reshape(rows, EXPERTS, 3).T.copy()
        root = np.sqrt(out[1:] ** 2 + 1)
        link = 2 * (out[1:] + root)
        below, above = link + _LEAST_REACH
        residual, span = errors.T - out[0] - sums[:, _HIDDEN:].T, below + above
        low, high = (residual < -below) - TAIL, TAIL - (residual > above)
        # The median's kink is rounded off over a quarter of the width, for a less noisy estimate.
        middle = (-8 * residual / span).clip(-1, 1) / 2
        slopes = np.array([low + high + middle, -low, high]) * (4 / span)
        slopes[1:] *= link / root
        back = slopes.T.reshape(rows, -1)
        through = np.hstack([(back @ self._second.weights.T) * (hidden > 0), slopes[0].T])
        first = tiles.transpose(0, 2, 1) @ through.reshape(len(tiles), _TILE, -1)
        return first.sum(axis=0), hidden.T @ back

    def state(self) -> Any:
        # The weights of inputs that never came are still those of the start.
        used = self._first.held[:, : max(self._sample.rows.shape[1] - EXPERTS, 0)]
        layers = [held.astype("<f8").tobytes() for held in (used, self._second.held)]
        return [self._steps, layers, self._sample.state()]

    def load(self, state: Any) -> None:
        self._steps, layers, sample = state
        for layer, packed in zip((self._first, self._second), layers, strict=True):
            parts, _, columns = layer.held.shape
            stored = np.frombuffer(packed, "<f8")
            rows = len(stored) // (parts * columns)
            layer.held[:, :rows] = stored.reshape(parts, rows, columns)
        self._sample.load(sample)
