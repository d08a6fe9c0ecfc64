"""Tests of no association, and the criteria for their large-sample approximation.

Under the null a stratum's events fall on the groups in proportion to their people
or time, with covariance c (diag(p) - p p'). For person-time c is the number of
events, m; for a table it is m (n - m) / (n - 1), which gives the tests of Cochran
(1954) and of Mantel and Haenszel (1959).
"""

from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from ptstats._limits import GROUPS
from ptstats._methods.core._arrays import Array, Total, divide, divide_or_zero, over_strata
from ptstats._methods.core._conditional import support
from ptstats._methods.core._counts import Counts, Pairs
from ptstats._methods.core._estimate import wald_z

# Three rules of thumb for large-sample methods, which happen to share a figure: the least
# variance of a total of events, the least expected count in a cell, and the fewest events.
LEAST_VARIANCE = LEAST_EXPECTED = LEAST_EVENTS = 5


def with_zero_row_sums(covariance: Array) -> Array:
    """Set a covariance's diagonal so that its rows sum to 0, as when the total is fixed.

    p - p^2 would lose its precision when one share is near 1, and this does not.
    """
    identity = np.eye(covariance.shape[-1])
    cross = covariance * (1 - identity)
    return cross - identity * cross.sum(-1, keepdims=True)


def multinomial_covariance(p: Array, factor: Array) -> Array:
    """Sum factor (diag(p) - p p') over strata, for p shaped (..., groups, strata)."""
    return with_zero_row_sums(-(p * factor[..., None, :]) @ np.swapaxes(p, -1, -2))


def variance_factor(events: Array, n: Array, *, person_time: bool) -> Array:
    """Give each stratum's factor c, from its events and its people or time, ``n``."""
    return events if person_time else (n >= 2) * divide_or_zero(events * (n - events), n - 1)


@dataclass(frozen=True)
class NullModel:
    """What no association predicts.

    The ``observed`` events and ``p``, each group's share of its stratum's people or time, are
    shaped (..., groups, strata). ``factor`` is c, and is shaped (..., strata).
    """

    observed: Array
    p: Array
    factor: Array

    @classmethod
    def of(cls, counts: Counts) -> "NullModel":
        n = counts.totals.sum(-2)
        factor = variance_factor(counts.events.sum(-2), n, person_time=counts.person_time)
        return cls(counts.events, divide_or_zero(counts.totals, n[..., None, :]), factor)

    @property
    def expected(self) -> Array:
        return self.observed.sum(-2, keepdims=True) * self.p

    @property
    def variance(self) -> Array:
        return self.factor[..., None, :] * self.p * (1 - self.p)

    @property
    def excess(self) -> Array:
        """Observed less expected events, in the strata that can vary."""
        return np.where(self.variance > 0, self.observed - self.expected, 0.0)


def corrected_z(excess: Array, variance: Array, correction: bool | str) -> Array:
    """Standardise observed less expected events.

    A continuity ``correction`` moves them by 0.5 towards 0, and past it only if "uncapped".
    """
    if correction == "uncapped":
        excess = excess - np.where(excess > 0, 0.5, -0.5)
    elif correction:
        excess = excess - np.clip(excess, -0.5, 0.5)
    return wald_z(excess, np.sqrt(variance))


def pairwise_z(pairs: Pairs, *, correction: bool) -> Array:
    """Give the CMH z of each group against the reference alone, shaped (..., comparisons)."""
    null = NullModel.of(Counts.of_pairs(pairs))
    return corrected_z(
        null.excess[..., 1, :].sum(-1), null.variance[..., 1, :].sum(-1), correction
    )


def quadratic_form(excess: Array, covariance: Array) -> tuple[float, int]:
    """Give a chi-squared statistic, and the rank of its covariance as its df."""
    scale = divide_or_zero(1, np.sqrt(np.maximum(np.diagonal(covariance), 0)))
    # On the scale of correlations a rare group is not mistaken for a missing dimension.
    # Directions without variance are left out, which is a generalised inverse.
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    kept = values > 1e-11 * max(values.max(initial=0), 1)
    components = (excess * scale) @ vectors[:, kept]
    statistic = (components**2 / values[kept]).sum() if kept.any() else np.nan
    return float(statistic), int(kept.sum())


