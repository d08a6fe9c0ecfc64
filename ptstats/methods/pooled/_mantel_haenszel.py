"""Mantel-Haenszel estimators of the five measures, and Klingenberg's limits."""

import numpy as np

from ptstats.methods.core._arrays import (
    Array,
    Interval,
    critical_value,
    divide,
    divide_or_zero,
    log,
    normalise,
)
from ptstats.methods.core._counts import Counts, Pairs
from ptstats.methods.core._estimate import Estimate, Tails, wald, z_tails
from ptstats.methods.core._stratum_effects import difference_variance


def _ratio(top: Array, bottom: Array) -> tuple[Array, Array]:
    """Give ln(R/S) and the strata's weights in it."""
    return log(divide(top.sum(-1), bottom.sum(-1))), normalise(bottom)


def mean_ratio(x: Pairs) -> tuple[Array, Array]:
    """Give the log ratio of rates or risks, and the strata's weights."""
    return _ratio(x.mh_weight * x.p1, x.mh_weight * x.p2)


def _greenland_robins(x: Pairs, spread: Array) -> Estimate:
    """Give a ratio of rates or risks the variance sum(spread) / (R S)."""
    point, weights = mean_ratio(x)
    product = (x.mh_weight * x.p1).sum(-1) * (x.mh_weight * x.p2).sum(-1)
    return wald(point, divide(spread.sum(-1), product), x.events > 0, weights)


def rate_ratio(counts: Counts) -> Estimate:
    """Variance by Greenland and Robins (1985)."""
    x = counts.pairs
    return _greenland_robins(x, divide_or_zero(x.events * x.mh_weight, x.n))


def risk_ratio(counts: Counts) -> Estimate:
    """Variance by Greenland and Robins (1985)."""
    x = counts.pairs
    # n1 n2 m - a1 a2 n, in a form that cannot round below 0.
    spread = x.n1 * x.a1 * x.b2 + x.n2 * x.a2 * x.b1
    return _greenland_robins(x, divide_or_zero(spread, x.n**2))


def odds_ratio(counts: Counts) -> Estimate:
    """Variance by Robins, Breslow and Greenland (1986)."""
    x = counts.pairs
    b1, b2, per_person = x.b1, x.b2, divide_or_zero(1.0, x.n)
    r, s = x.a1 * b2 * per_person, b1 * x.a2 * per_person
    u, v = (x.a1 + b2) * per_person, (b1 + x.a2) * per_person
    r_sum, s_sum = r.sum(-1), s.sum(-1)
    variance = (
        divide((u * r).sum(-1), 2 * r_sum**2)
        + divide((u * s + v * r).sum(-1), 2 * r_sum * s_sum)
        + divide((v * s).sum(-1), 2 * s_sum**2)
    )
    point, weights = _ratio(r, s)
    return wald(point, variance, x.informative, weights)


def difference(x: Pairs) -> Array:
    """Average the strata's differences with weights n1 n2 / n."""
    return divide((x.mh_weight * (x.p1 - x.p2)).sum(-1), x.mh_weight.sum(-1))


def rate_difference(counts: Counts) -> Estimate:
    """Variance by Greenland and Robins (1985)."""
    x = counts.pairs
    weights = normalise(x.mh_weight)
    variance = (weights**2 * difference_variance(x)).sum(-1)
    return wald(difference(x), variance, x.present, weights)


def _sato(x: Pairs) -> tuple[Array, Array]:
    """Give P/W^2 and Q/W^2: the variance at a difference d is their d P + Q."""
    p = x.n1**2 * x.a2 - x.n2**2 * x.a1 + x.n1 * x.n2 * (x.n2 - x.n1) / 2
    q = x.a1 * x.b2 + x.b1 * x.a2
    squared = x.mh_weight.sum(-1) ** 2
    return (
        divide(divide_or_zero(p, x.n**2).sum(-1), squared),
        divide(divide_or_zero(q, 2 * x.n).sum(-1), squared),
    )


def _sato_variance(value: Array | float, p: Array, q: Array) -> Array:
    """Evaluate d P + Q, with 0 where its terms cancel to rounding error."""
    variance = value * p + q
    return np.where(variance <= 1e-14 * q, 0.0, variance)


def risk_difference(counts: Counts) -> Estimate:
    """Variance by Sato (1989)."""
    x = counts.pairs
    point = difference(x)
    return wald(point, _sato_variance(point, *_sato(x)), x.present, normalise(x.mh_weight))


def klingenberg(counts: Counts) -> Estimate:
    """Klingenberg (2014): Sato's variance, taken at the value under test."""
    x = counts.pairs
    point, (p, q) = difference(x), _sato(x)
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
    conditions = {"zero width": zero_width}
    return Estimate(
        point, x.present, normalise(x.mh_weight), limits, test, conditions=conditions
    )
