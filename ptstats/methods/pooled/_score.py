"""Stratified score intervals and tests.

Those of the differences and the risk ratio are Miettinen and Nurminen's (1985). The odds
and rate ratios have both theirs, and one from the exact conditional moments.
"""

from dataclasses import replace

import numpy as np

from ptstats.methods.core._arrays import Array, Interval, divide_or_zero, normalise
from ptstats.methods.core._association import is_biased_by_small_strata
from ptstats.methods.core._conditional import (
    conditional_cumulants,
    conditional_mle,
    fitted,
    rough_theta,
    support,
)
from ptstats.methods.core._conditions import Conditions
from ptstats.methods.core._counts import Counts, Pairs
from ptstats.methods.core._estimate import Estimate
from ptstats.methods.core._roots import LOG_RATIO_BOUNDS, UNBOUNDED
from ptstats.methods.core._stratum_effects import difference_variance, mean_variance
from ptstats.methods.pooled import _mantel_haenszel as mh
from ptstats.methods.pooled._constrained import (
    given_rate_difference,
    given_risk_difference,
    given_risk_ratio,
)
from ptstats.methods.pooled._inversion import Inversion


def _inflation(x: Pairs) -> Array | float:
    return 1.0 if x.person_time else divide_or_zero(x.n, x.n - 1)


def _contrast_cumulants(
    x: Pairs, factors: tuple[Array, Array], shift: Array, best: tuple[Array, Array], orders: int
) -> list[Array]:
    """Score w (c1 p1 - c2 p2 - shift), given the two risks or rates that fit it best."""
    (c1, c2), (q1, q2), w = factors, best, x.mh_weight
    v1, v2 = (
        mean_variance(q, n, person_time=x.person_time) for q, n in ((q1, x.n1), (q2, x.n2))
    )
    found = [
        w * (c1 * x.p1 - c2 * x.p2 - shift),
        w**2 * (c1**2 * v1 + c2**2 * v2) * _inflation(x),
    ]
    if orders > 2:
        k1, k2 = divide_or_zero(v1, x.n1), divide_or_zero(v2, x.n2)
        if not x.person_time:
            k1, k2 = k1 * (1 - 2 * q1), k2 * (1 - 2 * q2)
        found.append(w**3 * (c1**3 * k1 - c2**3 * k2))
    return found


def _difference_score(x: Pairs, value: Array, orders: int) -> list[Array]:
    given = given_rate_difference if x.person_time else given_risk_difference
    one = np.ones(1)
    return _contrast_cumulants(x, (one, one), value, given(x, value), orders)


def _ratio_score(x: Pairs, value: Array, orders: int) -> list[Array]:
    ratio = np.exp(value)
    if x.person_time:
        q2 = divide_or_zero(x.events, ratio * x.n1 + x.n2)
        best = ratio * q2, q2
    else:
        best = given_risk_ratio(x, ratio)
    # p1 - ratio p2, scaled so that no power of the ratio overflows.
    factors = np.minimum(1, 1 / ratio), np.minimum(ratio, 1)
    return _contrast_cumulants(x, factors, np.zeros(1), best, orders)


def _fitted_count_score(x: Pairs, value: Array, orders: int) -> list[Array]:
    count, variance = fitted(x, value)
    return [(x.a1 - count) * x.informative, variance * _inflation(x) * x.informative]


def _usable(counts: Counts) -> Pairs:
    """Empty the tables of fewer than two people, for which n/(n - 1) fails.

    Only fractional counts make such a table with both groups in it.
    """
    x = counts.pairs
    return x if x.person_time else x.only(x.n >= 2)


def difference(counts: Counts, *, skew: bool = False) -> Estimate:
    """Uncorrected, the score estimate of a difference is Mantel and Haenszel's."""
    x = _usable(counts)
    point, weights = mh.difference(x), normalise(x.mh_weight)
    scale = np.sqrt((weights**2 * difference_variance(x.plus_half(x.present))).sum(-1))
    bounds = UNBOUNDED if x.person_time else (-1.0, 1.0)
    estimate = Inversion(_difference_score, x, scale, bounds).estimate(
        point, x.present, weights, skew=skew
    )

    def defined_limits(alpha: float) -> Interval:
        lower, upper = np.where(
            np.isnan(point), np.nan, np.clip(estimate.limits(alpha), *bounds)
        )
        return lower, upper

    return replace(estimate, limits=defined_limits)


def mean_ratio(counts: Counts, *, skew: bool = False) -> Estimate:
    """Uncorrected, this score's ratio of risks or rates is Mantel and Haenszel's."""
    x = _usable(counts)
    point, weights = mh.mean_ratio(x)
    inversion = Inversion(_ratio_score, x, 2 / np.sqrt(x.events.sum(-1) + 1), LOG_RATIO_BOUNDS)
    return inversion.estimate(point, x.events > 0, weights, skew=skew)


def conditional_ratio(counts: Counts, *, skew: bool = False) -> Estimate:
    """Score an odds ratio or rate ratio by the exact conditional moments."""
    x = counts.pairs
    point, information = conditional_mle(x)
    scale = 1 / np.sqrt(information.sum(-1) + 1)
    inversion = Inversion(conditional_cumulants, x, scale, LOG_RATIO_BOUNDS)
    return inversion.estimate(point, x.informative, normalise(information), skew=skew)


def unconditional_odds_ratio(counts: Counts) -> Estimate:
    """Miettinen and Nurminen's odds ratio, whose estimate is the logistic GLM's."""
    x = _usable(counts)
    guess, (low, high) = rough_theta(x), support(x)
    information = fitted(x, guess[..., None])[1] * x.informative
    scale = 1 / np.sqrt(information.sum(-1) + 1)
    inversion = Inversion(_fitted_count_score, x, scale, LOG_RATIO_BOUNDS)
    lowest, highest = (x.a1 <= low).all(-1), (x.a1 >= high).all(-1)
    root = inversion.root(np.where(lowest | highest, np.nan, guess))
    point = np.select([lowest & highest, lowest, highest], [np.nan, -np.inf, np.inf], root)
    weights = normalise(information)
    estimate = inversion.estimate(point, x.informative, weights, skew=False)
    small = is_biased_by_small_strata(x.n, weights)
    return replace(estimate, conditions=Conditions(small_strata=small))
