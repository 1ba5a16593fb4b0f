"""Minimises the Huber loss of a linear model over a ball."""

import math
from contextlib import suppress

import numpy as np

from ocp_stream.conformal.arrays import Floats
from ocp_stream.conformal.full.roots import Probe, narrow

TIE_BREAK = 1e-6
"""The weight of |theta|^2 / 2 in the loss, which makes the minimiser unique."""

_MAX_STEPS = 200
_LEAST_SHARE = 1e-12


def minimise(z: Floats, y: Floats, delta: float, radius: float, start: Floats) -> Floats:
    """The theta with |theta| <= radius and the least loss, by Newton's method from `start`.

    The loss is quadratic while no residual crosses +-delta. So a full step that leaves each
    residual on its side has found the minimiser itself; any other step gets a line search.
    """
    theta = start
    for _ in range(_MAX_STEPS):
        residuals = y - z @ theta
        sides = _sides(residuals, delta)
        inner = z[sides == 0]
        hessian = inner.T @ inner
        hessian.flat[:: len(theta) + 1] += TIE_BREAK
        target = _minimise_quadratic(hessian, np.where(sides, sides * delta, y) @ z, radius)
        step = target - theta
        moves = z @ step
        if (_sides(residuals - moves, delta) == sides).all():
            return target
        share = _best_share(residuals, moves, theta, step, delta)
        # Rounding has had the last word, as with raw features of wildly unlike sizes.
        if share <= _LEAST_SHARE or share**2 * (step @ step) <= 1e-26 * (theta @ theta):
            break
        theta = theta + share * step
    return theta


def _sides(residuals: Floats, delta: float) -> Floats:
    return np.subtract(residuals > delta, residuals < -delta, dtype=float)


def _best_share(
    residuals: Floats, moves: Floats, theta: Floats, step: Floats, delta: float
) -> float:
    """The share of the step, from 0 to 1, after which the loss is least."""
    along, length = float(theta @ step), float(step @ step)

    def slope(share: float) -> float:
        pull = (residuals - share * moves).clip(-delta, delta)
        return TIE_BREAK * (along + share * length) - float(pull @ moves)

    end = Probe(1.0, slope(1.0))
    if end.value <= 0:
        return 1.0
    start = Probe(0.0, slope(0.0))
    return narrow(slope, start, end, _LEAST_SHARE) if start.value < 0 else 0.0


def _minimise_quadratic(hessian: Floats, pull: Floats, radius: float) -> Floats:
    """The least theta' H theta / 2 - pull . theta within the ball."""
    with suppress(np.linalg.LinAlgError):
        free = np.asarray(np.linalg.solve(hessian, pull), dtype=float)
        if np.abs(free).max(initial=0) <= radius and free @ free <= radius * radius:
            return free
    curvatures, axes = np.linalg.eigh(hessian)
    curvatures, pull = np.maximum(curvatures, TIE_BREAK), pull @ axes
    # Newton's method on 1 / |theta| as a function of the multiplier (More and Sorensen).
    for _ in range(_MAX_STEPS):
        theta = pull / curvatures
        norm = math.hypot(*theta)
        if norm <= radius * (1 + 1e-14):
            break
        curvatures = curvatures + (norm / radius - 1) / np.sum((theta / norm) ** 2 / curvatures)
    inside: Floats = axes @ theta * (radius / max(norm, radius))
    return inside
