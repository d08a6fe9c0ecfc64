"""Poisson and logistic regression, with the model's own variance or a sandwich.

Each method gives `fit_each` two functions. One makes the likelihood, or *family*, of a data set
(an endpoint or subgroup). The other summarises that likelihood's maximum: it chooses the
variance, and marks any doubts.
"""

import numpy as np

from ptstats._methods.core._arrays import Array, divide_or_zero
from ptstats._methods.likelihood._dispersion import SUMS, Dispersion, about_fit
from ptstats._methods.regression._data import DataSet, Regression
from ptstats._methods.regression._families import (
    Conditional,
    Family,
    Logistic,
    ModifiedPoisson,
    OneCase,
    Poisson,
)
from ptstats._methods.regression._fits import (
    FitSummary,
    FittedModel,
    RegressionEstimate,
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
    stratum = data_set.places("stratum")
    cases, people = (np.bincount(stratum, data_set.unweighted(x)) for x in ("events", "totals"))
    events, totals = _events_and_totals(data_set)
    # With one case to a stratum the likelihood has a closed form, which is far quicker. A
    # stratum that has only cases says nothing, so it does not count.
    if (cases * (cases < people)).max(initial=0) > 1:
        return Conditional(data_set.design(), events, totals)
    return OneCase(data_set.design(), events, totals)


def _dispersion(fit: FittedModel) -> Dispersion:
    """Test whether the rows vary about a fit more than Poisson or binomial counts would."""
    maximum, family = fit.solved.maximum, fit.solved.family
    if maximum is None:
        return Dispersion(np.array(np.nan), np.array(np.nan))
    # This is the variance of each fitted log rate or log odds. Times a row's information, it is
    # that row's leverage.
    design = family.design
    variance = design.spread(divide_or_zero(1, design.sum(maximum.moments.variance)))
    for entries, _, _, columns in design.chunks():
        variance[entries] += np.einsum("ij,ij->j", columns, maximum.covariance @ columns)
    fitted = family.mean(family.linear_predictor(maximum.point))
    return about_fit(
        map(fit.unweighted, SUMS), fitted, variance, is_binomial=family.is_binomial
    )


def dispersion_of(data: Regression) -> Dispersion:
    """Give Dean and Lawless's test of each data set, about its Poisson or logistic fit."""
    family_of = poisson_family if data.person_time else logistic_family
    each = [_dispersion(fit) for fit in solve_each(data, family_of)]
    return Dispersion(*(np.reshape(x, data.shape) for x in zip(*each, strict=True)))


def quasi_scale(data: Regression) -> tuple[Array, Array]:
    """Give each data set's Pearson dispersion about its Poisson fit, and the df of that."""
    each = np.array([fit.scale for fit in solve_each(data, poisson_family)], float)
    return each[:, 0].reshape(data.shape), each[:, 1].reshape(data.shape)


def summarise_poisson(fit: FittedModel, *, is_final: bool = True) -> FitSummary:
    """Summarise a Poisson fit, and test it for overdispersion if that is wanted.

    ``is_final`` is False if the rate ratios are only a step towards marginal rates.
    """
    data = fit.data_set.data
    summary = fit.summarised(is_robust=data.is_robust, is_final=is_final)
    if not data.tests_dispersion:
        return summary
    return summary.marked(overdispersed=_dispersion(fit).is_significant)


def poisson(data: Regression) -> RegressionEstimate:
    """Estimate log rate ratios."""
    return fit_each(data, poisson_family, summarise_poisson)[0]


def modified_poisson(data: Regression) -> RegressionEstimate:
    """Estimate log risk ratios by Poisson regression, always with the sandwich (Zou 2004)."""

    def family_of(data_set: DataSet) -> Family:
        return ModifiedPoisson(data_set.design(), *_events_and_totals(data_set))

    # The strata's intercepts do not bias a Poisson fit, so they do not count as parameters.
    return fit_each(
        data, family_of, lambda fit: fit.summarised(is_robust=True), has_sandwich=True
    )[0]


def conditional(data: Regression) -> RegressionEstimate:
    """Estimate log odds ratios, conditional on each stratum's number of events.

    A sandwich needs one case to a stratum, and weights that are the same within each.
    """
    return fit_each(
        data, _conditional_family, lambda fit: fit.summarised(is_robust=data.is_robust)
    )[0]


def logistic(data: Regression) -> RegressionEstimate:
    """Estimate log odds ratios, with an intercept for each stratum."""

    def summarise(fit: FittedModel) -> FitSummary:
        summary = fit.summarised(intercepts=fit.intercepts, is_robust=data.is_robust)
        is_inflated = fit.is_inflated(summary)
        return summary.marked(small_strata=is_inflated) if is_inflated.any() else summary

    return fit_each(data, logistic_family, summarise)[0]
