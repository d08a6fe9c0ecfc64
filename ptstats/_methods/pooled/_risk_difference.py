"""Minimum risk, summary score and stratified Newcombe risk differences.

``counts`` is shaped (..., groups, strata), and an estimate (..., comparisons). ``pairs`` holds
each group (1) beside the reference (2): ``a`` events and ``b`` non-events among ``n`` people or
time, with the risk or rate ``p``.
"""

import numpy as np

from ptstats._methods.core._arrays import (
    Array,
    Interval,
    critical_value,
    divide,
    divide_or_zero,
    normalise,
    total,
)
from ptstats._methods.core._counts import Counts, Pairs
from ptstats._methods.core._estimate import (
    Conditions,
    Estimate,
    Tails,
    wald_limits,
    wald_z,
    z_tails,
)
from ptstats._methods.core._stratum_effects import difference_variance, effects, mean_variance
from ptstats._methods.pooled import _score
from ptstats._methods.pooled._pooling import pool


def _off_the_boundary(p: Array, n: Array) -> Array:
    """Move a proportion of 0 or 1 inwards by half a person, at most to one half."""
    half = np.minimum(divide_or_zero(0.5, n), 0.5)
    return np.where(p == 0, half, np.where(p == 1, 1 - half, p))


def _minimum_risk_weights(pairs: Pairs) -> tuple[Array, Array]:
    """Give the weights that minimise squared error, and the strata's variances."""
    v = difference_variance(
        pairs, _off_the_boundary(pairs.p1, pairs.n1), _off_the_boundary(pairs.p2, pairs.n2)
    )
    d, precision = pairs.p1 - pairs.p2, divide_or_zero(1, v)
    s, fixed = total(precision), normalise(precision)
    # Mehrotra and Railkar's weights, rewritten about the inverse-variance mean so
    # that large strata do not cancel.
    mean, target = total(fixed * d), total(normalise(pairs.n) * d)
    q = total(precision * (d - mean) ** 2)
    weights = fixed + precision * (d - mean) * (target - mean) / (1 + q)
    return np.where(s > 0, weights, np.nan), v


def minimum_risk(counts: Counts, *, correction: bool) -> Estimate:
    """Mehrotra and Railkar (2000).

    The test of no difference uses the null variance. That of a margin uses the
    standard error, as the limits do.
    """
    pairs = counts.pairs
    weights, v = _minimum_risk_weights(pairs)
    point, se = (weights * (pairs.p1 - pairs.p2)).sum(-1), np.sqrt((weights**2 * v).sum(-1))
    common = divide_or_zero(pairs.events, pairs.n)
    null_se = np.sqrt((weights**2 * difference_variance(pairs, common, common)).sum(-1))
    # Their continuity correction, 3/16 over the sum of n1 n2 / n, if it leaves the sign alone.
    c = divide_or_zero(0.1875, pairs.mh_weight.sum(-1))
    c = np.where(correction & (c < np.abs(point)), c, 0.0)

    def limits(alpha: float) -> Interval:
        lower, upper = wald_limits(point, se, alpha)
        return lower - c, upper + c

    def test(value: float) -> Tails:
        shift = np.sign(point - value) * np.maximum(np.abs(point - value) - c, 0)
        return z_tails(wald_z(shift, se if value else null_se))

    conditions = Conditions(negative_weights=weights.min(-1) < 0)
    return Estimate(point, pairs.present, weights, limits, test, se, conditions=conditions)


def summary_score(counts: Counts, alpha: float) -> Estimate:
    """Agresti (2013): pool the midpoints of the strata's own score intervals."""
    alone = _score.miettinen_nurminen_difference(counts.stratum_by_stratum())
    lower, upper = (np.swapaxes(limit, -1, -2) for limit in alone.limits(alpha))
    middle, se = (lower + upper) / 2, (upper - lower) / (2 * critical_value(alpha))
    used = ~np.isnan(middle)
    return pool(effects(middle, middle, se**2, used, np.zeros_like(used)))


def _wilson_quantile(p: Array, n: Array, weights: Array) -> Array:
    """Give the factor on z at which one group's Wilson limits are taken in each stratum.

    It makes their weighted sum an interval of the right level. It is shaped (..., 1), and is
    NaN if the group's risk is 0 or 1 in every one of several strata.
    """
    v = mean_variance(p, n, person_time=False)
    spread = np.sqrt(total(weights**2 * v))
    factor = np.where(spread > 0, divide(spread, total(weights * np.sqrt(v))), np.nan)
    factor = np.where((factor > 0) & (factor < np.inf), factor, np.nan)
    return np.where(total(n > 0) == 1, 1.0, factor)


def _wilson_variances(p: Array, n: Array, weights: Array, z: Array) -> Interval:
    """Give one group's variance at its stratified lower and upper Wilson limits."""
    spread = divide_or_zero(z**2, n)
    margin = np.sqrt(spread * p * (1 - p) + spread**2 / 4)
    scale = divide_or_zero(weights**2, n).sum(-1)
    lower, upper = (
        (weights * (p + spread / 2 + side * margin) / (1 + spread)).sum(-1) for side in (-1, 1)
    )
    return scale * lower * (1 - lower), scale * upper * (1 - upper)


def _newcombe(pairs: Pairs, weights: Array) -> Estimate:
    """Give a weighted difference the limits of Yan and Su (2010). There is no test.

    The lower limit takes group 1's variance at its own lower Wilson limit, and the reference's
    at its upper. The upper limit does the reverse.
    """
    point = (weights * (pairs.p1 - pairs.p2)).sum(-1)
    first = _wilson_quantile(pairs.p1, pairs.n1, weights)
    second = _wilson_quantile(pairs.p2, pairs.n2, weights)

    def limits(alpha: float) -> Interval:
        z = critical_value(alpha)
        low1, high1 = _wilson_variances(pairs.p1, pairs.n1, weights, z * first)
        low2, high2 = _wilson_variances(pairs.p2, pairs.n2, weights, z * second)
        variances = np.stack([low1 + high2, high1 + low2])
        # Rounding leaves a variance just below 0; only negative weights go further.
        variances = np.where(variances > -1e-15, np.maximum(variances, 0), np.nan)
        below, above = z * np.sqrt(variances)
        return point - below, point + above

    conditions = Conditions(
        negative_weights=weights.min(-1) < 0,
        no_wilson_quantile=np.isnan(first + second)[..., 0] & ~np.isnan(point),
    )
    return Estimate(point, pairs.present, weights, limits, None, conditions=conditions)


def newcombe(counts: Counts) -> Estimate:
    """Give stratified Newcombe limits, with Mantel-Haenszel weights."""
    return _newcombe(counts.pairs, normalise(counts.pairs.mh_weight))


def newcombe_minimum_risk(counts: Counts) -> Estimate:
    """Give stratified Newcombe limits, with minimum risk weights."""
    return _newcombe(counts.pairs, _minimum_risk_weights(counts.pairs)[0])
