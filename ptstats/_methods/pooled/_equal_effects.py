"""The Wald test that independent subgroups share the same effects."""

from typing import NamedTuple

import numpy as np

from ptstats._methods.core._arrays import Array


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
