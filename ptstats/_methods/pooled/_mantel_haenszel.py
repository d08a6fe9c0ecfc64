"""Mantel-Haenszel estimators of the five measures, and Klingenberg's limits.

``counts`` is shaped (..., groups, strata), and an estimate (..., comparisons). Ratios are on
the log scale. ``pairs`` holds each group (1) beside the reference (2): ``a`` events and ``b``
non-events among ``n`` people or time, with the risk or rate ``p``.

Each estimator is a function of sums over strata, which ``total`` takes. So
``total=without_each`` leaves out each stratum in turn, in one pass, and the estimate gains a
last axis of strata.
"""

from dataclasses import replace

import numpy as np

from ptstats._methods.core._arrays import (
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
from ptstats._methods.core._counts import Counts, Pairs
from ptstats._methods.core._estimate import Conditions, Estimate, Tails, wald, z_tails
from ptstats._methods.core._stratum_effects import difference_variance


def _ratio(top: Array, bottom: Array, total: Total) -> tuple[Array, Array]:
    """Give ln(R/S), where R sums ``top`` and S sums ``bottom``, and the strata's weights."""
    return log(divide(total(top), total(bottom))), normalise(bottom)


def mean_ratio(pairs: Pairs, total: Total = over_strata) -> tuple[Array, Array]:
    """Give the log ratio of rates or risks, and the strata's weights."""
    return _ratio(pairs.mh_weight * pairs.p1, pairs.mh_weight * pairs.p2, total)


def _greenland_robins(pairs: Pairs, spread: Array, total: Total) -> Estimate:
    """Give a ratio of rates or risks the variance sum(spread) / (R S)."""
    point, weights = mean_ratio(pairs, total)
    product = total(pairs.mh_weight * pairs.p1) * total(pairs.mh_weight * pairs.p2)
    return wald(point, divide(total(spread), product), pairs.events > 0, weights)


def rate_ratio(counts: Counts, total: Total = over_strata) -> Estimate:
    """Estimate the rate ratio, with the variance of Greenland and Robins (1985)."""
    pairs = counts.pairs
    return _greenland_robins(
        pairs, divide_or_zero(pairs.events * pairs.mh_weight, pairs.n), total
    )


def risk_ratio(counts: Counts, total: Total = over_strata) -> Estimate:
    """Estimate the risk ratio, with the variance of Greenland and Robins (1985)."""
    pairs = counts.pairs
    # n1 n2 m - a1 a2 n, in a form that cannot round below 0.
    spread = pairs.n1 * pairs.a1 * pairs.b2 + pairs.n2 * pairs.a2 * pairs.b1
    return _greenland_robins(pairs, divide_or_zero(spread, pairs.n**2), total)


def odds_ratio(counts: Counts, total: Total = over_strata) -> Estimate:
    """Estimate the odds ratio, with the variance of Robins, Breslow and Greenland (1986)."""
    pairs = counts.pairs
    b1, b2, per_person = pairs.b1, pairs.b2, divide_or_zero(1.0, pairs.n)
    # The products and the sums of each table's two diagonals, over its size.
    r, s = pairs.a1 * b2 * per_person, b1 * pairs.a2 * per_person
    u, v = (pairs.a1 + b2) * per_person, (b1 + pairs.a2) * per_person
    r_sum, s_sum = total(r), total(s)
    variance = (
        divide(total(u * r), 2 * r_sum**2)
        + divide(total(u * s + v * r), 2 * r_sum * s_sum)
        + divide(total(v * s), 2 * s_sum**2)
    )
    point, weights = _ratio(r, s, total)
    return wald(point, variance, pairs.informative, weights)


def difference(pairs: Pairs, total: Total = over_strata) -> Array:
    """Average the strata's differences with weights n1 n2 / n."""
    return divide(total(pairs.mh_weight * (pairs.p1 - pairs.p2)), total(pairs.mh_weight))


def rate_difference(counts: Counts, total: Total = over_strata) -> Estimate:
    """Estimate the rate difference, with the variance of Greenland and Robins (1985)."""
    pairs = counts.pairs
    weights = normalise(pairs.mh_weight)
    variance = divide(total(weights**2 * difference_variance(pairs)), total(weights) ** 2)
    return wald(difference(pairs, total), variance, pairs.present, weights)


def _sato(pairs: Pairs, total: Total) -> tuple[Array, Array]:
    """Give p and q, such that Sato's variance at a risk difference d is d p + q.

    They are his sums P and Q, over the square of the sum of the weights.
    """
    p = (
        pairs.n1**2 * pairs.a2
        - pairs.n2**2 * pairs.a1
        + pairs.n1 * pairs.n2 * (pairs.n2 - pairs.n1) / 2
    )
    q = pairs.a1 * pairs.b2 + pairs.b1 * pairs.a2
    squared = total(pairs.mh_weight) ** 2
    return (
        divide(total(divide_or_zero(p, pairs.n**2)), squared),
        divide(total(divide_or_zero(q, 2 * pairs.n)), squared),
    )


def _sato_variance(value: Array | float, p: Array, q: Array) -> Array:
    """Evaluate d P + Q, with 0 where its terms cancel to rounding error."""
    variance = value * p + q
    return np.where(variance <= 1e-14 * q, 0.0, variance)


def risk_difference(counts: Counts, total: Total = over_strata) -> Estimate:
    """Estimate the risk difference, with the variance of Sato (1989)."""
    pairs = counts.pairs
    point = difference(pairs, total)
    return wald(
        point,
        _sato_variance(point, *_sato(pairs, total)),
        pairs.present,
        normalise(pairs.mh_weight),
    )


def klingenberg(counts: Counts, total: Total = over_strata) -> Estimate:
    """Klingenberg (2014): Sato's variance, taken at the value under test."""
    pairs = counts.pairs
    point, (p, q) = difference(pairs, total), _sato(pairs, total)
    variance = _sato_variance(point, p, q)

    def limits(alpha: float) -> Interval:
        # The two roots in d of (point - d)^2 = z^2 (d p + q).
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
        point, pairs.present, normalise(pairs.mh_weight), limits, test, conditions=conditions
    )


def quasi_poisson(data: tuple[Counts, Array, Array], *, ratio: bool) -> Estimate:
    """Scale the variance of a ratio or difference of rates by a dispersion, and use t."""
    counts, scale, df = data
    poisson = rate_ratio(counts) if ratio else rate_difference(counts)
    assert poisson.se is not None
    variance, df = np.broadcast_arrays(scale[..., None] * poisson.se**2, df[..., None])
    estimate = wald(poisson.point, variance, poisson.used, poisson.weights, df)
    has_none = np.isfinite(poisson.point) & np.isnan(variance)
    return replace(estimate, conditions=replace(estimate.conditions, no_variance=has_none))
