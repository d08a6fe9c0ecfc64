"""Each group's risk if everyone were in it, from a logistic model, and contrasts of those."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from ptstats._limits import DESIGN_ENTRIES
from ptstats.methods.core._arrays import Array, divide_or_zero
from ptstats.methods.core._estimate import Estimate, wald_limits
from ptstats.methods.likelihood._robust import small_sample_factor, without_empty_variances
from ptstats.methods.regression._coefficients import (
    Fitted,
    fit_each,
    groups_with_variance,
    kept_entries,
)
from ptstats.methods.regression._data import DataSet, Regression
from ptstats.methods.regression._linear import logistic_fit
from ptstats.methods.regression._solve import Solved

# Each link, and its derivative.
_LINKS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "risk_difference": (lambda p: p, np.ones_like),
    "risk_ratio": (np.log, lambda p: 1 / p),
    "odds_ratio": (lambda p: np.log(p / (1 - p)), lambda p: 1 / (p * (1 - p))),
}
MEASURES = tuple(_LINKS)


class _Standardised:
    """``predicted`` is each entry's risk in each group, shaped (groups, entries)."""

    def __init__(self, rows: DataSet, solved: Solved) -> None:
        assert solved.maximum is not None
        self._rows, self._solved, self._maximum = rows, solved, solved.maximum
        family, terms, kept = solved.family, rows.data.terms, kept_entries(solved)
        self._people, self._group = rows.weighted("totals"), rows.places("group")
        width = family.design.width
        effects = solved.maximum.point[width - len(terms) : width] @ terms
        own = family.design.times(solved.maximum.point[:width]) - effects[self._group[kept]]
        own += family.design.spread(solved.maximum.point[width:])
        # Those whom their stratum or a covariate decides keep their 0 or 1 in every group.
        observed = divide_or_zero(rows.weighted("events"), self._people)
        self.predicted = np.tile(observed, (len(effects), 1))
        self.predicted[:, kept] = scipy.special.expit(own + effects[:, None])
        self.risks = self.predicted @ self._people / self._people.sum()

        # The risks' gradients: in the intercepts, and in the coefficients of centred columns.
        slopes = self.predicted[:, kept] * (1 - self.predicted[:, kept])
        slopes *= family.totals / self._people.sum()
        self._by_intercept = np.add.reduceat(slopes, family.design.starts, 1)
        self._by_coefficient = np.zeros((len(effects), width))
        for entries, _, _, x in family.design.chunks():
            x[-len(terms) :] -= terms[:, self._group[kept][entries]]
            self._by_coefficient += slopes[:, entries] @ x.T
        self._by_coefficient[:, -len(terms) :] += slopes.sum(1)[:, None] * terms.T
        self._information = family.design.sum(solved.maximum.moments.variance)

    def delta(self) -> Array:
        """The covariates are held fixed (Ge et al. 2011)."""
        coefficients = self._by_coefficient @ self._maximum.covariance @ self._by_coefficient.T
        return coefficients + self._by_intercept / self._information @ self._by_intercept.T

    def sandwich(self) -> Array:
        """The people are a sample too, so their covariates add to the variance."""
        design, kept = self._solved.family.design, kept_entries(self._solved)
        by_event = np.zeros(self.predicted.shape)  # what an event adds, through the fit
        by_event[:, kept] = design.spread(self._by_intercept / self._information)
        for own, pull in zip(
            by_event, self._by_coefficient @ self._maximum.covariance, strict=True
        ):
            own[kept] += design.times(pull) - design.spread(pull @ design.centres)
        fitted = self.predicted[self._group, np.arange(len(self._group))]
        by_person = (
            self.predicted - self.risks[:, None]
        ) / self._people.sum() - fitted * by_event
        products = self._rows.outer_products(
            iter([(slice(None), by_event, by_person)]), len(by_event)
        )
        return products * small_sample_factor(self._rows.units())

    def ye(self) -> Array:
        """For simple randomisation (Ye et al. 2023)."""
        people, events, count = self._people, self._rows.weighted("events"), len(self.risks)
        in_group = partial(np.bincount, self._group, minlength=count)
        sizes, everyone = in_group(people), people.sum()
        observed = in_group(events) / sizes
        deviations = self.predicted - self.risks[:, None]
        of_predictions = (deviations * people) @ deviations.T / (everyone - 1)
        residuals = events - people * observed[self._group]
        with_outcome = divide_or_zero(
            np.array([in_group(residuals * x) for x in deviations]), sizes - 1
        )
        of_outcome = divide_or_zero(sizes * observed * (1 - observed), sizes - 1)
        own = of_outcome - 2 * np.diagonal(with_outcome) + np.diagonal(of_predictions)
        shared = with_outcome + with_outcome.T - of_predictions
        return (shared + np.diag(own * everyone / sizes)) / everyone


def _fit(measure: str, variance: str, rows: DataSet) -> Fitted:
    (solved, found), terms = logistic_fit(rows), rows.data.terms
    groups, has_risks = terms.shape[1], np.isfinite(found.point).all()
    found.used = np.tile(rows.units_in("stratum") > 0, (len(terms), 1))
    found.conditions["no risks"] = (np.isfinite(found.point) & ~has_risks) | np.isinf(
        found.point
    )
    risks, covariance = np.full(groups, np.nan), np.full((groups, groups), np.nan)
    found.point, found.covariance = risks[1:], covariance[1:, 1:]
    if has_risks:
        standardised, (link, slope) = _Standardised(rows, solved), _LINKS[measure]
        risks, covariance = standardised.risks, getattr(standardised, variance)()
        contrasts = terms - (np.arange(groups) == rows.data.reference)
        gradient = contrasts * slope(risks)
        own, model = (gradient @ x @ gradient.T for x in (covariance, standardised.delta()))
        found.point = contrasts @ link(risks)
        found.covariance = without_empty_variances(own, model, groups_with_variance(rows))
    found.conditions["no variance"] = has_risks & np.isnan(np.diagonal(found.covariance))
    is_known = (np.diagonal(covariance) > 0) & (rows.units_in("group") > 1)
    found.further |= {
        "risks": risks,
        "risk variances": np.where(is_known, np.diagonal(covariance), np.nan),
    }
    return found


def marginal(data: Regression, *, measure: str, variance: str) -> Estimate:
    DESIGN_ENTRIES.check(4 * len(data.sums["totals"]) * data.terms.shape[1])
    estimate = fit_each(data, partial(_fit, measure, variance))
    risks, se = estimate.further["risks"], np.sqrt(estimate.further["risk variances"])
    return replace(
        estimate,
        standardised=lambda alpha: np.clip([risks, *wald_limits(risks, se, alpha)], 0, 1),
    )
