"""Pooling estimates by their variances: those of strata, and those of imputed data sets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from ptstats._methods.core._arrays import (
    Array,
    Interval,
    divide,
    divide_or_zero,
    log,
    normalise,
    total,
)
from ptstats._methods.core._association import variance_factor
from ptstats._methods.core._counts import Counts
from ptstats._methods.core._estimate import Conditions, Estimate, Tails, wald, wald_limits
from ptstats._methods.core._roots import solve_decreasing
from ptstats._methods.core._stratum_effects import Effects, EffectsOf, with_halves
from ptstats._methods.core._stratum_effects import effects as effects_from
from ptstats._methods.pooled import _mantel_haenszel as mh

# ---- Pooling of the strata's own effects, Cochran's Q and tau-squared
#
# ``effects`` has each stratum's estimate ``y``, its variance ``v`` and whether it is ``used``,
# shaped (..., comparisons, strata). ``tau2`` is the variance of the true effects between
# strata. It and the results have no axis of strata.


_REML_GRID = 40
_FEWEST_STRATA = 10  # for normal limits, if their effects vary


def _residuals(y: Array, weights: Array) -> Array:
    return y - divide_or_zero(total(weights * y), total(weights))


def cochran_q(effects: Effects, tau2: Array | float = 0.0) -> Array:
    """Sum the weighted squares about the weighted mean (Cochran 1954)."""
    weights = effects.weights(tau2)
    return (weights * _residuals(effects.y, weights) ** 2).sum(-1)


def degrees_of_freedom(used: Array) -> Array:
    """Count the strata, less one; undefined for fewer than two."""
    strata = used.sum(-1)
    return np.where(strata > 1, strata - 1, np.nan)


def pool(effects: Effects, tau2: Array | float = 0.0) -> Estimate:
    """Average the effects with weights 1 / (v + tau2)."""
    precision = effects.weights(tau2)
    weights = normalise(precision)
    point = (weights * effects.y).sum(-1)
    pooled = wald(point, divide(1, precision.sum(-1)), effects.used, weights)
    return replace(pooled, corrected=effects.corrected, effects=effects)


def _effects(effects_of: EffectsOf, counts: Counts, zeros: str) -> Effects:
    """Give the strata's effects, under the rule for zero cells that ``zeros`` names."""
    pairs = counts.pairs
    return with_halves(effects_of, pairs) if zeros == "add_half" else effects_of(pairs)


def inverse_variance(effects_of: EffectsOf, counts: Counts, *, zeros: str) -> Estimate:
    """Woolf's (1955) estimator, for any measure."""
    return pool(_effects(effects_of, counts, zeros))


def peto(counts: Counts) -> Estimate:
    """Pool (O - E) / V, a step from no effect to the log odds ratio (Yusuf et al. 1985)."""
    pairs = counts.pairs
    variance = variance_factor(pairs.events, pairs.n, person_time=False) * divide_or_zero(
        pairs.mh_weight, pairs.n
    )
    used = pairs.informative & (variance > 0)
    y = np.where(
        used,
        divide_or_zero(pairs.a1 - divide_or_zero(pairs.events * pairs.n1, pairs.n), variance),
        np.nan,
    )
    pooled = pool(effects_from(y, y, divide_or_zero(1, variance), used, np.zeros_like(used)))
    # One step falls short of a large effect, or with unequal groups. Measure by how much.
    other = mh.odds_ratio(counts).point
    gap = np.abs(np.where(np.isfinite(other), other, np.nan) - pooled.point)
    assert pooled.se is not None
    return replace(pooled, conditions=Conditions(peto_bias=gap > pooled.se / 2))


def dersimonian_laird(effects: Effects) -> Array:
    """Estimate tau-squared by moments; 0 for fewer than two strata."""
    weights, df = effects.weights(), effects.used.sum(-1) - 1
    # The expected Q is df + slope x tau-squared.
    slope = weights.sum(-1) - divide_or_zero((weights**2).sum(-1), weights.sum(-1))
    return np.where(df > 0, np.maximum(divide_or_zero(cochran_q(effects) - df, slope), 0), 0.0)


