"""Single rates and risks, with their limits."""

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, Interval, divide, divide_or_zero, total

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
