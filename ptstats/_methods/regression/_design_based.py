"""Each group's own risk, rate or SMR, with limits that follow the weights, clusters and design.

Such an estimate is a weighted mean of the risks or rates in the group's strata, of which a
crude one has just one. Those are the fitted values of a model with an intercept for each
stratum and nothing else. So its variance is that model's sandwich, corrected like any other.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, divide, divide_or_zero, exp, log, normalise
from ptstats._methods.core._estimate import wald_limits
from ptstats._methods.regression._covariance import Contrasts, Gradient
from ptstats._methods.regression._data import DataSet, Regression
from ptstats._methods.regression._families import Terms
from ptstats._methods.regression._sandwich import Sandwich
from ptstats._methods.regression._units import Units


class GroupEstimates(NamedTuple):
    """Some estimates, with the standard errors of their log rates or log odds.

    The arrays all have one shape. ``df`` is None for normal limits. The masks are those of
    `Contrasts`.
    """

    estimate: Array
    se: Array
    df: Array | None
    is_narrow: Array
    is_widened: Array

    def limits(self, alpha: float, *, person_time: bool) -> Array:
        """Give the estimates and their limits, which are symmetric in the log rate or odds."""
        link, back = (log, exp) if person_time else (scipy.special.logit, scipy.special.expit)
        point = link(np.where(np.isnan(self.se), np.nan, self.estimate))
        return np.array([self.estimate, *back(wald_limits(point, self.se, alpha, self.df))])


def _weighted_mean(data_set: DataSet, whole: Units, shares: Array) -> Contrasts:
    """Estimate the mean of a data set's risks or rates, whose strata have these ``shares``."""
    stratum, person_time = data_set.places("stratum"), data_set.data.person_time
    totals = data_set.weighted("totals")
    events, people, observed = (
        np.bincount(stratum, x, len(shares))
        for x in (data_set.weighted("events"), totals, data_set.unweighted("totals"))
    )
    # A stratum that the standard weights, and the group lacks, leaves no estimate.
    if np.isnan(shares).any() or ((shares > 0) & (people == 0)).any():
        return Contrasts.unknown(1)
    means = divide_or_zero(events, people)
    point = np.array([shares @ means])
    if point == 0 or (point >= 1 and not person_time):  # which shows nothing of how units vary
        return replace(Contrasts.unknown(1), point=point)
    # A stratum without events could have had some, so the model gives it half of one.
    half = divide_or_zero(0.5, observed if person_time else observed + 1)
    working = np.where(means > 0, means, half)
    if not person_time:
        working = np.where(means < 1, working * (1 - working), half * (1 - half))
    terms = Terms(
        entries=np.arange(len(stratum)),
        stratum=stratum,
        information=totals * working[stratum],
        by_event=np.ones(len(stratum)),
        by_total=-means[stratum],
        dispersion=np.ones(len(stratum)),
        columns=lambda index, strata: np.zeros((0, len(index))),
        strata=np.arange(len(shares)),
        stratum_information=people * working,
    )
    sandwich = Sandwich(Units(data_set, whole), terms, np.zeros((0, 0)))
    return sandwich.contrasts(point, Gradient(np.zeros((1, 0)), (shares * working)[None]))


def design_based(data: Regression, standard: Array) -> GroupEstimates:
    """Give each group's estimate, from sums that have the axes "level", "group" and "stratum".

    ``standard`` has the strata's weights, on those three axes. The results have the first two.
    """
    sums, shape = data.sums, data.sums.shape("level", "group")
    whole = Units(DataSet(data, np.arange(len(sums))))
    shares = np.broadcast_to(normalise(standard), (*shape, standard.shape[-1]))
    shares = shares.reshape(-1, standard.shape[-1])
    apart = sums.with_axis("endpoint", sums.cell_numbers("level", "group"), len(shares))
    each = [
        _weighted_mean(data_set, whole, own)
        for data_set, own in zip(replace(data, sums=apart).data_sets(), shares, strict=True)
    ]

    def gathered(values: list[Array]) -> Array:
        return np.array([np.ravel(x) for x in values]).reshape(shape)

    estimate, unknown = gathered([x.point for x in each]), np.array(np.nan)
    slope = estimate if data.person_time else estimate * (1 - estimate)
    return GroupEstimates(
        estimate,
        divide(np.sqrt(gathered([x.variances for x in each])), slope),
        gathered([unknown if x.df is None else x.df for x in each]) if data.uses_t else None,
        gathered([x.is_narrow for x in each]),
        gathered([x.is_widened for x in each]),
    )
