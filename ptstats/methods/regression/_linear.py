"""Poisson and logistic regression, with the model's own variance or a sandwich.

Each method gives `fit_each` two functions. One makes the likelihood, or *family*, of a data set
(an endpoint or subgroup). The other summarises that likelihood's maximum: it chooses the
variance, and marks any doubts.
"""

import numpy as np

from ptstats.methods.core._arrays import Array, divide_or_zero
from ptstats.methods.likelihood._dispersion import SUMS, Dispersion, about_rates
from ptstats.methods.regression._data import DataSet, Regression
from ptstats.methods.regression._families import Conditional, Family, Logistic, OneCase, Poisson
from ptstats.methods.regression._fits import (
    DataSetFit,
    RegressionEstimate,
    SolvedDataSet,
    fit_each,
    solve_each,
)


def _events_and_totals(data_set: DataSet) -> tuple[Array, Array]:
    return data_set.weighted("events"), data_set.weighted("totals")


def poisson_family(data_set: DataSet) -> Family:
    return Poisson(data_set.design(), *_events_and_totals(data_set))


def logistic_family(data_set: DataSet) -> Family:
    return Logistic(data_set.design(), *_events_and_totals(data_set))


def _conditional_family(data_set: DataSet) -> Family:
    cases = np.bincount(data_set.places("stratum"), data_set.unweighted("events"))
    # With one case to a stratum the likelihood has a closed form, which is far quicker.
    return (OneCase if cases.max(initial=0) <= 1 else Conditional)(
        data_set.design(), *_events_and_totals(data_set)
    )


def _dispersion(fit: SolvedDataSet, *, has_full_leverage: bool) -> Dispersion:
    """Test whether the rows vary about a Poisson fit more than Poisson counts would.

    The statistic z allows for each row's leverage. The intercepts' part of that is cheap, but
    the coefficients' takes a pass over the columns, and is added only if ``has_full_leverage``.
    Without it z is a little too small, which serves for a warning.
    """
    maximum, family = fit.solved.maximum, fit.solved.family
    if maximum is None:
        return Dispersion(np.array(np.nan), np.array(np.nan))
    # This is the variance of each fitted log rate; times a row's fitted events, it is that
    # row's leverage.
    leverage = family.design.spread(divide_or_zero(1, family.run_events))
    for entries, _, _, columns in family.design.chunks() if has_full_leverage else ():
        leverage[entries] += (columns * (maximum.covariance @ columns)).sum(0)
    rate = divide_or_zero(maximum.moments.variance, family.totals)
    return about_rates(map(fit.unweighted, SUMS), rate, leverage)


def dispersion_of(data: Regression) -> Dispersion:
    """Give Dean and Lawless's test of one data set, about its Poisson fit."""
    (fit,) = solve_each(data, poisson_family, has_sandwich=False)
    return _dispersion(fit, has_full_leverage=True)


def summarise_poisson(fit: SolvedDataSet, *, is_final: bool = True) -> DataSetFit:
    """Summarise a Poisson fit: with the sandwich, or else with a check for overdispersion.

    ``is_final`` is False if the rate ratios are only a step towards marginal rates.
    """
    if fit.data_set.data.is_robust:
        return fit.summarised(is_robust=True, is_final=is_final)
    is_overdispersed = _dispersion(fit, has_full_leverage=False).is_overdispersed
    return fit.summarised(is_robust=False).marked(overdispersed=is_overdispersed)


def poisson(data: Regression) -> RegressionEstimate:
    """Estimate log rate ratios."""
    return fit_each(data, poisson_family, summarise_poisson)[0]


def modified_poisson(data: Regression) -> RegressionEstimate:
    """Estimate log risk ratios by Poisson regression, always with the sandwich (Zou 2004)."""

    def summarise(fit: SolvedDataSet) -> DataSetFit:
        # The intercept of a stratum inside one cluster, such as a matched set, costs nothing.
        spanning = 0 if fit.sandwich is None else int(fit.sandwich.is_spanning.sum())
        return fit.summarised(intercepts=spanning, is_robust=True)

    return fit_each(data, poisson_family, summarise, has_sandwich=True)[0]


def conditional(data: Regression) -> RegressionEstimate:
    """Estimate log odds ratios, conditional on each stratum's number of events."""
    return fit_each(data, _conditional_family, lambda fit: fit.summarised(is_robust=False))[0]


def logistic(data: Regression) -> RegressionEstimate:
    """Estimate log odds ratios, with an intercept for each stratum."""

    def summarise(fit: SolvedDataSet) -> DataSetFit:
        summary = fit.summarised(intercepts=fit.intercepts, is_robust=data.is_robust)
        is_inflated = fit.is_inflated(summary)
        return summary.marked(small_strata=is_inflated) if is_inflated.any() else summary

    return fit_each(data, logistic_family, summarise)[0]
