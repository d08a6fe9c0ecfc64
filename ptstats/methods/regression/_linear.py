"""Poisson and logistic regression, with the model's own variance or a sandwich."""

import numpy as np

from ptstats.methods.core._arrays import Array, divide_or_zero
from ptstats.methods.core._estimate import Estimate
from ptstats.methods.likelihood._dispersion import SUMS, about_rates
from ptstats.methods.likelihood._robust import small_sample_factor
from ptstats.methods.regression._coefficients import (
    Fitted,
    coefficients,
    fit_each,
    has_small_strata,
    is_shrunk,
    kept_entries,
    model_covariance,
    sandwich,
    usual_factor,
)
from ptstats.methods.regression._data import DataSet, Regression
from ptstats.methods.regression._families import Conditional, Family, Logistic, OneCase, Poisson
from ptstats.methods.regression._solve import Solved, solve


def solved_by(family: type[Family], rows: DataSet) -> Solved:
    data = family(rows.design(), rows.weighted("events"), rows.weighted("totals"))
    return solve(data, len(rows.data.terms))


def summarised(
    rows: DataSet, solved: Solved, factor: float | None, *, intercepts: bool
) -> Fitted:
    """Give the coefficients: with a sandwich times a ``factor``, or from None without one."""
    covariance = model_covariance(solved) if factor is None else sandwich(rows, solved, factor)
    events, totals = (
        solved.family.pick(rows.unweighted(x)).sum() for x in ("events", "totals")
    )
    rarer = events if rows.data.person_time else min(events, totals - events)
    found = coefficients(rows, solved, covariance, events=rarer, intercepts=intercepts)
    if factor is not None:
        found.units = rows.units()
        found.conditions["shrunk"] = solved.maximum is not None and is_shrunk(
            rows, solved, factor
        )
    return found


def _factor_for_rates(rows: DataSet, solved: Solved) -> float:
    """With clusters and no weights, also allow for the parameters, as statsmodels does."""
    if rows.data.is_weighted:
        return usual_factor(rows)
    kept = kept_entries(solved)
    parameters = solved.free.sum() + (rows.units_in("stratum", kept) > 1).sum()
    return float(
        small_sample_factor(rows.units(kept), rows.unweighted("rows")[kept].sum(), parameters)
    )


def _dispersion(rows: DataSet, solved: Solved, *, exactly: bool) -> Array:
    """Give Dean and Lawless's z and the ratio of variances.

    The leverage of the coefficients takes a pass over the columns. Without it, z is a
    little too small, which serves for a warning.
    """
    if solved.maximum is None:
        return np.full(2, np.nan)
    family, design = solved.family, solved.family.design
    leverage = design.spread(divide_or_zero(1, family.run_events))
    for entries, _, _, x in design.chunks() if exactly else ():
        leverage[entries] += (x * (solved.maximum.covariance @ x)).sum(0)
    rate = divide_or_zero(solved.maximum.moments.variance, family.totals)
    sums = (family.pick(rows.unweighted(name)) for name in SUMS)
    return np.array(about_rates(sums, rate, leverage))


def dispersion_about_covariates(data: Regression) -> tuple[float, float]:
    (rows,) = data.data_sets()
    z, ratio = _dispersion(rows, solved_by(Poisson, rows), exactly=True)
    return float(z), float(ratio)


def poisson(data: Regression) -> Estimate:
    def fit(rows: DataSet) -> Fitted:
        solved = solved_by(Poisson, rows)
        factor = _factor_for_rates(rows, solved) if data.is_robust else None
        found = summarised(rows, solved, factor, intercepts=False)
        if not data.is_robust:
            found.further["overdispersion"] = _dispersion(rows, solved, exactly=False)
        return found

    return fit_each(data, fit)


def modified_poisson(data: Regression) -> Estimate:
    """Poisson regression of a yes/no outcome, always with the sandwich (Zou 2004)."""
    return fit_each(
        data,
        lambda rows: summarised(
            rows, solved_by(Poisson, rows), usual_factor(rows), intercepts=True
        ),
    )


def conditional(data: Regression) -> Estimate:
    def fit(rows: DataSet) -> Fitted:
        cases = np.bincount(rows.places("stratum"), rows.unweighted("events"))
        family = OneCase if cases.max(initial=0) <= 1 else Conditional
        return summarised(rows, solved_by(family, rows), None, intercepts=False)

    return fit_each(data, fit)


def logistic_fit(rows: DataSet) -> tuple[Solved, Fitted]:
    solved = solved_by(Logistic, rows)
    factor = usual_factor(rows) if rows.data.is_robust else None
    return solved, summarised(rows, solved, factor, intercepts=True)


def logistic(data: Regression) -> Estimate:
    def fit(rows: DataSet) -> Fitted:
        solved, found = logistic_fit(rows)
        is_biased = solved.maximum is not None and has_small_strata(
            solved, solved.family.design.sum(solved.family.pick(rows.unweighted("totals")))
        )
        found.conditions["small strata"] = is_biased & ~found.conditions["few events"]
        return found

    return fit_each(data, fit)
