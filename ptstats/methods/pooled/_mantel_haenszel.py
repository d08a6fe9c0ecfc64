"""Mantel-Haenszel estimators of the five measures, and Klingenberg's limits.

Each is a function of sums over strata, so ``total=without_each`` leaves each out in one pass.
"""

import numpy as np

from ptstats.methods.core._arrays import (
    Array,
    Interval,
    Total,
    critical_value,
    divide,
    divide_or_zero,
    log,
    normalise,
    over_strata,
)
from ptstats.methods.core._conditions import Conditions
from ptstats.methods.core._counts import Counts, Pairs
from ptstats.methods.core._estimate import Estimate, Tails, wald, z_tails
from ptstats.methods.core._stratum_effects import difference_variance


def _ratio(top: Array, bottom: Array, total: Total) -> tuple[Array, Array]:
    """Give ln(R/S) and the strata's weights in it."""
    return log(divide(total(top), total(bottom))), normalise(bottom)


def mean_ratio(x: Pairs, total: Total = over_strata) -> tuple[Array, Array]:
    """Give the log ratio of rates or risks, and the strata's weights."""
    return _ratio(x.mh_weight * x.p1, x.mh_weight * x.p2, total)


def _greenland_robins(x: Pairs, spread: Array, total: Total) -> Estimate:
    """Give a ratio of rates or risks the variance sum(spread) / (R S)."""
    point, weights = mean_ratio(x, total)
    product = total(x.mh_weight * x.p1) * total(x.mh_weight * x.p2)
    return wald(point, divide(total(spread), product), x.events > 0, weights)


def rate_ratio(counts: Counts, total: Total = over_strata) -> Estimate:
    """Variance by Greenland and Robins (1985)."""
    x = counts.pairs
    return _greenland_robins(x, divide_or_zero(x.events * x.mh_weight, x.n), total)


def risk_ratio(counts: Counts, total: Total = over_strata) -> Estimate:
    """Variance by Greenland and Robins (1985)."""
    x = counts.pairs
    # n1 n2 m - a1 a2 n, in a form that cannot round below 0.
    spread = x.n1 * x.a1 * x.b2 + x.n2 * x.a2 * x.b1
    return _greenland_robins(x, divide_or_zero(spread, x.n**2), total)


def odds_ratio(counts: Counts, total: Total = over_strata) -> Estimate:
    """Variance by Robins, Breslow and Greenland (1986)."""
    x = counts.pairs
    b1, b2, per_person = x.b1, x.b2, divide_or_zero(1.0, x.n)
    r, s = x.a1 * b2 * per_person, b1 * x.a2 * per_person
    u, v = (x.a1 + b2) * per_person, (b1 + x.a2) * per_person
    r_sum, s_sum = total(r), total(s)
    variance = (
        divide(total(u * r), 2 * r_sum**2)
        + divide(total(u * s + v * r), 2 * r_sum * s_sum)
        + divide(total(v * s), 2 * s_sum**2)
    )
    point, weights = _ratio(r, s, total)
    return wald(point, variance, x.informative, weights)


def difference(x: Pairs, total: Total = over_strata) -> Array:
    """Average the strata's differences with weights n1 n2 / n."""
    return divide(total(x.mh_weight * (x.p1 - x.p2)), total(x.mh_weight))


def rate_difference(counts: Counts, total: Total = over_strata) -> Estimate:
    """Variance by Greenland and Robins (1985)."""
    x = counts.pairs
    weights = normalise(x.mh_weight)
    variance = divide(total(weights**2 * difference_variance(x)), total(weights) ** 2)
    return wald(difference(x, total), variance, x.present, weights)


def _sato(x: Pairs, total: Total) -> tuple[Array, Array]:
    """Give P/W^2 and Q/W^2: the variance at a difference d is their d P + Q."""
    p = x.n1**2 * x.a2 - x.n2**2 * x.a1 + x.n1 * x.n2 * (x.n2 - x.n1) / 2
    q = x.a1 * x.b2 + x.b1 * x.a2
    squared = total(x.mh_weight) ** 2
    return (
        divide(total(divide_or_zero(p, x.n**2)), squared),
        divide(total(divide_or_zero(q, 2 * x.n)), squared),
    )


def _sato_variance(value: Array | float, p: Array, q: Array) -> Array:
    """Evaluate d P + Q, with 0 where its terms cancel to rounding error."""
    variance = value * p + q
    return np.where(variance <= 1e-14 * q, 0.0, variance)


def risk_difference(counts: Counts, total: Total = over_strata) -> Estimate:
    """Variance by Sato (1989)."""
    x = counts.pairs
    point = difference(x, total)
    return wald(
        point, _sato_variance(point, *_sato(x, total)), x.present, normalise(x.mh_weight)
    )


def klingenberg(counts: Counts, total: Total = over_strata) -> Estimate:
    """Klingenberg (2014): Sato's variance, taken at the value under test."""
    x = counts.pairs
    point, (p, q) = difference(x, total), _sato(x, total)
    variance = _sato_variance(point, p, q)

    def limits(alpha: float) -> Interval:
        z2 = critical_value(alpha) ** 2
        shift = z2 * p / 2
        margin = np.sqrt(shift**2 + z2 * variance)
        return point + shift - margin, point + shift + margin

    def test(value: float) -> Tails:
        z = divide(point - value, np.sqrt(_sato_variance(value, p, q)))
        return z_tails(np.where(zero_width, np.nan, z))

    zero_width = (p == 0) & (q == 0)
    conditions = Conditions(zero_width=zero_width)
    return Estimate(
        point, x.present, normalise(x.mh_weight), limits, test, conditions=conditions
    )
