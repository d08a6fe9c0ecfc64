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

from ptstats._methods.core._arrays import Array, Interval, divide_or_zero, normalise, total
from ptstats._methods.core._association import is_biased_by_small_strata
from ptstats._methods.core._conditional import (
    conditional_cumulants,
    conditional_mle,
    fitted,
    rough_theta,
    support,
)
from ptstats._methods.core._conditions import Conditions
from ptstats._methods.core._counts import Counts, Pairs
from ptstats._methods.core._estimate import Estimate, overlaid
from ptstats._methods.core._roots import LOG_RATIO_BOUNDS, UNBOUNDED
from ptstats._methods.core._stratum_effects import difference_variance, mean_variance
from ptstats._methods.pooled import _mantel_haenszel as mh
from ptstats._methods.pooled._constrained import (
    given_rate_difference,
    given_risk_difference,
    given_risk_ratio,
)
from ptstats._methods.pooled._inversion import Inversion, Score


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


def are_matched_pairs(pairs: Pairs) -> Array:
    """Mark the comparisons of risks in which every stratum has one person of each group."""
    is_pair = (np.abs(pairs.n1 - 1) < 1e-9) & (np.abs(pairs.n2 - 1) < 1e-9)
    is_whole = (
        np.abs(pairs.a1 - np.rint(pairs.a1)) + np.abs(pairs.a2 - np.rint(pairs.a2)) < 1e-9
    )
    are_all = ((is_pair & is_whole) == pairs.present).all(-1) & is_pair.any(-1)
    return np.asarray(are_all & (not pairs.person_time))


def _tango_score(discordant: Pairs, value: Array, orders: int) -> list[Array]:
    """Score a difference of risks in matched pairs (Tango 1998).

    In ``discordant``, ``a1`` counts the pairs in which only the compared person had the event,
    ``a2`` those in which only the reference did, and ``n1`` all the pairs.
    """
    first, second, n = discordant.a1, discordant.a2, discordant.n1
    # The chance of the second kind of pair that fits best, given the difference.
    middle = value * (2 * n - first + second) - first - second
    root = np.sqrt(np.maximum(middle**2 + 8 * n * second * value * (1 - value), 0))
    either = (root - middle) / (2 * n) + value  # the chance of a discordant pair
    return [first - second - n * value, n * np.maximum(either - value**2, 0)]


def _difference(score: Score, pairs: Pairs, *, skew: bool) -> Estimate:
    point, weights = mh.difference(pairs), normalise(pairs.mh_weight)
    scale = np.sqrt((weights**2 * difference_variance(pairs.plus_half(pairs.present))).sum(-1))
    bounds = UNBOUNDED if pairs.person_time else (-1.0, 1.0)
    estimate = Inversion(score, pairs, scale, bounds).estimate(
        point, pairs.present, weights, skew=skew
    )

    def defined_limits(alpha: float) -> Interval:
        lower, upper = np.where(
            np.isnan(point), np.nan, np.clip(estimate.limits(alpha), *bounds)
        )
        return lower, upper

    return replace(estimate, limits=defined_limits)


def miettinen_nurminen_difference(counts: Counts, *, skew: bool = False) -> Estimate:
    """Estimate a risk or rate difference. Without ``skew``, the point is Mantel-Haenszel's."""
    return _difference(_difference_score, _usable(counts), skew=skew)


def difference(counts: Counts, *, skew: bool = False) -> Estimate:
    """Estimate a difference as Miettinen and Nurminen do, or in matched pairs as Tango does.

    Theirs gives each pair its own two risks, which one person apiece cannot tell. The
    correction for skewness is of theirs alone.
    """
    estimate, pairs = miettinen_nurminen_difference(counts, skew=skew), counts.pairs
    if skew or not (are_pairs := are_matched_pairs(pairs)).any():
        return estimate
    x = pairs[are_pairs]
    first, second, n = map(total, (x.a1 * x.b2, x.b1 * x.a2, x.n1))
    tango = _difference(_tango_score, Pairs(first, n, second, n, person_time=False), skew=False)
    estimate = replace(estimate, conditions=Conditions(paired_limits=are_pairs))
    return overlaid(estimate, are_pairs, lambda: tango)


def score_q(counts: Counts) -> tuple[Array, Array]:
    """Test that the strata share one difference, and mark the strata that are used.

    Cochran's Q weights each stratum by its own estimated variance, which is too small where the
    stratum is furthest out. Here each variance is taken at the common difference.
    """
    pairs = _usable(counts)
    common = np.nan_to_num(mh.difference(pairs))[..., None]
    score, variance = _difference_score(pairs, common, 2)
    return divide_or_zero(score**2, variance).sum(-1), variance > 0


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


def variance_at_a_common_difference(pairs: Pairs) -> Array:
    """Give the variance of each subgroup's difference, if all the subgroups share one.

    The pairs are shaped (subgroups, strata). Like `score_q`, this keeps a subgroup with few
    events from seeming precise just because its estimate is far out.
    """
    common = np.nan_to_num(mh.difference(pairs.reshape(1, -1)))
    variance = _difference_score(pairs, common, 2)[1].sum(-1)
    return divide_or_zero(variance, pairs.mh_weight.sum(-1) ** 2)
