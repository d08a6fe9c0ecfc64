"""What a method met in the data that makes its answer undefined or doubtful.

A method only marks these. The checks in its row of the method table put them into words.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np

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
        for name in (field.name for field in fields(cls)):
            mask = np.zeros((len(each), shape[-1]), bool)
            for place, conditions in enumerate(each):
                if (marked := getattr(conditions, name)) is not NOWHERE:
                    mask[place] = marked
            masks[name] = mask.reshape(shape)
        return cls(**masks)
