"""Outcomes with several categories: the generalised CMH tests, and the win odds."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ptstats._limits import CELLS, CONTRASTS, GROUPS
from ptstats._methods.core._arrays import (
    Array,
    Interval,
    divide,
    divide_or_zero,
    log,
    normalise,
)
from ptstats._methods.core._association import multinomial_covariance, quadratic_form
from ptstats._methods.core._estimate import Conditions, Estimate, Tails, wald, wald_z, z_tails
from ptstats._methods.core._stratum_effects import Effects, effects

# ---- The generalised Cochran-Mantel-Haenszel statistics (Landis, Heyman and Koch 1978)
#
# Tables are shaped (strata, rows, columns). A side's scores are None if its levels are
# nominal; otherwise numbers, or the name of scores that come from each stratum's own margin.


RANK_SCORES = ("rank", "ridit", "modridit")
SideScores = Array | str | None


def stratum_scores(scores: Array | str, margin: Array) -> Array:
    """Give the score of each level in each stratum. ``margin`` is shaped (strata, levels)."""
    if isinstance(scores, str):
        n, ranks = (
            margin.sum(-1, keepdims=True),
            margin.cumsum(-1) - (margin - 1) / 2,
        )  # midranks
        scores = divide_or_zero(ranks, {"rank": 1, "ridit": n, "modridit": n + 1}[scores])
    return np.broadcast_to(scores, margin.shape)


def _centred(scores: Array | str, margin: Array) -> Array:
    """Give scores less their mean in each stratum."""
    n, scores = margin.sum(-1, keepdims=True), stratum_scores(scores, margin)
    # Measured from an occupied level, scores that do not vary are exactly 0.
    scores = scores - np.take_along_axis(scores, margin.argmax(-1)[:, None], -1)
    return scores - (scores * margin / n).sum(-1, keepdims=True)


def _project(deviations: Array, margin: Array, scores: SideScores) -> tuple[Array, Array]:
    """Reduce the last axis of ``deviations`` to one scored sum, unless its levels are nominal.

    Also returns the covariance of one person's level, or score, in each stratum. It is shaped
    (strata, k, k), where k is the number of levels, or 1 for scores.
    """
    p = margin / margin.sum(-1, keepdims=True)
    if scores is None:
        CELLS.check(p.size * p.shape[-1])
        return deviations, multinomial_covariance(p[..., None], np.ones((len(p), 1)))
    centred = _centred(scores, margin)
    return deviations @ centred[..., None], (p * centred**2).sum(-1)[:, None, None]


def excess_and_covariance(
    tables: Array, rows: SideScores, columns: SideScores
) -> tuple[Array, Array]:
    """Give observed less expected counts, scored and summed, and their null covariance.

    The first is flat, with an entry for each pair of nominal levels; a scored side counts as
    one.
    """
    sizes = [
        levels if scores is None else 1
        for levels, scores in zip(tables.shape[1:], (rows, columns), strict=True)
    ]
    GROUPS.check(sizes[0])
    CONTRASTS.check(np.prod(sizes))
    # A stratum of one person cannot vary.
    tables = tables[tables.sum((1, 2)) >= 2]
    by_row, by_column, n = tables.sum(2), tables.sum(1), tables.sum((1, 2))
    deviations = tables - by_row[:, :, None] * by_column[:, None, :] / n[:, None, None]
    deviations, of_columns = _project(deviations, by_column, columns)
    deviations, of_rows = _project(deviations.swapaxes(1, 2), by_row, rows)
    # Given the margins, it is n^2 / (n - 1) times the Kronecker product of the two sides'.
    covariance = np.einsum(
        "s,sij,skl->ikjl", n**2 / (n - 1), of_columns, of_rows, optimize=True
    )
    excess = deviations.sum(0).ravel()
    return excess, covariance.reshape(len(excess), len(excess))


def chi_squared(tables: Array, rows: SideScores, columns: SideScores) -> tuple[float, int]:
    """Give the statistic and its degrees of freedom, which a singular covariance lowers."""
    return quadratic_form(*excess_and_covariance(tables, rows, columns))


def mean_score_z(first: Array, second: Array, scores: Array) -> Array:
    """Test the mean scores of pairs of groups, each shaped (..., strata, categories)."""
    z = np.empty(first.shape[:-2])
    for place in np.ndindex(z.shape):
        tables = np.stack([second[place], first[place]], 1)
        excess, variance = excess_and_covariance(tables, np.arange(2.0), scores)
        z[place] = wald_z(excess[0], np.sqrt(variance[0, 0]))
    return z


# ---- The stratified win probability and win odds of an ordered outcome
#
# Every person of a group is paired with every person of the reference in their stratum. A
# pair scores 1 if the first is in a higher category, and 1/2 for a tie.


@dataclass(frozen=True)
class Rankings:
    """People by category, shaped (..., comparisons, strata, categories), lowest first.

    ``first`` is the compared group and ``second`` the reference. Unless the categories are
    ``ordered``, nobody can win, and every estimate is undefined.
    """

    first: Array
    second: Array
    ordered: bool

    @property
    def present(self) -> Array:
        """Strata that have both groups."""
        return (self.first.sum(-1) > 0) & (self.second.sum(-1) > 0)


def _spread(people: Array, placements: Array, mean: Array) -> Array:
    """Give one group's part of the variance of a stratum's mean score (DeLong et al. 1988).

    A category's *placement* is the mean score of the pairs of someone in it.
    """
    size = people.sum(-1)
    squares = (people * (placements - mean[..., None]) ** 2).sum(-1)
    return divide_or_zero(squares, size * np.maximum(size - 1, 0))


def _strata(rankings: Rankings) -> tuple[Array, Array, Array, Array]:
    """Give each stratum's mean score, variance and weight, and whether a group is of one."""
    n1, n2 = rankings.first.sum(-1), rankings.second.sum(-1)
    # The share of the reference below each category, and of the group above it. Ties count
    # half.
    beaten = divide_or_zero(rankings.second.cumsum(-1) - rankings.second / 2, n2[..., None])
    beating = divide_or_zero(
        rankings.first[..., ::-1].cumsum(-1)[..., ::-1] - rankings.first / 2, n1[..., None]
    )
    mean = np.minimum(divide_or_zero((rankings.first * beaten).sum(-1), n1), 1)
    variance = _spread(rankings.first, beaten, mean) + _spread(rankings.second, beating, mean)
    return (
        mean,
        variance,
        divide_or_zero(n1 * n2, n1 + n2) * rankings.ordered,
        np.minimum(n1, n2) < 2,
    )


