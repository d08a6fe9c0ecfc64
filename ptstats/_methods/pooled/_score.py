"""Stratified score tests, and the limits that invert them."""

from dataclasses import replace

import numpy as np
import scipy

from ptstats._methods.core._arrays import (
    Array,
    Interval,
    critical_value,
    divide,
    divide_or_zero,
    normalise,
    total,
)
from ptstats._methods.core._association import is_biased_by_small_strata
from ptstats._methods.core._batches import cumulants_of_totals
from ptstats._methods.core._conditional import (
    Cumulants,
    Score,
    conditional_mle,
    fitted,
    rough_theta,
    summed,
    support,
)
from ptstats._methods.core._counts import Counts, Pairs
from ptstats._methods.core._estimate import Conditions, Estimate, Tails, overlaid, z_tails
from ptstats._methods.core._roots import (
    LOG_RATIO_BOUNDS,
    UNBOUNDED,
    Equations,
    invert_z,
    solve_decreasing,
    z_equations,
    z_score,
)
from ptstats._methods.core._stratum_effects import difference_variance, mean_variance
from ptstats._methods.pooled import _mantel_haenszel as mh

# ---- Maximum-likelihood risks and rates of each stratum, given their contrast
#
# A score test takes its variance at these (Miettinen and Nurminen 1985). Each public function
# gives those of group 1 and of the reference, shaped as the pairs are.
#
# ``pairs`` holds each group (1) beside the reference (2): ``a`` events and ``b`` non-events
# among ``n`` people or time, with the risk or rate ``p``.


def _larger_first(pairs: Pairs, value: Array) -> tuple[Array, ...]:
    """Give a1, n1, a2 and n2, with the groups swapped wherever the difference is negative."""
    swap = value < 0
    choices = (
        (pairs.a1, pairs.a2),
        (pairs.n1, pairs.n2),
        (pairs.a2, pairs.a1),
        (pairs.n2, pairs.n1),
    )
    return tuple(np.where(swap, other, kept) for kept, other in choices)


def _in_order(smaller: Array, value: Array) -> tuple[Array, Array]:
    """Give both groups' risks or rates, from the smaller and their difference."""
    return smaller + np.maximum(value, 0), smaller + np.maximum(-value, 0)


def given_rate_difference(pairs: Pairs, value: Array) -> tuple[Array, Array]:
    """Give the two rates that differ by the value and best fit each stratum.

    The smaller, q, solves T q^2 + (T d - m) q - a d = 0. T is the stratum's time, m its events,
    d the size of the difference, and a the events of the group with the smaller rate.
    """
    a, d = np.where(value < 0, pairs.a1, pairs.a2), np.abs(value)
    middle = pairs.n * d - pairs.events
    root = np.sqrt(middle**2 + 4 * pairs.n * a * d)
    smaller = np.where(
        middle > 0,
        divide_or_zero(2 * a * d, middle + root),
        divide_or_zero(root - middle, 2 * pairs.n),
    )
    return _in_order(smaller, value)


def given_risk_ratio(pairs: Pairs, ratio: Array) -> tuple[Array, Array]:
    """Give the two risks that have this ratio and best fit each stratum.

    The reference's is the smaller root of a quadratic, taken in a form without cancellation.
    """
    first, second = ratio * (pairs.n1 + pairs.a2), pairs.n2 + pairs.a1
    root = np.sqrt((first - second) ** 2 + 4 * ratio * pairs.b1 * pairs.b2)
    q2 = divide_or_zero(2 * pairs.events, first + second + root)
    return np.minimum(ratio * q2, 1), np.minimum(q2, 1)


def _cubic_root(a1: Array, n1: Array, a2: Array, n2: Array, d: Array) -> Array:
    """Give the smaller risk by Miettinen and Nurminen's (1985) closed form."""
    n, m = n1 + n2, a1 + a2
    # The likelihood equation is a cubic with three real roots. This is the trigonometric
    # solution, and the angle picks the root that is a risk.
    third = divide_or_zero((n1 + 2 * n2) * d - n - m, 3 * n)
    linear = divide_or_zero((n2 * d - n - 2 * a2) * d + m, n)
    q = third**3 - third * linear / 2 + divide_or_zero(a2 * d * (1 - d), 2 * n)
    p = np.copysign(np.sqrt(np.maximum(third**2 - linear / 3, 0)), q)
    angle = (np.pi + np.arccos(np.clip(divide_or_zero(q, p**3), -1, 1))) / 3
    return np.clip(2 * p * np.cos(angle) - third, 0, 1 - d)


