"""Each stratum's own effect, rate or risk, with its variance or limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, Interval, divide, divide_or_zero, log, total
from ptstats._methods.core._counts import Pairs

# ---- Each stratum's own effect and its Wald variance, with the rules for zero cells
#
# ``pairs`` holds each group (1) beside the reference (2): ``a`` events and ``b`` non-events
# among ``n`` people or time, with the risk or rate ``p``.


@dataclass(frozen=True)
class Effects:
    """Effects shaped (..., comparisons, strata). Ratios are on the log scale.

    ``raw`` is the effect as observed, which may be infinite or undefined. ``y``
    and ``v`` are the effect and variance to pool: they differ from the observed
    ones where ``corrected``, and are 0 and 1 where not ``used``.
    """

    raw: Array
    y: Array
    v: Array
    used: Array
    corrected: Array

    def __getitem__(self, index: Any) -> "Effects":
        return Effects(**{name: array[index] for name, array in vars(self).items()})

    def comparison(self, position: int) -> "Effects":
        """Keep one comparison, and its axis."""
        return self[..., [position], :]

    def weights(self, tau2: Array | float = 0.0) -> Array:
        """Give 1 / (v + tau2), and 0 in unused strata. ``tau2`` has no axis of strata."""
        return self.used / (self.v + np.expand_dims(tau2, -1))


EffectsOf = Callable[[Pairs], Effects]


def effects(raw: Array, y: Array, v: Array, used: Array, corrected: Array) -> Effects:
    """Build the effects, with harmless values in the strata that are not used."""
    return Effects(raw, np.where(used, y, 0), np.where(used, v, 1), used, corrected)


def _ratio(
    pairs: Pairs, zero: Array, formula: Callable[[Pairs], tuple[Array, Array]]
) -> Effects:
    """Give log ratios, by a ``formula`` for each stratum's ratio and the variance of its log.

    A stratum in which nobody, or everybody, has an event is not used. Any other that is marked
    as having a ``zero`` gets 0.5 added to its cells.
    """
    corrected = pairs.informative & zero
    ratio, variance = formula(pairs.plus_half(corrected))
    raw = formula(pairs)[0] if corrected.any() else ratio
    return effects(log(raw), log(ratio), variance, pairs.informative, corrected)


def rate_ratio(pairs: Pairs) -> Effects:
    """Give log rate ratios, with the variance 1/a1 + 1/a2."""

    def formula(pairs: Pairs) -> tuple[Array, Array]:
        return divide(pairs.p1, pairs.p2), divide_or_zero(1, pairs.a1) + divide_or_zero(
            1, pairs.a2
        )

    return _ratio(pairs, pairs.a1 * pairs.a2 == 0, formula)


def risk_ratio(pairs: Pairs) -> Effects:
    """Give log risk ratios, with the variance (1 - p1)/a1 + (1 - p2)/a2."""

    def formula(pairs: Pairs) -> tuple[Array, Array]:
        return divide(pairs.p1, pairs.p2), divide_or_zero(
            1 - pairs.p1, pairs.a1
        ) + divide_or_zero(1 - pairs.p2, pairs.a2)

    return _ratio(pairs, pairs.a1 * pairs.a2 == 0, formula)


def odds_ratio(pairs: Pairs) -> Effects:
    """Give log odds ratios, with Woolf's (1955) variance, 1/a1 + 1/b1 + 1/a2 + 1/b2."""

    def formula(pairs: Pairs) -> tuple[Array, Array]:
        variance = (
            divide_or_zero(1, pairs.a1)
            + divide_or_zero(1, pairs.b1)
            + divide_or_zero(1, pairs.a2)
            + divide_or_zero(1, pairs.b2)
        )
        return divide(pairs.a1 * pairs.b2, pairs.b1 * pairs.a2), variance

    return _ratio(pairs, pairs.a1 * pairs.a2 * pairs.b1 * pairs.b2 == 0, formula)


def mean_variance(p: Array, n: Array, *, person_time: bool) -> Array:
    """Give the variance of one group's observed rate or risk, if the true is p."""
    return divide_or_zero(p if person_time else p * (1 - p), n)


def difference_variance(
    pairs: Pairs, p1: Array | None = None, p2: Array | None = None
) -> Array:
    """Give the variance of a difference at p1 and p2, by default the observed."""
    first = mean_variance(
        pairs.p1 if p1 is None else p1, pairs.n1, person_time=pairs.person_time
    )
    return first + mean_variance(
        pairs.p2 if p2 is None else p2, pairs.n2, person_time=pairs.person_time
    )


def difference(pairs: Pairs) -> Effects:
    """Give differences of risks or rates.

    A stratum without events is used, since its difference of 0 is evidence. Where the variance
    would be 0, 0.5 is added to the cells for the variance only.
    """
    corrected = pairs.present & (difference_variance(pairs) == 0)
    y = np.where(pairs.present, pairs.p1 - pairs.p2, np.nan)
    variance = difference_variance(pairs.plus_half(corrected))
    return effects(y, y, variance, pairs.present, corrected)


