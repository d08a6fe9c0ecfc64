"""What every method returns, and the Wald limits and test that many share."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, Interval, critical_value, divide, finite_df
from ptstats._methods.core._conditions import Conditions
from ptstats._methods.core._stratum_effects import Effects


@dataclass(frozen=True)
class Tails:
    """A statistic, and its p-values against a smaller and a larger effect."""

    statistic: Array
    smaller: Array
    larger: Array
    df: Array | float = np.inf  # of Student's t, if that is what the statistic is referred to

    @property
    def two_sided(self) -> Array:
        return np.minimum(1, 2 * np.minimum(self.smaller, self.larger))

    @property
    def arrays(self) -> list[Array]:
        """The fields, all in the statistic's shape."""
        return list(np.broadcast_arrays(*vars(self).values()))

    def against(self, alternative: str) -> Array:
        """Return the p-values for an alternative: "two-sided", "larger" or "smaller"."""
        return getattr(self, alternative.replace("-", "_"))


@dataclass(frozen=True)
class Estimate:
    """What one method gives: a pooled effect for each comparison, with ratios as logarithms.

    Arrays are shaped (..., comparisons) unless a comment says otherwise. The leading axis, if
    there is one, is of endpoints or subgroups. None marks what the method does not have.
    """

    point: Array
    used: Array  # (..., comparisons, strata): the strata that the estimate rests on
    weights: Array  # (..., comparisons, strata): their shares in it
    limits: Callable[[float], Interval]  # takes alpha
    test: Callable[[float], Tails] | None  # takes the null value
    se: Array | None = None
    covariance: Array | None = None  # (..., comparisons, comparisons), from a joint fit
    df: Array | None = None  # of Student's t, if the limits are not normal
    conditions: Conditions = field(default_factory=Conditions)

    # ---- From methods that pool the strata's own effects, or let them vary
    effects: Effects | None = None
    corrected: Array | None = None  # (..., comparisons, strata): where 0.5 was added
    tau2: Array | None = None  # the variance of the effects between strata
    tau2_test: Array | None = None  # the likelihood-ratio statistic for its being 0
    prediction: Callable[[float], Interval] | None = None  # a new stratum's effect, by alpha

    # ---- From some others
    clusters: Array | None = None  # the independent units behind a robust variance
    # Takes alpha, and gives each group's standardised figure and limits as (3, ..., groups).
    standardised: Callable[[float], Array] | None = None
    missing_information: Array | None = None  # its fraction, in pooled imputations


def z_tails(statistic: Array, df: Array | None = None) -> Tails:
    """Refer a statistic to the normal, or to Student's t."""
    if df is None:
        return Tails(statistic, scipy.special.ndtr(statistic), scipy.special.ndtr(-statistic))
    smaller, larger = (scipy.special.stdtr(finite_df(df), x) for x in (statistic, -statistic))
    return Tails(statistic, smaller, larger, df)


def wald_limits(point: Array, se: Array, alpha: float, df: Array | None = None) -> Interval:
    """Return the estimate less and plus its margin: normal, or from t if ``df`` is given."""
    margin = critical_value(alpha, df) * se
    return point - margin, point + margin


def wald_z(shift: Array, se: Array) -> Array:
    """Standardise a shift; a standard error of 0 gives no test."""
    return np.where(se > 0, divide(shift, se), np.nan)


def wald(
    point: Array, variance: Array, used: Array, weights: Array, df: Array | None = None
) -> Estimate:
    """Make the `Estimate` of a point and its variance, with Wald's limits and test.

    The arguments are as `Estimate` has them. An infinite point has no limits and no test.
    """
    se = np.sqrt(np.where(np.isfinite(point), variance, np.nan))
    return Estimate(
        point,
        used,
        weights,
        limits=lambda alpha: wald_limits(point, se, alpha, df),
        test=lambda value: z_tails(wald_z(point - value, se), df),
        se=se,
        df=df,
        conditions=Conditions(zero_width=se == 0),
    )


def overlaid(estimate: Estimate, where: Array, other: Callable[[], Estimate]) -> Estimate:
    """Take the limits and the test of the comparisons that ``where`` marks from another method.

    ``other`` gives that method's estimate of those comparisons alone. It is called only when
    they are wanted.
    """
    if not where.any():
        return estimate

    def joined(own: Array, others: Array) -> Array:
        values = np.array(own, float)
        values[where] = others.ravel()
        return values

    def limits(alpha: float) -> Interval:
        lower, upper = map(joined, estimate.limits(alpha), other().limits(alpha))
        # The two methods' estimates differ a little, and limits must hold their own.
        return np.minimum(lower, estimate.point), np.maximum(upper, estimate.point)

    def test(value: float) -> Tails:
        own, others = (x.test(value).arrays for x in (estimate, other()) if x.test)
        return Tails(*map(joined, own, others))

    return replace(estimate, limits=limits, test=test)
