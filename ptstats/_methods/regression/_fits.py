"""Fitting a regression to each endpoint or subgroup, and joining the results into one estimate.

A method calls `fit_each` with a `Regression`, and gets a `RegressionEstimate`. In between, each
endpoint or subgroup is a `DataSet`, which goes through two steps:

1. `solve_each` maximises its likelihood. The `FittedModel` that it gives still has the rows, so
   it can work out any variance.
2. The method reduces that to a `FitSummary`, which has the comparisons, their variance and the
   conditions to warn of. It has no rows, so thousands of endpoints fit in memory.

The solver replaces a nearly collinear column by its residual on the earlier ones. Its columns
are called the working columns, and ``working`` below is the comparisons written in terms of
them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ptstats._limits import CELLS, COVARIANCES
from ptstats._methods.core._arrays import Array, divide_or_zero, normalise
from ptstats._methods.core._estimate import Conditions, Estimate, Mask, wald
from ptstats._methods.regression._collinearity import is_determined
from ptstats._methods.regression._covariance import (
    Coefficients,
    Contrasts,
    Covariance,
    ModelCovariance,
)
from ptstats._methods.regression._data import DataSet, Regression
from ptstats._methods.regression._families import Family
from ptstats._methods.regression._sandwich import Sandwich
from ptstats._methods.regression._solve import Solution, solve, solve_together
from ptstats._methods.regression._units import Units

EVENTS_PER_PARAMETER = 2
# Fitting many parameters to few people inflates a log odds ratio. The fit warns if the
# inflation is over 10%, or if it moves the estimate by 0.4 standard errors, which takes the
# coverage of 95% limits down to 93%.
_MOST_INFLATION, _MOST_SHIFT = 0.1, 0.4
_FEW_STRATA = 5  # up to this many, a warning does not blame the strata
_BATCH = 2**16  # the most rows of the data sets that are solved side by side


@dataclass(frozen=True, kw_only=True)
class RegressionEstimate(Estimate):
    """The comparisons of every data set, and the ``coefficients`` that they came from."""

    coefficients: list[Coefficients]
    comparisons: Contrasts | None  # with their source, if there is only one data set
    dispersion: Array | None = None  # the a of a negative binomial, shaped (...)


@dataclass(frozen=True)
class FitSummary:
    """The results of one endpoint or subgroup, without its rows."""

    coefficients: Coefficients
    comparisons: Contrasts
    conditions: Conditions
    used: Array  # (strata,): a mask of those that inform the fit
    weights: Array  # (comparisons, strata), in any unit
    means: Callable[[], Contrasts] | None = None  # gives each group's marginal risk or rate
    dispersion: float | None = None

    def marked(self, **conditions: Mask) -> "FitSummary":
        """Return a copy with these conditions set, each to a mask of the comparisons."""
        return replace(self, conditions=replace(self.conditions, **conditions))


@dataclass(frozen=True)
class FittedModel:
    """One endpoint or subgroup, and the maximum of its likelihood."""

    data_set: DataSet
    solved: Solution

    @cached_property
    def units(self) -> Units:
        """What a sandwich takes to be independent: the clusters, or else the people."""
        return Units(self.data_set)

    @cached_property
    def sandwich(self) -> Sandwich:
        """The robust variance. The likelihood must have a maximum."""
        data, maximum, family = self.data_set.data, self.solved.maximum, self.solved.family
        assert maximum is not None
        inverse = maximum.covariance[: family.design.width, : family.design.width]
        sandwich = Sandwich(self.units, family.terms(maximum), inverse)
        if data.small_sample is False and data.survey_units is None:
            if not data.is_robust:  # modified Poisson takes no G/(G - 1), as in Zou (2004)
                sandwich.factor = 1.0 if not family.is_binomial else sandwich.factor
            elif data.person_time and self.units.clusters is not None and not data.is_weighted:
                sandwich.factor = self._factor_for_rates(sandwich, self.units.clusters)
        return sandwich

    def _factor_for_rates(self, sandwich: Sandwich, clusters: Array) -> float:
        """Give G/(G - 1) x (cells - 1)/(cells - parameters), for an uncorrected sandwich.

        A cell is a cluster's share of one row of the design matrix, so splitting a row of the
        data changes nothing. A parameter that lies inside one cluster is not counted, whether
        it is a stratum's or a covariate's: its residuals are summed before they are squared.
        """
        family = self.solved.family
        clusters = clusters[family.kept]
        count = np.count_nonzero(np.bincount(clusters))
        cells = 1 + np.count_nonzero(np.diff(np.sort(family.design.row_keys(clusters))))
        parameters = self.solved.rank.free.sum() + sandwich.is_spanning.sum()
        parameters -= sandwich.inside_one_unit
        if count < 2 or cells <= parameters:
            return np.nan
        return count / (count - 1) * (cells - 1) / (cells - parameters)

    @cached_property
    def scale(self) -> tuple[float, float | None]:
        """The dispersion that multiplies the model's variance, and its degrees of freedom.

        It is 1, or for quasi-Poisson limits Pearson's chi-squared over its degrees of freedom.
        The rows of a stratum without events are fitted exactly, and count for neither.
        """
        if not self.data_set.data.is_quasi or self.solved.maximum is None:
            return 1.0, None
        fitted, rows = self.solved.maximum.moments.variance, self.unweighted("rows")
        # The rows of one entry have the same count and time, so they add up to its own term.
        chi2 = divide_or_zero((self.solved.family.events - fitted) ** 2, fitted).sum()
        df = float(rows[fitted > 0].sum() - self.solved.rank.free.sum() - self.intercepts)
        return (chi2 / df, df) if df > 0 and chi2 > 1e-12 else (np.nan, np.nan)

    def covariance(self, *, is_robust: bool) -> Covariance:
        """Give the variance of the coefficients: the sandwich, or else the model's own."""
        width, maximum = len(self.solved.transform), self.solved.maximum
        if maximum is None:
            return ModelCovariance(np.zeros((width, width)))
        if is_robust:
            return self.sandwich
        scale, df = self.scale
        return ModelCovariance(scale * maximum.covariance[:width, :width], df)

    @property
    def intercepts(self) -> int:
        """The number of strata in the fit, without those whose intercept would be infinite."""
        return len(self.solved.family.design.starts)

    def unweighted(self, name: str) -> Array:
        """Give the events, totals or row counts of the rows that are in the likelihood."""
        return self.data_set.unweighted(name)[self.solved.family.kept]

    def _used_strata(self) -> Array:
        """Mark the strata in which the outcome varies, and so does some column."""
        design, used = self.solved.whole.design, np.zeros(self.data_set.length("stratum"), bool)
        if len(design.starts) == 1 and self.solved.whole_rank.free.any():
            used[design.strata] = True
        elif len(design.starts):
            # Irrational weights keep the changes in two columns from cancelling.
            mixture = design.times(np.sqrt(np.arange(design.width) + np.pi))
            used[design.strata] = design.greatest(mixture) + design.greatest(-mixture) > 1e-9
        return used

    def _stratum_weights(self, working: Array) -> Array:
        """Return each stratum's information on each comparison, shaped (comparisons, strata).

        With covariates the weights are all 0, since the estimate is then no average of the
        strata's own effects.
        """
        design, maximum = self.solved.family.design, self.solved.maximum
        weights = np.zeros((len(working), self.data_set.length("stratum")))
        if maximum is not None and not len(self.data_set.data.columns.covariates):
            for entries, runs, starts, columns in design.chunks():
                squares = (working @ columns) ** 2 * maximum.moments.variance[entries]
                weights[:, design.strata[runs]] += np.add.reduceat(squares, starts, 1)
        return weights

    def summarised(
        self,
        *,
        events: float | None = None,
        intercepts: int = 0,
        is_robust: bool,
        is_final: bool = True,
    ) -> FitSummary:
        """Estimate the comparisons, with a sandwich if ``is_robust``, and mark what to warn of.

        ``events`` counts the rarer outcome, and ``intercepts`` those that the fit estimates
        beside its columns. ``is_final`` is False if the comparisons are only a step towards
        others, and need no variance.
        """
        data, solved = self.data_set.data, self.solved
        covariance = self.covariance(is_robust=is_robust)
        coefficients = Coefficients.of(solved, data.columns.width, covariance)
        working = data.comparisons @ coefficients.transform
        point = coefficients.values(data.comparisons, solved.infinite_signs(working))
        comparisons = (
            coefficients.with_limits(point, data.comparisons)
            if is_final
            else replace(Contrasts.unknown(len(point)), point=point)
        )

        if events is None:
            events, totals = (self.unweighted(name).sum() for name in ("events", "totals"))
            events = events if data.person_time else min(events, totals - events)
        # The slice passes over the cuts of a proportional-odds fit, which come first.
        columns = solved.rank.free[-data.columns.width :].sum()
        is_finite = np.isfinite(comparisons.point)
        # Many parameters for few events inflate an odds ratio, but not a ratio of rates or
        # risks.
        has_few_events = solved.family.is_binomial and events < EVENTS_PER_PARAMETER * columns
        conditions = Conditions(
            few_events=is_finite & has_few_events,
            mostly_intercepts=intercepts > max(columns, _FEW_STRATA),
        )
        fit = FitSummary(
            coefficients,
            comparisons,
            conditions,
            self._used_strata(),
            self._stratum_weights(working),
        )
        return fit if is_finite.all() else fit.marked(**self._why_undefined(fit, working))

    def _why_undefined(self, fit: FitSummary, working: Array) -> dict[str, Array]:
        """Return the conditions that explain each NaN comparison, as masks by name.

        A comparison is ``confounded`` if it is collinear with covariates, and
        ``lost_to_separation`` if the whole data determine it but the rows left by separation do
        not. One that the strata alone determine is not marked, and gets the note that every
        method shares.
        """
        solved, columns = self.solved, self.data_set.data.columns
        is_undefined, collinear = np.isnan(fit.comparisons.point), fit.coefficients.collinear
        covariates = fit.coefficients.transform[: len(columns.covariates)]
        with_covariates = (
            collinear[(collinear @ covariates.T).any(1)]
            if len(solved.whole.events)
            else collinear[:0]
        )
        reasons = {
            "not_converged": is_undefined & (not solved.converged),
            "confounded": is_undefined & ~is_determined(working, with_covariates),
            "lost_to_separation": is_undefined
            & is_determined(working, collinear)
            & solved.converged,
        }
        return reasons | {"undefined": np.any(list(reasons.values()), 0)}

    def is_inflated(self, fit: FitSummary) -> Array:
        """Mark the log odds ratios that fitting so many parameters biases away from 0.

        An intercept for each stratum of n people inflates them by about 1/(n - 1), so that
        they double in pairs. Each covariate adds about one part in the number of people.
        """
        solved, point = self.solved, fit.comparisons.point
        if solved.maximum is None:
            return np.zeros(len(point), bool)
        design = solved.family.design
        people = np.bincount(
            self.data_set.places("stratum"), self.data_set.unweighted("totals")
        )
        people = people[design.strata]
        others = solved.rank.free[-self.data_set.data.columns.width :].sum() - len(point)
        inflation = max(others, 0) / people.sum()
        if len(people) > 1:  # each stratum counts by its share of the information
            shares = normalise(design.sum(solved.maximum.moments.variance))
            inflation += shares @ divide_or_zero(1, people - 1)
        is_finite = np.isfinite(point)
        shift = inflation * np.abs(np.where(is_finite, point, 0))
        is_shifted = shift > _MOST_SHIFT * np.sqrt(fit.comparisons.variances)
        return is_finite & ((inflation > _MOST_INFLATION) | is_shifted)