def _score(q: Array, cells: list[Array], d: Array) -> tuple[Array, Array]:
    """Give the score and the information for the smaller risk, q, when the other is q + d.

    ``cells`` are the events and non-events of the group with the larger risk, and then the
    other's.
    """
    risks = (q + d, 1 - d - q, q, 1 - q)
    terms = [divide_or_zero(count, risk) for count, risk in zip(cells, risks, strict=True)]
    information = sum(
        divide_or_zero(term, risk) for term, risk in zip(terms, risks, strict=True)
    )
    return terms[0] - terms[1] + terms[2] - terms[3], np.asarray(information)


def given_risk_difference(pairs: Pairs, value: Array) -> tuple[Array, Array]:
    """Give the two risks that differ by the value and best fit each stratum.

    The closed form loses half its digits near 0 and 1, which is where rare events
    put it. So maxima on the boundary are settled first, a Newton step polishes the
    rest, and bisection takes over wherever that step was not tiny.
    """
    a1, n1, a2, n2 = _larger_first(pairs, value)
    d = np.broadcast_to(np.abs(value), a1.shape)
    cells, top = [a1, n1 - a1, a2, n2 - a2], 1 - d
    # The maximum is on a boundary if the score there points out of the range.
    at_zero = (top == 0) | (a2 == 0) & (a1 * top <= d * (cells[1] + cells[3] * top))
    at_top = (a1 == n1) & (cells[3] * top <= d * (a2 + a1 * top))

    q = _cubic_root(a1, n1, a2, n2, d)
    step = divide(*_score(q, cells, d))
    rough = ~(np.abs(step) < 1e-7 * np.minimum(q, top - q)) & ~at_zero & ~at_top
    q = np.where(at_zero, 0.0, np.where(at_top, top, q + step))
    if rough.any():
        cells, d, top = [count[rough] for count in cells], d[rough], top[rough]
        logit = np.zeros(d.shape)
        # Bisect on the logit of q over its range, which keeps relative precision at both ends.
        for half_width in 18 / 2.0 ** np.arange(52):
            slope, _ = _score(top * scipy.special.expit(logit), cells, d)
            logit += half_width * np.sign(slope)
        q[rough] = top * scipy.special.expit(logit)
    q1, q2 = _in_order(q, value)
    return np.minimum(q1, 1), np.minimum(q2, 1)


# ---- From a score to its test, and to the limits that invert the test
#
# z is the sum of the strata's scores over the root of its variance, at a trial value of the
# effect. The limits are the values at which it is critical.
#
# The correction for skewness is that of Gart and Nam (1988) and Laud (2017).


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

    ``scale``, a rough standard error of each comparison, is shaped (..., comparisons). The
    effect lies within ``bounds``. Inside, the comparisons are flattened, and ``index`` picks
    those that a solver is still working on.
    """

    def __init__(self, cumulants: Cumulants, scale: Array, bounds: tuple[float, float]) -> None:
        self._sums = cumulants
        self._shape, self._scale, self._bounds = scale.shape, scale.ravel(), bounds
        self._all = np.arange(scale.size)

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


# ---- Stratified score intervals and tests
#
# Those of the differences and the risk ratio are Miettinen and Nurminen's (1985). The odds
# and rate ratios have both theirs, and one from the exact conditional moments.
#
# ``counts`` is shaped (..., groups, strata). In ``pairs``, group 1 and the reference (2) have
# ``a`` events among ``n`` people or time, and the risk or rate ``p``. Each private score
# takes a trial ``value`` of the effect, with ratios on the log scale. It gives each stratum's
# score and variance, and with three ``orders`` the third cumulant, which ``skew`` needs.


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
    estimate = Inversion(summed(score, pairs), scale, bounds).estimate(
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
        summed(_ratio_score, pairs), 2 / np.sqrt(pairs.events.sum(-1) + 1), LOG_RATIO_BOUNDS
    )
    return inversion.estimate(point, pairs.events > 0, weights, skew=skew)


def conditional_ratio(counts: Counts, *, skew: bool = False) -> Estimate:
    """Score an odds ratio or rate ratio by the exact conditional moments."""
    pairs = counts.pairs
    cumulants = cumulants_of_totals(pairs)
    point, information = conditional_mle(pairs, cumulants)
    scale = 1 / np.sqrt(information.sum(-1) + 1)
    inversion = Inversion(cumulants, scale, LOG_RATIO_BOUNDS)
    return inversion.estimate(point, pairs.informative, normalise(information), skew=skew)


def unconditional_odds_ratio(counts: Counts) -> Estimate:
    """Miettinen and Nurminen's odds ratio, whose estimate is the logistic GLM's."""
    pairs = _usable(counts)
    guess, (low, high) = rough_theta(pairs), support(pairs)
    information = fitted(pairs, guess[..., None])[1] * pairs.informative
    scale = 1 / np.sqrt(information.sum(-1) + 1)
    inversion = Inversion(summed(_fitted_count_score, pairs), scale, LOG_RATIO_BOUNDS)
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