def reml(effects: Effects) -> Array:
    """Estimate tau-squared by restricted likelihood; 0 for fewer than two strata.

    The likelihood can have two peaks, so a grid finds the higher before the score
    equation is solved.
    """
    several = effects.used.sum(-1) > 1
    kept = effects[several]
    y, v, used = kept.y, kept.v, kept.used

    # Minus twice the restricted log-likelihood, and then a multiple of its score.
    def deviance(tau2: Array) -> Array:
        weights = kept.weights(tau2)
        volume = log(weights.sum(-1)) - log(np.where(used, weights, 1)).sum(-1)
        return volume + cochran_q(kept, tau2)

    def score(tau2: Array, index: Array) -> Array:
        weights = used[index] / (v[index] + tau2[:, None])
        squares = (weights * _residuals(y[index], weights)) ** 2
        trace = weights - weights**2 / total(weights)
        return (squares - trace).sum(-1) / weights.sum(-1)

    # The grid runs from 0, and far below any variance, to beyond the effects' whole spread.
    smallest = np.where(used, v, np.inf).min(-1) / 100
    largest = 4 * (used * _residuals(y, used) ** 2).max(-1) + smallest
    grid = np.vstack([0 * smallest, np.geomspace(smallest, largest, _REML_GRID)])
    best = np.argmin([deviance(tau2) for tau2 in grid], axis=0)
    guess = grid[best, np.arange(len(y))]
    root = solve_decreasing(score, guess, guess / 4 + smallest, (0, np.inf))
    tau2 = np.zeros(several.shape)
    tau2[several] = np.maximum(root, 0)
    return tau2


def _tau2_at(effects: Effects, q: Array) -> Array:
    """Find the tau-squared at which Q falls to ``q``.

    It is 0 if Q is already below that at 0, or if there are fewer than two strata.
    """
    above = (effects.used.sum(-1) > 1) & (cochran_q(effects) > q)
    kept, q = effects[above], q[above]
    largest = (kept.used * _residuals(kept.y, kept.used) ** 2).sum(-1) / q
    step = np.minimum(largest, np.where(kept.used, kept.v, np.inf).min(-1, initial=np.inf))

    def excess(tau2: Array, index: Array) -> Array:
        return cochran_q(kept[index], tau2) / q[index] - 1

    tau2 = np.zeros(above.shape)
    tau2[above] = solve_decreasing(excess, np.zeros(len(q)), step, (0, np.inf))
    return tau2


def paule_mandel(effects: Effects) -> Array:
    """Estimate tau-squared as the value at which Q equals its degrees of freedom."""
    return _tau2_at(effects, degrees_of_freedom(effects.used))


def q_profile(effects: Effects, alpha: float) -> Interval:
    """Give limits for tau-squared from the chi-squared law of Q (Viechtbauer 2007)."""
    half = degrees_of_freedom(effects.used) / 2
    lower, upper = (
        np.where(np.isnan(half), np.nan, _tau2_at(effects, 2 * quantile(half, alpha / 2)))
        for quantile in (scipy.special.gammainccinv, scipy.special.gammaincinv)
    )
    return lower, upper


TAU2 = {"reml": reml, "dl": dersimonian_laird, "pm": paule_mandel}


def with_prediction(pooled: Estimate, tau2: Array, df: Array | None = None) -> Estimate:
    """Add the variance between strata, and the limits for a new stratum that it gives.

    Those are from t on ``df``, or else normal.
    """
    strata = pooled.used.sum(-1)

    def prediction(alpha: float) -> Interval:
        assert pooled.se is not None
        spread = np.where(strata == 1, np.nan, np.sqrt(tau2 + pooled.se**2))
        return wald_limits(pooled.point, spread, alpha, df)

    conditions = replace(
        pooled.conditions,
        one_stratum=strata == 1,
        # Normal limits ignore the error in tau-squared, which t limits allow for.
        few_strata_that_vary=(df is None) & (strata < _FEWEST_STRATA) & (tau2 > 0),
    )
    return replace(pooled, prediction=prediction, tau2=tau2, conditions=conditions)


def _wider(normal: Estimate, rescaled: Estimate) -> Estimate:
    """Give the wider of two sets of limits about one estimate, and the larger of their P.

    The standard error and degrees of freedom are those of the one that is wider at 95%.
    """
    assert normal.se is not None and rescaled.se is not None and rescaled.df is not None

    def limits(alpha: float) -> Interval:
        (low, high), (other_low, other_high) = normal.limits(alpha), rescaled.limits(alpha)
        return np.fmin(low, other_low), np.fmax(high, other_high)

    def test(value: float) -> Tails:
        first, second = (x.test(value) for x in (normal, rescaled) if x.test)
        is_weaker = second.two_sided > first.two_sided
        both = zip(second.arrays, first.arrays, strict=True)
        return Tails(*(np.where(is_weaker, *each) for each in both))

    is_wider = _width(rescaled) > _width(normal)
    se, df = np.where(is_wider, rescaled.se, normal.se), np.where(is_wider, rescaled.df, np.inf)
    return replace(normal, limits=limits, test=test, se=se, df=df)