def _pooled(rankings: Rankings) -> tuple[Array, Array, Array]:
    """Give the win probability, its variance, and the strata's weights."""
    mean, variance, weights, is_lone = _strata(rankings)
    theta = divide((weights * mean).sum(-1), weights.sum(-1))
    # A group of one has no variance of its own, so use its stratum's squared residual.
    terms = np.where(is_lone, (mean - theta[..., None]) ** 2, variance)
    variance = (normalise(weights) ** 2 * terms).sum(-1)
    return theta, np.where(variance > 1e-28, variance, np.nan), weights


def _log_odds(theta: Array, variance: Array) -> tuple[Array, Array]:
    """Turn a probability and its variance into log odds and theirs, by the delta method."""
    return log(divide(theta, 1 - theta)), divide(variance, (theta * (1 - theta)) ** 2)


def _rank_z(rankings: Rankings, theta: Array, weights: Array) -> Array:
    """Test a win probability of 1/2 by its variance over permutations within the strata.

    In one stratum this is Wilcoxon's test, with its allowance for ties.
    """
    both = rankings.first + rankings.second
    n1, n2, n = (x.sum(-1) for x in (rankings.first, rankings.second, both))
    untied = divide_or_zero(n**3 - (both**3).sum(-1), n * np.maximum(n - 1, 0))
    variance = (normalise(weights) ** 2 * divide_or_zero(untied, 12 * n1 * n2)).sum(-1)
    return wald_z(theta - 0.5, np.sqrt(variance))


def win_odds(rankings: Rankings) -> Estimate:
    """Estimate the log of theta / (1 - theta), where theta is the win probability.

    If every pair is decided alike there is no variance, and the rank test gives the P.
    """
    theta, variance, weights = _pooled(rankings)
    estimate = wald(*_log_odds(theta, variance), weights > 0, normalise(weights))
    no_variance = ~np.isnan(theta) & np.isnan(variance)
    rank_z = (
        _rank_z(rankings, theta, weights) if no_variance.any() else np.full(theta.shape, np.nan)
    )

    def test(value: float) -> Tails:
        assert estimate.test is not None
        return z_tails(
            np.where(no_variance & (value == 0), rank_z, estimate.test(value).statistic)
        )

    conditions = Conditions(
        undefined=np.full(theta.shape, not rankings.ordered),
        no_variance=no_variance,
        rank_test=no_variance & ~np.isnan(rank_z),
    )
    return replace(estimate, test=test, conditions=conditions)


def win_probability(rankings: Rankings) -> Estimate:
    """Average the strata's mean scores, with weights n1 n2 / (n1 + n2).

    The limits and the test are those of the log odds, so they stay between 0 and 1.
    """
    odds, (theta, variance, _) = win_odds(rankings), _pooled(rankings)

    def limits(alpha: float) -> Interval:
        lower, upper = scipy.special.expit(odds.limits(alpha))
        return lower, upper

    def test(value: float) -> Tails:
        assert odds.test is not None
        return odds.test(float(scipy.special.logit(value)))

    return replace(odds, point=theta, se=np.sqrt(variance), limits=limits, test=test)


def stratum_wins(rankings: Rankings, *, odds: bool) -> Effects:
    """Give each stratum's own win probability, or with ``odds`` its log win odds."""
    y, v, weights, is_lone = _strata(rankings)
    y, v = _log_odds(y, v) if odds else (y, v)
    used = (weights > 0) & ~is_lone & np.isfinite(y) & (v > 0)
    return effects(np.where(weights > 0, y, np.nan), y, v, used, np.zeros_like(used))
