"""What every method returns, and the Wald limits and test that many share."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy

from ptstats.methods.core._arrays import Array, Interval, critical_value, divide
from ptstats.methods.core._stratum_effects import Effects


@dataclass(frozen=True)
class Tails:
    """A statistic, and its p-values against a smaller and a larger effect."""

    statistic: Array
    smaller: Array
    larger: Array

    @property
    def two_sided(self) -> Array:
        return np.minimum(1, 2 * np.minimum(self.smaller, self.larger))

    def against(self, alternative: str) -> Array:
        return getattr(self, alternative.replace("-", "_"))


@dataclass(frozen=True)
class Estimate:
    """A pooled effect for each comparison. Ratios are on the log scale.

    ``used``, ``weights`` and ``corrected`` have a last axis of strata. ``limits``
    and ``prediction`` take alpha, and ``test`` a null value. None stands for
    something that the method does not have. ``df`` is that of a t statistic.
    ``effects`` are the strata's own, if they were pooled, and ``tau2`` is their variance.
    ``tau2_test`` is the likelihood-ratio statistic for its being 0.
    ``clusters`` counts the independent units behind a robust variance.
    ``standardised`` takes alpha, and gives each group's standardised figure and its limits.
    ``further`` has what a regression gives besides, such as its covariates' coefficients.
    ``conditions`` mark the comparisons in which the method met something that its
    row in the method table puts into words.
    """

    point: Array
    used: Array
    weights: Array
    limits: Callable[[float], Interval]
    test: Callable[[float], Tails] | None
    se: Array | None = None
    corrected: Array | None = None
    prediction: Callable[[float], Interval] | None = None
    covariance: Array | None = None
    df: Array | None = None
    effects: Effects | None = None
    tau2: Array | None = None
    tau2_test: Array | None = None
    clusters: Array | None = None
    standardised: Callable[[float], Array] | None = None
    further: dict[str, Array] = field(default_factory=dict)
    conditions: dict[str, Array] = field(default_factory=dict)


def z_tails(statistic: Array, df: Array | None = None) -> Tails:
    """Refer a statistic to the normal, or to Student's t."""
    if df is None:
        return Tails(statistic, scipy.special.ndtr(statistic), scipy.special.ndtr(-statistic))
    return Tails(
        statistic, scipy.special.stdtr(df, statistic), scipy.special.stdtr(df, -statistic)
    )


def wald_limits(point: Array, se: Array, alpha: float, df: Array | None = None) -> Interval:
    margin = critical_value(alpha, df) * se
    return point - margin, point + margin


def wald_z(shift: Array, se: Array) -> Array:
    """Standardise a shift; a standard error of 0 gives no test."""
    return np.where(se > 0, divide(shift, se), np.nan)


def wald(
    point: Array, variance: Array, used: Array, weights: Array, df: Array | None = None
) -> Estimate:
    """Give a normal estimate its limits and test. An infinite one has neither."""
    se = np.sqrt(np.where(np.isfinite(point), variance, np.nan))
    return Estimate(
        point,
        used,
        weights,
        limits=lambda alpha: wald_limits(point, se, alpha, df),
        test=lambda value: z_tails(wald_z(point - value, se), df),
        se=se,
        df=df,
        conditions={"zero width": se == 0},
    )