def with_halves(effects_of: EffectsOf, pairs: Pairs) -> Effects:
    """Follow metafor: add 0.5 to every stratum with a zero, and leave none out for it."""
    cells = (
        [pairs.a1, pairs.a2] if pairs.person_time else [pairs.a1, pairs.a2, pairs.b1, pairs.b2]
    )
    zero = pairs.present & (np.min(cells, axis=0) == 0)
    return replace(effects_of(pairs.plus_half(zero)), raw=effects_of(pairs).raw, corrected=zero)


# ---- Single rates and risks, with their limits


# An estimate, its lower limit and its upper limit, all of one shape.
Limited = tuple[Array, Array, Array]


def gamma_limits(mean: Array, variance: Array, jump: Array, alpha: float) -> Limited:
    """Return a weighted sum of Poisson counts, with Fay and Feuer's (1997) limits.

    ``mean`` and ``variance`` are the sum's own. ``jump`` is the most that one event can add to
    it.
    """
    # A gamma distribution with this mean and variance has the shape mean^2 / variance, and the
    # scale variance / mean.
    lower = scipy.special.gammaincinv(divide(mean**2, variance), alpha / 2)
    lower = np.where(mean == 0, 0.0, lower * divide(variance, mean))
    # The upper limit is that of the sum with one more event, as the exact Poisson limit is.
    top, spread = mean + jump, variance + jump**2
    upper = scipy.special.gammainccinv(divide(top**2, spread), alpha / 2) * divide(spread, top)
    return mean, lower, upper


def poisson_rate(events: Array, denominator: Array, alpha: float) -> Limited:
    """Divide events by time or by expected events, with exact Poisson limits."""
    scale = divide(1, np.where(denominator > 0, denominator, np.nan))
    # When every event counts 1, the gamma limits are the exact ones.
    estimate, lower, upper = gamma_limits(events, events, np.ones(1), alpha)
    return estimate * scale, lower * scale, upper * scale


def poisson_pvalue(observed: Array, expected: Array) -> Array:
    """Test a count against its mean, by twice the smaller tail, as the exact limits do."""
    # Poisson tails as incomplete gamma functions, which also take fractional counts.
    at_least = np.where(observed > 0, scipy.special.gammainc(observed, expected), 1.0)
    at_most = scipy.special.gammaincc(observed + 1, expected)
    return np.where(expected > 0, np.minimum(1, 2 * np.minimum(at_least, at_most)), np.nan)


def thinly_observed(totals: Array, weights: Array) -> Array:
    """Mark the strata whose share of the weight is 200 times their share of the data."""
    observed = divide_or_zero(totals, total(totals))
    weighted = divide_or_zero(weights, total(weights))
    return (totals > 0) & (200 * observed < weighted)


def beta_limits(events: Array, people: Array, weights: Array, alpha: float) -> Interval:
    """Give limits for a weighted mean of the strata's risks, which are on the last axis.

    They are to risks what gamma limits are to rates. The upper one comes from a beta
    distribution for the mean with one more event, in the stratum where that adds most. The
    lower has one more non-event. In a single stratum they are Clopper and Pearson's exact
    limits.
    """

    def upper(counted: Array) -> Array:
        risks = divide_or_zero(counted, people)
        gains = weights * (1 - risks) / (people + 1)
        is_added = np.arange(gains.shape[-1]) == gains.argmax(-1)[..., None]
        n = people + is_added
        risks = divide_or_zero(counted + is_added, n)
        mean = np.minimum((weights * risks).sum(-1), 1)
        # A stratum of one shows no variance of its own, so it has that of the mean.
        spread = np.where(
            n > 1, divide_or_zero(risks * (1 - risks), n - 1), (mean * (1 - mean))[..., None]
        )
        # The number of people whose crude risk would have the same variance.
        size = 1 + divide_or_zero(mean * (1 - mean), (weights**2 * spread).sum(-1))
        limit = scipy.special.betainccinv(mean * size, (1 - mean) * size, alpha / 2)
        return np.where(mean > 1 - 1e-14, 1.0, limit)

    return 1 - upper(people - events), upper(events)


def binomial_risk(events: Array, people: Array, alpha: float) -> Limited:
    """Give a proportion with Clopper and Pearson's exact limits."""
    risk, others = divide(events, people), people - events
    lower = np.where(risk == 0, 0.0, scipy.special.betaincinv(events, others + 1, alpha / 2))
    upper = np.where(risk == 1, 1.0, scipy.special.betainccinv(events + 1, others, alpha / 2))
    return risk, lower, upper


def crude_limits(events: Array, totals: Array, alpha: float, *, person_time: bool) -> Limited:
    """Give a rate or a risk, with its exact limits."""
    return (poisson_rate if person_time else binomial_risk)(events, totals, alpha)
