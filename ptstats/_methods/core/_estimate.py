"""What every method returns: an estimate, its limits and test, and what it met in the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeAlias

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, Interval, critical_value, divide, finite_df
from ptstats._methods.core._stratum_effects import Effects

# ---- What a method met in the data that makes its answer undefined or doubtful
#
# A method only marks these. The checks in its row of the method table put them into words.


# A boolean array shaped (..., comparisons), or one value for all the comparisons.
Mask: TypeAlias = Any
NOWHERE = np.False_


@dataclass(frozen=True)
class Conditions:
    """A mask of the comparisons for each thing that can go wrong."""

    # ---- Any method
    undefined: Mask = NOWHERE  # the estimate is NaN, for a reason that the method itself gives
    zero_width: Mask = NOWHERE  # the standard error is exactly 0
    no_variance: Mask = NOWHERE  # there is an estimate, but nothing to base its limits on
    not_converged: Mask = NOWHERE
    small_strata: Mask = NOWHERE  # an intercept for each stratum biases the estimate

    # ---- Stratified methods
    negative_weights: Mask = NOWHERE  # among the minimum risk weights
    no_wilson_quantile: Mask = NOWHERE  # which stratified Newcombe limits need
    small_cells: Mask = NOWHERE  # too few people for the variance of a standardised risk
    score_limits: Mask = NOWHERE  # events are few, so the score test gives the limits and P
    paired_limits: Mask = NOWHERE  # the strata are pairs, so that is Tango's score test
    rank_test: Mask = NOWHERE  # every pair is decided alike, so P is from the rank test
    peto_bias: Mask = NOWHERE  # Peto's odds ratio is far from Mantel and Haenszel's

    # ---- Effects that vary between strata
    one_stratum: Mask = NOWHERE
    narrowed: Mask = NOWHERE  # Hartung-Knapp limits are inside the common-effect ones
    unbounded: Mask = NOWHERE  # the mixed model's likelihood may have no maximum
    few_strata_that_vary: Mask = (
        NOWHERE  # under ten, with normal limits and tau-squared above 0
    )

    # ---- Regressions
    confounded: Mask = NOWHERE  # the covariates and strata determine the exposure
    lost_to_separation: Mask = NOWHERE  # only rows that are fitted exactly informed it
    few_events: Mask = NOWHERE  # for the number of columns
    mostly_intercepts: Mask = NOWHERE  # over half of the parameters are the strata's
    no_group_means: Mask = NOWHERE  # a marginal fit has no standardised risks or rates
    no_dispersion: Mask = NOWHERE  # the negative binomial is the Poisson fit
    few_rows: Mask = NOWHERE  # too few for its parameters, so its dispersion is too small
    overdispersed: Mask = NOWHERE  # the rows vary far more than Poisson counts
    narrow_sandwich: Mask = NOWHERE  # the bias-reduced limits would be much wider
    widened_sandwich: Mask = NOWHERE  # and so they replace those of a survey's design
    raised_sandwich: Mask = NOWHERE  # to the variance that the model expects

    @classmethod
    def stacked(cls, each: Sequence["Conditions"], shape: tuple[int, ...]) -> "Conditions":
        """Join the conditions of several data sets, into masks of one ``shape``."""
        masks = {}
        for name in (each.name for each in fields(cls)):
            mask = np.zeros((len(each), shape[-1]), bool)
            for place, conditions in enumerate(each):
                if (marked := getattr(conditions, name)) is not NOWHERE:
                    mask[place] = marked
            masks[name] = mask.reshape(shape)
        return cls(**masks)


# ---- What every method returns, and the Wald limits and test that many share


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
