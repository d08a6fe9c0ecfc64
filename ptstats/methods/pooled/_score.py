"""Stratified score intervals and tests.

Those of the differences and the risk ratio are Miettinen and Nurminen's (1985). The odds
and rate ratios have both theirs, and one from the exact conditional moments.

``counts`` is shaped (..., groups, strata). In ``pairs``, group 1 and the reference (2) have
``a`` events among ``n`` people or time, and the risk or rate ``p``. Each private score
takes a trial ``value`` of the effect, with ratios on the log scale. It gives each stratum's
score and variance, and with three ``orders`` the third cumulant, which ``skew`` needs.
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


def _inflation(pairs: Pairs) -> Array | float:
    """Give Miettinen and Nurminen's factor on a table's variance, n / (n - 1)."""
    return 1.0 if pairs.person_time else divide_or_zero(pairs.n, pairs.n - 1)


def _contrast_cumulants(
    pairs: Pairs,
    factors: tuple[Array, Array],
    shift: Array,
    best: tuple[Array, Array],
    orders: int,
) -> list[Array]:
    """Give the cumulants of w (c1 p1 - c2 p2 - shift), where w is the Mantel-Haenszel weight.

    ``factors`` are c1 and c2. The variance and the third cumulant are taken at ``best``, the
    two risks or rates that fit best when that contrast is 0.
    """
    (c1, c2), (q1, q2), w = factors, best, pairs.mh_weight
    v1, v2 = (
        mean_variance(q, n, person_time=pairs.person_time)
        for q, n in ((q1, pairs.n1), (q2, pairs.n2))
    )
    cumulants = [
        w * (c1 * pairs.p1 - c2 * pairs.p2 - shift),
        w**2 * (c1**2 * v1 + c2**2 * v2) * _inflation(pairs),
    ]
    if orders > 2:
        k1, k2 = divide_or_zero(v1, pairs.n1), divide_or_zero(v2, pairs.n2)
        if not pairs.person_time:
            k1, k2 = k1 * (1 - 2 * q1), k2 * (1 - 2 * q2)
        cumulants.append(w**3 * (c1**3 * k1 - c2**3 * k2))
    return cumulants


def _difference_score(pairs: Pairs, value: Array, orders: int) -> list[Array]:
    given = given_rate_difference if pairs.person_time else given_risk_difference
    one = np.ones(1)
    return _contrast_cumulants(pairs, (one, one), value, given(pairs, value), orders)


def _ratio_score(pairs: Pairs, value: Array, orders: int) -> list[Array]:
    ratio = np.exp(value)
    if pairs.person_time:
        q2 = divide_or_zero(pairs.events, ratio * pairs.n1 + pairs.n2)
        best = ratio * q2, q2
    else:
        best = given_risk_ratio(pairs, ratio)
    # p1 - ratio p2, scaled so that no power of the ratio overflows.
    factors = np.minimum(1, 1 / ratio), np.minimum(ratio, 1)
    return _contrast_cumulants(pairs, factors, np.zeros(1), best, orders)


def _fitted_count_score(pairs: Pairs, value: Array, orders: int) -> list[Array]:
    """Score a log odds ratio by group 1's events, less those fitted at that ratio."""
    count, variance = fitted(pairs, value)
    return [
        (pairs.a1 - count) * pairs.informative,
        variance * _inflation(pairs) * pairs.informative,
    ]


def _usable(counts: Counts) -> Pairs:
    """Empty the tables of fewer than two people, for which n/(n - 1) fails.

    Only fractional counts make such a table with both groups in it.
    """
    pairs = counts.pairs
    return pairs if pairs.person_time else pairs.only(pairs.n >= 2)


def difference(counts: Counts, *, skew: bool = False) -> Estimate:
    """Estimate a risk or rate difference. Without ``skew``, the point is Mantel-Haenszel's."""
    pairs = _usable(counts)
    point, weights = mh.difference(pairs), normalise(pairs.mh_weight)
    scale = np.sqrt((weights**2 * difference_variance(pairs.plus_half(pairs.present))).sum(-1))
    bounds = UNBOUNDED if pairs.person_time else (-1.0, 1.0)
    estimate = Inversion(_difference_score, pairs, scale, bounds).estimate(
        point, pairs.present, weights, skew=skew
    )

    def defined_limits(alpha: float) -> Interval:
        lower, upper = np.where(
            np.isnan(point), np.nan, np.clip(estimate.limits(alpha), *bounds)
        )
        return lower, upper

    return replace(estimate, limits=defined_limits)


def mean_ratio(counts: Counts, *, skew: bool = False) -> Estimate:
    """Estimate a risk or rate ratio. Without ``skew``, the point is Mantel-Haenszel's."""
    pairs = _usable(counts)
    point, weights = mh.mean_ratio(pairs)
    inversion = Inversion(
        _ratio_score, pairs, 2 / np.sqrt(pairs.events.sum(-1) + 1), LOG_RATIO_BOUNDS
    )
    return inversion.estimate(point, pairs.events > 0, weights, skew=skew)


def conditional_ratio(counts: Counts, *, skew: bool = False) -> Estimate:
    """Score an odds ratio or rate ratio by the exact conditional moments."""
    pairs = counts.pairs
    point, information = conditional_mle(pairs)
    scale = 1 / np.sqrt(information.sum(-1) + 1)
    inversion = Inversion(conditional_cumulants, pairs, scale, LOG_RATIO_BOUNDS)
    return inversion.estimate(point, pairs.informative, normalise(information), skew=skew)


def unconditional_odds_ratio(counts: Counts) -> Estimate:
    """Miettinen and Nurminen's odds ratio, whose estimate is the logistic GLM's."""
    pairs = _usable(counts)
    guess, (low, high) = rough_theta(pairs), support(pairs)
    information = fitted(pairs, guess[..., None])[1] * pairs.informative
    scale = 1 / np.sqrt(information.sum(-1) + 1)
    inversion = Inversion(_fitted_count_score, pairs, scale, LOG_RATIO_BOUNDS)
    # With the fewest or the most events that the margins allow, the estimate is infinite.
    lowest, highest = (pairs.a1 <= low).all(-1), (pairs.a1 >= high).all(-1)
    root = inversion.root(np.where(lowest | highest, np.nan, guess))
    point = np.select([lowest & highest, lowest, highest], [np.nan, -np.inf, np.inf], root)
    weights = normalise(information)
    estimate = inversion.estimate(point, pairs.informative, weights, skew=False)
    small = is_biased_by_small_strata(pairs.n, weights)
    return replace(estimate, conditions=Conditions(small_strata=small))
