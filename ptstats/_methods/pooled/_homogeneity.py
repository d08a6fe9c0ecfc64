"""The Breslow-Day and Tarone tests, and I-squared."""

import numpy as np

from ptstats._methods.core._arrays import Array, critical_value, divide_or_zero
from ptstats._methods.core._conditional import fitted
from ptstats._methods.core._counts import Counts
from ptstats._methods.pooled import _mantel_haenszel as mh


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
