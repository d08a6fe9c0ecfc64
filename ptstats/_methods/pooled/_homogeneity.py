"""Tests that strata or subgroups share one effect, and that small studies find the same."""

from typing import NamedTuple

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, critical_value, divide_or_zero
from ptstats._methods.core._conditional import conditional_mle, fitted, log_likelihood
from ptstats._methods.core._counts import Counts, Pairs
from ptstats._methods.pooled import _mantel_haenszel as mh

# ---- The Breslow-Day and Tarone tests, and I-squared


def breslow_day(counts: Counts, *, tarone: bool) -> tuple[Array, Array]:
    """Test that the strata share one odds ratio (Breslow and Day 1980).

    The statistic sums (observed - fitted)^2 / variance, with each table fitted at the
    Mantel-Haenszel ratio. Returns it, shaped (..., comparisons), and a mask of the strata used.
    """
    pairs, theta = counts.pairs, mh.odds_ratio(counts).point
    defined = np.isfinite(theta)
    expected, variance = fitted(pairs, np.where(defined, theta, 0.0)[..., None])
    excess, variance = (pairs.a1 - expected) * pairs.informative, variance * pairs.informative
    statistic = divide_or_zero(excess**2, variance).sum(-1)
    # Tarone (1985) allows for that ratio's not being the maximum-likelihood one.
    if tarone:
        statistic = statistic - divide_or_zero(excess.sum(-1) ** 2, variance.sum(-1))
    return np.where(defined, np.maximum(statistic, 0), np.nan), pairs.informative


def i_squared(q: float, df: float, alpha: float) -> tuple[float, float, float]:
    """Give I-squared and its limits as fractions, from Cochran's Q.

    With H^2 = Q / df, I-squared is 1 - 1 / H^2. The limits are Wald's for ln H, whose standard
    error has one form for a large Q and another for a small (Higgins and Thompson 2002).
    """
    if np.isnan(df):
        return np.nan, np.nan, np.nan
    if df == 1 and q <= 1:
        return 0.0, 0.0, np.nan  # neither standard error exists
    if q > df + 1 or df == 1:
        se = np.log(q / df) / (2 * (np.sqrt(2 * q) - np.sqrt(2 * df - 1)))
    else:
        se = np.sqrt((1 - 1 / (3 * (df - 1) ** 2)) / (2 * (df - 1)))
    log_h2 = np.log(max(q / df, 1.0))
    margin = 2 * critical_value(alpha) * se
    estimate, lower, upper = (
        max(0.0, float(-np.expm1(-log_h2 - shift))) for shift in (0, -margin, margin)
    )
    return estimate, lower, upper


# ---- The Wald test that independent subgroups share the same effects


class EqualEffects(NamedTuple):
    """A Wald statistic and its degrees of freedom.

    If the variances are themselves uncertain, ``statistic / divisor`` is F on ``df`` and
    ``denominator_df``. Otherwise that is infinite, and the statistic is chi-squared.
    """

    statistic: float
    df: int
    divisor: float
    denominator_df: float


def equal_effects(effects: Array, covariances: Array, variance_df: Array) -> EqualEffects:
    """Compare each subgroup's effects with their inverse-variance weighted mean.

    ``effects`` is shaped (subgroups, comparisons), and is NaN where a subgroup lacks one.
    ``covariances`` is (subgroups, comparisons, comparisons). ``variance_df`` has the degrees
    of freedom behind each subgroup's covariance: infinity if it is taken as known.

    With one comparison the statistic is Cochran's Q, and the F is Welch's (1951). Johansen
    (1980) extends that to several. Each comparison must be known in some subgroup.
    """
    known = ~np.isnan(effects)
    precisions = np.zeros(covariances.shape)
    for precision, covariance, has in zip(precisions, covariances, known, strict=True):
        precision[np.ix_(has, has)] = np.linalg.inv(covariance[np.ix_(has, has)])
    # An unknown effect has a precision of 0, so any number can stand in for it.
    effects = np.where(known, effects, 0)
    variance_of_mean = np.linalg.inv(precisions.sum(0))
    residuals = effects - variance_of_mean @ np.einsum("kij,kj->i", precisions, effects)
    statistic = float(np.einsum("ki,kij,kj->", residuals, precisions, residuals))
    df = int(known.sum()) - known.shape[1]

    # What is left of each subgroup after its pull on the mean: 1 - w / sum(w) in Welch.
    left = known[:, :, None] * (np.eye(known.shape[1]) - variance_of_mean @ precisions)
    traces = np.einsum("kij,kji->k", left, left) + np.einsum("kii->k", left) ** 2
    uncertainty = float((traces / variance_df).sum()) / 2
    divisor = df + 2 * uncertainty - 6 * uncertainty / (df + 2)
    denominator_df = df * (df + 2) / (3 * uncertainty) if uncertainty else np.inf
    return EqualEffects(statistic, df, divisor, denominator_df)


