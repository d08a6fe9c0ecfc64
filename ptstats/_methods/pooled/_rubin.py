"""Rubin's (1987) rules, which pool the analyses of imputed data sets along a first axis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ptstats._methods.core._arrays import Array, divide
from ptstats._methods.core._estimate import Estimate, wald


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