def random_effects(
    effects_of: EffectsOf, counts: Counts, *, tau2: str, hartung_knapp: bool | None, zeros: str
) -> Estimate:
    """Estimate the mean of effects that vary between strata.

    Normal limits take tau-squared as known, so they are too narrow with few strata. Hartung and
    Knapp (2001) rescale the variance by the weighted residuals and use t on k - 1 degrees of
    freedom, which is too narrow when the strata agree by chance. From ``hartung_knapp=None``
    the wider of the two is given.
    """
    effects = _effects(effects_of, counts, zeros)
    between = TAU2[tau2](effects)
    normal = pool(effects, between)
    if hartung_knapp is False:
        return with_prediction(normal, between)
    df = degrees_of_freedom(effects.used)
    rescale = cochran_q(effects, between) / df
    rescale = np.where(rescale < 1e-24, 0.0, rescale)  # equal effects, rounded
    variance = divide(rescale, effects.weights(between).sum(-1))
    rescaled = wald(normal.point, variance, normal.used, normal.weights, df)
    if hartung_knapp is None:
        return with_prediction(_wider(normal, rescaled), between, df)
    conditions = replace(rescaled.conditions, narrowed=_width(rescaled) < _width(pool(effects)))
    rescaled = replace(
        rescaled, corrected=effects.corrected, effects=effects, conditions=conditions
    )
    return with_prediction(rescaled, between, df)


def _width(estimate: Estimate) -> Array:
    """Give the width of the 95% limits, by which two estimates' precision is compared."""
    lower, upper = estimate.limits(0.05)
    return upper - lower


# ---- Rubin's (1987) rules, which pool the analyses of imputed data sets along a first axis


def rubin(points: Array, variances: Array, most_df: Array | float = np.inf) -> Estimate:
    """Pool estimates and their variances, which are shaped (imputations, ...).

    ``most_df`` caps the degrees of freedom of t. An estimate that is infinite or undefined in
    any imputation is undefined when pooled.
    """
    count, known = len(points), np.isfinite(points).all(0) & ~np.isnan(variances).any(0)
    points = np.where(known, points, np.nan)
    # Measured from the first, estimates that all agree have a variance of exactly 0.
    between = (1 + 1 / count) * (points - points[0]).var(0, ddof=1)
    total = variances.mean(0) + between
    # The share of the variance that is due to imputing: r / (1 + r), in Rubin's notation.
    share = np.where(between == 0, 0.0, divide(between, total))
    df = divide(count - 1, share**2)
    fmi = share + (1 - share) * 2 / (df + 3)
    df = np.minimum(df, most_df)
    no_strata = np.zeros((*known.shape, 0), bool)  # each imputation used and weighted its own
    pooled = wald(points.mean(0), total, no_strata, no_strata, df)
    return replace(pooled, missing_information=fmi)


def pooled_estimate(each: Sequence[Estimate]) -> Estimate:
    """Pool a method's estimates from each imputation, and their covariance if it has one."""
    points, variances = np.array([x.point for x in each]), np.array([x.se for x in each]) ** 2
    # A fit that has t limits of its own gains no degrees of freedom by being pooled.
    own_df = np.inf if each[0].df is None else np.array([x.df for x in each]).min(0)
    pooled = rubin(points, variances, own_df)
    if each[0].covariance is None:
        return pooled
    shifts = np.where(np.isnan(pooled.point), np.nan, points) - pooled.point
    between = (1 + 1 / len(each)) * shifts.T @ shifts / (len(each) - 1)
    return replace(pooled, covariance=np.array([x.covariance for x in each]).mean(0) + between)


def pooled_chi_squared(chi2: Array, df: Array | float) -> Estimate:
    """Pool statistics as Wilson and Hilferty's (1931) normal deviates, for an upper tail."""
    df = np.where(np.asarray(df) > 0, df, np.nan)
    # The cube root of chi-squared over its df is nearly normal, so z has a variance of 1.
    z = (np.cbrt(chi2 / df) - 1 + 2 / (9 * df)) / np.sqrt(2 / (9 * df))
    return rubin(z, np.ones(z.shape))