# ---- Tests that subgroups share one effect, or one direction of effect
#
# ``estimates`` and ``variances`` have an entry for each subgroup, with ratios on the log scale.


def chi_bar_tail(statistic: float, subgroups: int) -> float:
    """Give the tail of the binomial mixture of chi-squared laws of Gail and Simon (1985)."""
    df = np.arange(1, subgroups + 1)
    log_choose = -scipy.special.betaln(df + 1, subgroups - df + 1) - np.log(subgroups + 1)
    return float(
        np.exp(log_choose - subgroups * np.log(2)) @ scipy.special.chdtrc(df, statistic)
    )


def gail_simon(estimates: Array, variances: Array) -> tuple[float, float]:
    """Test that the effects do not lie on both sides of 0; give Q and its p-value."""
    squares = estimates**2 / variances
    statistic = float(min(squares[estimates > 0].sum(), squares[estimates < 0].sum()))
    return statistic, chi_bar_tail(statistic, len(estimates) - 1)


def _greatest_log_likelihood(pairs: Pairs) -> float:
    """Give the conditional log-likelihood at the best common ratio of some strata."""
    kept = pairs[pairs.informative]
    theta = float(conditional_mle(kept)[0])
    return log_likelihood(kept, theta) if np.isfinite(theta) else 0.0


def likelihood_ratio(pairs: Pairs) -> float:
    """Compare a ratio for each row of (subgroups, strata) with one ratio for all.

    Every subgroup must have information. An infinite ratio has a likelihood of 1.
    """
    apart = sum(_greatest_log_likelihood(pairs[row]) for row in range(len(pairs.a1)))
    return max(2 * (apart - _greatest_log_likelihood(pairs)), 0.0)


# ---- Tests that small studies find other effects than large ones do


class Asymmetry(NamedTuple):
    """The t statistic of a slope, and its degrees of freedom."""

    statistic: float
    df: int


def _slope_test(effects: Array, predictor: Array, weights: Array) -> Asymmetry:
    """Regress the effects on a predictor by weighted least squares. Each is (strata,).

    The residual variance is estimated, so only the weights' relative sizes matter. The
    statistic is NaN with under three strata, a constant predictor or a perfect fit.
    """
    df = max(len(effects) - 2, 0)
    if not df or np.ptp(predictor) <= 1e-10 * predictor.max():
        return Asymmetry(np.nan, df)
    x = predictor - np.average(predictor, weights=weights)
    y = effects - np.average(effects, weights=weights)
    spread = weights @ x**2
    slope = weights @ (x * y) / spread
    residual = weights @ (y - slope * x) ** 2
    # What is left of a perfect fit is rounding error, which would give any t at all.
    if residual <= 1e-20 * (weights @ effects**2):
        return Asymmetry(np.nan, df)
    return Asymmetry(float(slope / np.sqrt(residual / df / spread)), df)


def egger(effects: Array, variances: Array) -> Asymmetry:
    """Regress each stratum's effect on its standard error (Egger and others 1997)."""
    return _slope_test(effects, np.sqrt(variances), 1 / variances)


def peters(effects: Array, events: Array, people: Array) -> Asymmetry:
    """Regress each stratum's effect on 1/people (Peters and others 2006).

    The counts are over both groups. A log odds ratio is correlated with its own standard
    error even without bias, which is why this test uses the size instead.
    """
    return _slope_test(effects, 1 / people, events * (people - events) / people)
