"""From a score to its test, and to the limits that invert the test.

z is the sum of the strata's scores over the root of its variance, at a trial value of the
effect. The limits are the values at which it is critical.

The correction for skewness is that of Gart and Nam (1988) and Laud (2017).
"""

from collections.abc import Callable

import numpy as np

from ptstats._methods.core._arrays import (
    Array,
    Interval,
    critical_value,
    divide,
    divide_or_zero,
)
from ptstats._methods.core._counts import Pairs
from ptstats._methods.core._estimate import Estimate, Tails, z_tails
from ptstats._methods.core._roots import (
    Equations,
    invert_z,
    solve_decreasing,
    z_equations,
    z_score,
)

# From pairs shaped (n, strata), values shaped (n, 1) and a number of cumulants, to each
# stratum's score, its variance, and its third cumulant if three are wanted.
Score = Callable[[Pairs, Array, int], list[Array]]

# Where to look past a corrected limit for a further crossing, in standard errors.
_PROBES = np.array([0.01, 0.03, 0.06, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2.5])


def _corrected(z: Array, skewness: Array) -> Array:
    """Correct z for skewness: solve Z + g (Z^2 - 1) = z for Z.

    ``skewness`` is g, the score's third cumulant over 6 times its variance to the power 3/2.
    Far out in the short tail there is no root, and Z goes on from the last one in a straight
    line.
    """
    discriminant = 1 + 4 * skewness * (z + skewness)
    return 2 * (z + skewness) / (1 + np.sqrt(np.maximum(discriminant, 0)))


class Inversion:
    """A score test of some comparisons, which can be turned into estimates and limits.

    ``pairs`` is shaped (..., comparisons, strata), and ``scale``, a rough standard error of
    each comparison, (..., comparisons). The effect lies within ``bounds``. Inside, the
    comparisons are flattened, and ``index`` picks those that a solver is still working on.
    """

    def __init__(
        self, score: Score, pairs: Pairs, scale: Array, bounds: tuple[float, float]
    ) -> None:
        self._score, self._flat = score, pairs.reshape(-1, pairs.a1.shape[-1])
        self._shape, self._scale, self._bounds = scale.shape, scale.ravel(), bounds
        self._all = np.arange(scale.size)

    def _sums(self, value: Array, index: Array, orders: int) -> list[Array]:
        """Give the score and its next cumulants at trial values, summed over strata."""
        pairs = self._flat if len(index) == len(self._all) else self._flat[index]
        return [part.sum(-1) for part in self._score(pairs, value[:, None], orders)]

    def _z(self, value: Array, index: Array) -> Array:
        return z_score(*self._sums(value, index, 2))

    def _z_and_skewness(self, value: Array, index: Array) -> tuple[Array, Array]:
        score, variance, third = self._sums(value, index, 3)
        return z_score(score, variance), z_score(divide_or_zero(third, 6 * variance), variance)

    def root(self, guess: Array, equations: Equations | None = None) -> Array:
        """Find where the score, or another function of it, is 0."""
        straightened = z_equations(equations or self._z)
        root = solve_decreasing(straightened, guess.ravel(), self._scale, self._bounds)
        return root.reshape(self._shape)

    def _outermost(self, z: Equations, limit: Array, side: int, critical: float) -> Array:
        """Move a limit out to the last crossing, if z comes back inside beyond it."""
        excess = z_equations(z, -side * critical)
        index, restart = np.flatnonzero(np.isfinite(limit)), np.full(limit.shape, np.nan)
        for distance in _PROBES if index.size else ():
            probe = np.clip(limit[index] + side * distance * self._scale[index], *self._bounds)
            inside = side * excess(probe, index) > 0
            restart[index[inside]] = probe[inside]
        further = solve_decreasing(excess, restart, self._scale / 10, self._bounds)
        return np.where(np.isnan(restart), limit, further)

    def _limits(self, point: Array, alpha: float, *, skew: bool) -> Interval:
        critical = critical_value(alpha)

        def corrected(value: Array, index: Array) -> Array:
            z, skewness = self._z_and_skewness(value, index)
            has_root = 4 * skewness * (z + skewness) >= -1
            # Without a root, use the critical value for Z, which gives the same crossing.
            return np.where(has_root, _corrected(z, skewness), z - skewness * (critical**2 - 1))

        lower, upper = invert_z(
            corrected if skew else self._z, point.ravel(), self._scale, alpha, self._bounds
        )
        if skew:
            lower = self._outermost(corrected, lower, -1, critical)
            upper = self._outermost(corrected, upper, 1, critical)
        return lower.reshape(self._shape), upper.reshape(self._shape)

    def _test(self, value: float, *, skew: bool) -> Tails:
        values = np.full(len(self._all), value)
        score, variance = self._sums(values, self._all, 2)
        z = divide(score, np.sqrt(variance))
        if skew:
            z = np.where(variance > 0, _corrected(*self._z_and_skewness(values, self._all)), z)
        return z_tails(z.reshape(self._shape))

    def estimate(self, point: Array, used: Array, weights: Array, *, skew: bool) -> Estimate:
        """Give an uncorrected ``point`` its limits and test.

        With ``skew`` they are corrected, and the point moves to where the corrected z is 0.
        """
        if skew:
            # At an end of its range the score has no variance, and so no skewness.
            inside = np.array(self._bounds) * (1 - 1e-6)
            guess = np.where(np.isinf(point), 0.0, np.clip(point, *inside))
            point = np.clip(
                self.root(guess, lambda *at: np.add(*self._z_and_skewness(*at))), *self._bounds
            )
        return Estimate(
            point,
            used,
            weights,
            limits=lambda alpha: self._limits(point, alpha, skew=skew),
            test=lambda value: self._test(value, skew=skew),
        )