FamilyOf = Callable[[DataSet], Family]


def _batches(data: Regression) -> Iterator[list[DataSet]]:
    """Group the data sets, so that only a bounded number of rows is in memory at once."""
    batch, entries = list[DataSet](), 0
    for data_set in data.data_sets():
        batch.append(data_set)
        if (entries := entries + len(data_set.order)) >= _BATCH:
            yield batch
            batch, entries = [], 0
    if batch:
        yield batch


def solve_each(data: Regression, family_of: FamilyOf) -> Iterator[FittedModel]:
    """Yield each data set at the maximum of the likelihood that ``family_of`` makes for it.

    Small data sets of one shape are solved side by side, and the rest alone.
    """
    for batch in _batches(data):
        families = [family_of(data_set) for data_set in batch]
        together = {} if data.left_out else solve_together(families)
        for place, (data_set, family) in enumerate(zip(batch, families, strict=True)):
            allowed = np.ones(family.design.width, bool)
            allowed[-data.columns.width :][list(data.left_out)] = False
            yield FittedModel(data_set, together.get(place) or solve(family, allowed))


def _finished(fit: FitSummary, *, is_one_of_many: bool) -> FitSummary:
    """Mark the variances that are missing, or were adjusted.

    A sandwich keeps the rows, so that any contrast can be given limits later. That would take
    too much memory for many endpoints, which so keep only their comparisons' variance.
    """
    found = fit.comparisons
    fit = fit.marked(
        no_variance=np.isfinite(found.point) & np.isnan(found.variances),
        narrow_sandwich=found.is_narrow,
        widened_sandwich=found.is_widened,
        raised_sandwich=found.is_raised,
    )
    if not is_one_of_many:
        return fit
    unknown = ModelCovariance(np.full((len(fit.coefficients.point),) * 2, np.nan))
    return replace(
        fit,
        coefficients=replace(fit.coefficients, covariance=unknown),
        comparisons=replace(found, source=None),
        means=None,
    )


