"""Root finding for many equations at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ptstats._methods.core._arrays import Array, Interval, critical_value

# A function of trial values, and of the positions of the equations they belong to.
Equations = Callable[[Array, Array], Array]

# No ratio of real counts is near exp(250), and its square is still a float.
LOG_RATIO_BOUNDS = (-250.0, 250.0)
UNBOUNDED = (-np.inf, np.inf)
_GROWTH = 3.0
_TOLERANCE = 1e-13
_MOST_EXPANSIONS = 100


def _refine(equations: Equations, ends: Array, index: Array) -> Any:
    """Close in on roots that lie between ``ends``, which is shaped (2, equations).

    One equation alone goes to Brent's method, since the batch solver's overhead would dwarf it.
    """
    from scipy.optimize import brentq, elementwise  # slow to import

    if len(index) > 1:
        tolerances = {"xatol": _TOLERANCE, "fatol": _TOLERANCE}
        return elementwise.find_root(
            equations, tuple(ends), args=(index,), tolerances=tolerances
        ).x

    def one(value: float) -> float:
        residual = equations(np.array([value]), index)[0]
        return 0.0 if abs(residual) < _TOLERANCE else residual

    return brentq(one, *ends[:, 0], xtol=_TOLERANCE, maxiter=500)


def solve_decreasing(
    equations: Equations, guess: Array, step: Array, bounds: tuple[float, float]
) -> Array:
    """Find where each function falls through 0, searching outwards from a guess.

    ``guess``, ``step`` and the roots have an entry for each equation. ``step`` is the expected
    distance to the root and sets the tolerance, so that the unit of time does not matter. A
    guess of NaN gives NaN, and a function that does not cross inside the bounds gives an
    infinite root.
    """

    # The search counts in steps from the guess.
    def at(steps: Array, index: Array) -> Array:
        index = index.astype(np.intp)
        return equations(np.clip(guess[index] + step[index] * steps, *bounds), index)

    root = np.full(guess.shape, np.nan)
    index = np.flatnonzero(np.isfinite(guess))
    if not index.size:
        return root
    # A decreasing function that is still positive has its root further up.
    direction = np.sign(at(np.zeros(index.size), index))
    root[index[direction == 0]] = guess[index[direction == 0]]
    index, direction = index[np.abs(direction) == 1], direction[np.abs(direction) == 1]

    edge = np.where(direction > 0, bounds[1], bounds[0])
    room = np.abs(edge - guess[index]) / step[index]
    near, far = np.zeros(index.size), np.minimum(1, room)
    crossed, pending = np.zeros(index.size, bool), np.arange(index.size)
    # Go ever further from the guess until the sign changes. That brackets the root, and only
    # the equations that are still pending are evaluated.
    for _ in range(_MOST_EXPANSIONS):
        if not pending.size:
            break
        sign = direction[pending]
        crossed[pending] = sign * at(sign * far[pending], index[pending]) <= 0
        pending = pending[~crossed[pending] & (far[pending] < room[pending])]
        near[pending] = far[pending]
        far[pending] = np.minimum(_GROWTH * far[pending], room[pending])
    root[index] = np.where(far >= room, direction * np.inf, np.nan)

    if crossed.any():
        index = index[crossed]
        ends = np.sort(direction[crossed] * np.stack([near, far])[:, crossed], axis=0)
        steps = _refine(at, ends, index)
        root[index] = np.clip(guess[index] + step[index] * steps, *bounds)
    return root


def z_score(score: Array, variance: Array) -> Array:
    """Give score / sqrt(variance) for a solver: finite, and 0 where it is 0/0."""
    return score / np.sqrt(np.maximum(variance, np.finfo(float).tiny))


def z_equations(z: Equations, target: float = 0.0) -> Equations:
    """Give equations whose roots are where ``z`` equals a target.

    z can grow exponentially far from the estimate. arcsinh keeps the root and makes the
    function nearly straight, so that the solver interpolates well.
    """
    straight_target = np.arcsinh(target)
    return lambda value, index: np.arcsinh(z(value, index)) - straight_target


def invert_z(
    z: Equations, point: Array, scale: Array, alpha: float, bounds: tuple[float, float]
) -> Interval:
    """Find the values on each side of the estimates at which |z| is critical.

    ``z`` gives the statistic for trial values of the effect, and falls as they rise. ``point``
    has each estimate, and ``scale`` its rough standard error. An infinite estimate is its own
    limit on that side, and an undefined one excludes nothing. If z is not monotone there can
    be several crossings; the one taken agrees with the test of no effect.
    """
    critical = critical_value(alpha)
    # A little past the Wald limit, so that the first step usually brackets the root.
    step = 1.2 * critical * scale
    guess = np.where(np.isfinite(point), point, 0.0)
    at_null = z(np.zeros(point.size), np.arange(point.size))

    def limit(side: int) -> Array:
        equations = z_equations(z, -side * critical)
        closed = side * point < np.inf
        root = solve_decreasing(equations, np.where(closed, guess, np.nan), step, bounds)
        # The limit must lie on the side of no effect that the test implies. If it does not,
        # this was another crossing, so search again from no effect.
        astray = closed & ((side * root < 0) != (side * at_null < -critical))
        again = solve_decreasing(equations, np.where(astray, 0.0, np.nan), step, bounds)
        return np.select([astray, closed], [again, root], side * np.inf)

    return limit(-1), limit(1)