def joint_test(null: NullModel) -> tuple[float, int]:
    """Give the chi-squared statistic for all groups of one data set, and its df."""
    GROUPS.check(len(null.p))
    return quadratic_form(null.excess.sum(-1), multinomial_covariance(null.p, null.factor))


def pairwise_efficiency(counts: Counts) -> Array:
    """Give each comparison's information in its own pair, over that in a joint fit.

    Both are expected under the null, so that the effects themselves play no part. A value well
    below 1 means that the other groups tell much about this comparison.
    """
    *data_sets, groups, strata = counts.totals.shape
    if strata == 1:
        return np.ones((*data_sets, groups - 1))
    # Each data set needs a matrix of groups by groups, so take a few at a time.
    flat, step = (
        counts.each(lambda sums: sums.reshape(-1, groups, strata)),
        2**20 // groups**2 + 1,
    )
    parts = [
        _pairwise_efficiency(flat.each(itemgetter(slice(start, start + step))))
        for start in range(0, len(flat.totals), step)
    ]
    return np.concatenate(parts).reshape(*data_sets, -1)


def _pairwise_efficiency(counts: Counts) -> Array:
    """Give `pairwise_efficiency` for counts shaped (data sets, groups, strata)."""
    null, others = NullModel.of(counts), counts.compared
    share, reference_share = null.p[..., others, :], null.p[..., [counts.reference], :]
    paired = (
        null.factor[..., None, :]
        * divide_or_zero(share * reference_share, share + reference_share)
    ).sum(-1)
    information = multinomial_covariance(null.p, null.factor)[..., others, :][..., others]
    # With the ridge, a group that nothing links to the reference has next to no information.
    ridge = 1e-12 * (1 + information.max((-1, -2), keepdims=True))
    variance = np.linalg.inv(information + ridge * np.eye(len(others)))
    variance = np.diagonal(variance, axis1=-2, axis2=-1)
    return np.where(variance * ridge[..., 0] < 1e-4, paired * variance, 1.0)


def is_biased_by_small_strata(people: Array, weights: Array) -> Array:
    """Tell whether an intercept for each stratum biases a logistic model's odds ratio.

    In strata of n people, its logarithm is too large by a fraction of about 1/(n - 1), so it
    doubles in pairs. Strata of about twenty reach the 5% that we accept. Both arrays have a
    last axis of strata, over which the ``weights`` sum to 1.
    """
    return ((weights * divide_or_zero(1, people - 1)).sum(-1) > 0.05) & (
        (weights > 0).sum(-1) > 1
    )


def sample_size_criterion(pairs: Pairs, total: Total = over_strata) -> Array:
    """Give what should reach 5 for the normal approximation to the total.

    For person-time it is the null variance. For tables it is the distance of the
    null mean from the nearer end of the support (Mantel and Fleiss 1980).
    """
    if pairs.person_time:
        return total(divide_or_zero(pairs.events * pairs.mh_weight, pairs.n))
    mean, (low, high) = divide_or_zero(pairs.events * pairs.n1, pairs.n), support(pairs)
    return np.minimum(total(mean - low), total(high - mean))


def is_small_sample(pairs: Pairs, total: Total = over_strata) -> Array:
    """Mark the comparisons with too few events for a normal approximation."""
    return sample_size_criterion(pairs, total) < LEAST_VARIANCE


def most_of(used: Array, marked: Array) -> Array:
    """Tell whether several strata are used, and most of those are marked."""
    return (used.sum(-1) > 1) & (divide((used & marked).sum(-1), used.sum(-1)) > 0.5)


def mostly_sparse(pairs: Pairs, used: Array) -> Array:
    """Tell whether most of several strata expect fewer than 5 in some cell."""
    rarer = (
        pairs.events if pairs.person_time else np.minimum(pairs.events, pairs.n - pairs.events)
    )
    return most_of(used, rarer * np.minimum(pairs.n1, pairs.n2) < LEAST_EXPECTED * pairs.n)