def fit_each(
    data: Regression,
    family_of: FamilyOf,
    summarise: Callable[[FittedModel], FitSummary],
    *,
    has_sandwich: bool = False,
) -> tuple[RegressionEstimate, list[FitSummary]]:
    """Fit every data set, and return the stacked estimate with each data set's own summary.

    The estimate's arrays are shaped (..., comparisons), where the leading axis is any
    endpoints. ``has_sandwich`` says that the method has one even without weights or clusters.
    """
    shape, count, strata = data.shape, len(data.comparisons), data.sums.axes["stratum"].length
    COVARIANCES.check(math.prod(shape) * count**2)
    CELLS.check(math.prod(shape) * count * strata)
    each = solve_each(data, family_of)
    fits = [_finished(summarise(solved), is_one_of_many=bool(shape)) for solved in each]

    def stacked(parts: list[Array]) -> Array:
        return np.array(parts).reshape(shape + np.shape(parts[0]))

    covariance, df = stacked([fit.comparisons.covariance for fit in fits]), None
    if data.is_quasi or (data.uses_t and (has_sandwich or data.is_robust)):
        unknown = np.full(count, np.nan)
        df = stacked([unknown if x.comparisons.df is None else x.comparisons.df for x in fits])
    weights = stacked([fit.weights for fit in fits])
    estimate = wald(
        stacked([fit.comparisons.point for fit in fits]),
        np.diagonal(covariance, axis1=-2, axis2=-1),
        np.repeat(stacked([fit.used for fit in fits])[..., None, :], count, -2),
        divide_or_zero(weights, weights.sum(-1, keepdims=True)),
        df,
    )
    replacements: dict[str, Any] = {
        "covariance": covariance,
        "conditions": Conditions.stacked([fit.conditions for fit in fits], (*shape, count)),
    }
    dispersions = [np.array(fit.dispersion) for fit in fits if fit.dispersion is not None]
    return RegressionEstimate(
        **vars(estimate) | replacements,
        coefficients=[fit.coefficients for fit in fits],
        comparisons=None if shape else fits[0].comparisons,
        dispersion=stacked(dispersions) if dispersions else None,
    ), fits
