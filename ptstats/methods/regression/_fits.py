"""Fitting every data set of a regression, and joining what they give into one estimate.

A *data set* is one endpoint or subgroup. `solve_each` maximises its likelihood, giving a
`SolvedDataSet`. A method summarises that as a `DataSetFit`, which holds the comparisons and any
doubts but no data. `fit_each` stacks those into a `RegressionEstimate`.

*Working* columns are the ones that were fitted, in which a nearly collinear column is replaced
by its residual. ``working`` is the comparisons in those, shaped (comparisons, working columns).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ptstats._limits import CELLS, COVARIANCES
from ptstats.methods.core._arrays import Array, divide_or_zero, normalise
from ptstats.methods.core._conditions import Conditions, Mask
from ptstats.methods.core._estimate import Estimate, wald
from ptstats.methods.regression._coefficients import Coefficients, Contrasts
from ptstats.methods.regression._collinearity import is_determined
from ptstats.methods.regression._data import DataSet, Regression
from ptstats.methods.regression._families import Family
from ptstats.methods.regression._sandwich import Figures, Sandwich, Shortfall, checked_units
from ptstats.methods.regression._solve import SolvedModel, solve
from ptstats.methods.regression._together import solve_together
from ptstats.methods.regression._units import Units

EVENTS_PER_PARAMETER = 5
# Fitting many parameters to few people inflates log odds by some share. That is a doubt past
# the first of these, or if it shifts an estimate by the second, in standard errors. A shift of
# 0.4 takes the coverage of 95% limits down to 93%.
_MOST_INFLATION, _MOST_SHIFT = 0.1, 0.4
_FEW_STRATA = 5  # up to this many, the strata are not what a doubt should blame
_BATCH = 2**16  # entries, of the data sets that are solved side by side


@dataclass(frozen=True, kw_only=True)
class RegressionEstimate(Estimate):
    """An estimate, with the ``coefficients`` of each data set behind it."""

    coefficients: list[Coefficients]
    comparisons: Array  # as in the `Regression`
    dispersion: Array | None = None  # the a of a negative binomial, shaped (...)


@dataclass(frozen=True)
class DataSetFit:
    """What one data set adds to a `RegressionEstimate`."""

    coefficients: Coefficients
    comparisons: Contrasts
    conditions: Conditions
    used: Array  # (strata,): a mask of those that inform the fit
    weights: Array  # (comparisons, strata), in any unit
    means: Contrasts | None = None  # each group's marginal risk or rate
    dispersion: float | None = None

    def marked(self, **conditions: Mask) -> "DataSetFit":
        """Return a copy with these conditions set, each to a mask of the comparisons."""
        return replace(self, conditions=replace(self.conditions, **conditions))


@dataclass(frozen=True)
class SolvedDataSet:
    """A data set and its likelihood's maximum. It has ``units`` if it needs a sandwich."""

    data_set: DataSet
    units: Units | None
    solved: SolvedModel

    @cached_property
    def sandwich(self) -> Sandwich | None:
        if self.units is None or self.solved.maximum is None:
            return None
        return Sandwich(self.data_set, self.units, self.solved)

    @property
    def intercepts(self) -> int:
        """The number of strata in the fit, without those whose intercept would be infinite."""
        return len(self.solved.family.design.starts)

    def unweighted(self, name: str) -> Array:
        """Give a sum for each entry that the fit rests on."""
        return self.data_set.unweighted(name)[self.solved.family.kept]

    def with_shortfall(
        self, contrasts: Contrasts, figures: Figures
    ) -> tuple[Contrasts, Shortfall]:
        """Compare the sandwich of some ``contrasts`` with the bias-reduced one.

        ``figures`` has their gradients. Return the contrasts, with NaN for each variance that
        rests on a single unit, and the masks of those whose limits are doubtful.
        """
        assert self.sandwich is not None and self.units is not None
        if (sides := self.data_set.data.sides) is not None:
            # One cluster shows nothing of how the clusters of its group vary.
            contrasts = contrasts.known_only(self.units.are_several("group")[sides].all(0))
        shortfall = self.sandwich.shortfall(figures, contrasts.variances)
        is_lost = np.broadcast_to(shortfall.lost, len(contrasts.point))
        return contrasts.known_only(~is_lost), shortfall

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
    ) -> DataSetFit:
        """Estimate the comparisons, with a sandwich if ``is_robust``, and mark any doubts.

        ``events`` counts the rarer outcome, and ``intercepts`` those that count as parameters
        beside it. ``is_final`` is False if the comparisons are only a step towards others.
        """
        data, solved = self.data_set.data, self.solved
        sandwich, robust = self.sandwich if is_robust else None, None
        if sandwich is not None:
            everything = Figures(np.eye(len(solved.transform)))
            # Modified Poisson without weights or clusters takes no G/(G - 1), as in Zou (2004).
            robust = sandwich.covariance(everything, has_factor=data.is_robust)
        coefficients = Coefficients.of(solved, data.columns.width, robust)
        working = data.comparisons @ coefficients.transform
        comparisons = coefficients.contrasts(data.comparisons, solved.infinite_signs(working))
        shortfall = Shortfall()
        if sandwich is not None and is_final:
            comparisons, shortfall = self.with_shortfall(comparisons, Figures(working))

        if events is None:
            events, totals = (self.unweighted(name).sum() for name in ("events", "totals"))
            events = events if data.person_time else min(events, totals - events)
        # The slice passes over the cuts of a proportional-odds fit, which come first.
        parameters = solved.rank.free[-data.columns.width :].sum() + intercepts
        is_finite = np.isfinite(comparisons.point)
        conditions = Conditions(
            no_variance=is_finite & np.isnan(comparisons.variances),
            few_events=is_finite & (events < EVENTS_PER_PARAMETER * parameters),
            mostly_intercepts=intercepts > max(parameters / 2, _FEW_STRATA),
            narrow_sandwich=shortfall.too_narrow,
            unchecked_sandwich=shortfall.unchecked,
        )
        fit = DataSetFit(
            coefficients,
            comparisons,
            conditions,
            self._used_strata(),
            self._stratum_weights(working),
        )
        return fit if is_finite.all() else fit.marked(**self._why_undefined(fit, working))

    def _why_undefined(self, fit: DataSetFit, working: Array) -> dict[str, Array]:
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

    def is_inflated(self, fit: DataSetFit) -> Array:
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
    """Group the data sets, so that only a bounded number of entries is in memory at once."""
    batch, entries = list[DataSet](), 0
    for data_set in data.data_sets():
        batch.append(data_set)
        if (entries := entries + len(data_set.order)) >= _BATCH:
            yield batch
            batch, entries = [], 0
    if batch:
        yield batch


def solve_each(
    data: Regression, family_of: FamilyOf, *, has_sandwich: bool
) -> Iterator[SolvedDataSet]:
    """Yield each data set at the maximum of the likelihood that ``family_of`` makes for it.

    Small data sets of one shape are solved side by side, and the rest alone. With
    ``has_sandwich`` their units are found first, so that too large a job is refused before any
    fitting.
    """
    for batch in _batches(data):
        units = [checked_units(data_set) if has_sandwich else None for data_set in batch]
        families = [family_of(data_set) for data_set in batch]
        together = {} if data.left_out else solve_together(families)
        for place, (data_set, family) in enumerate(zip(batch, families, strict=True)):
            allowed = np.ones(family.design.width, bool)
            allowed[-data.columns.width :][list(data.left_out)] = False
            yield SolvedDataSet(
                data_set, units[place], together.get(place) or solve(family, allowed)
            )


def fit_each(
    data: Regression,
    family_of: FamilyOf,
    summarise: Callable[[SolvedDataSet], DataSetFit],
    *,
    has_sandwich: bool = False,
) -> tuple[RegressionEstimate, list[DataSetFit]]:
    """Fit every data set, and return the stacked estimate with each data set's own summary.

    The estimate's arrays are shaped (..., comparisons), where the leading axis is any
    endpoints. ``has_sandwich`` asks for a sandwich even without weights, clusters or a survey
    design.
    """
    shape, count, strata = data.shape, len(data.comparisons), data.sums.axes["stratum"].length
    COVARIANCES.check(math.prod(shape) * count**2)
    CELLS.check(math.prod(shape) * count * strata)
    each = solve_each(data, family_of, has_sandwich=has_sandwich or data.is_robust)
    fits = [summarise(solved) for solved in each]

    def stacked(parts: list[Array]) -> Array:
        return np.array(parts).reshape(shape + np.shape(parts[0]))

    # Only these two have t limits. Any other sandwich keeps the normal for single estimates.
    covariance, df = stacked([fit.comparisons.covariance for fit in fits]), None
    if data.small_sample or data.survey_units is not None:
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
        "joint_df": None if shape else fits[0].comparisons.joint_df,
        "conditions": Conditions.stacked([fit.conditions for fit in fits], (*shape, count)),
    }
    dispersions = [np.array(fit.dispersion) for fit in fits if fit.dispersion is not None]
    return RegressionEstimate(
        **vars(estimate) | replacements,
        coefficients=[fit.coefficients for fit in fits],
        comparisons=data.comparisons,
        dispersion=stacked(dispersions) if dispersions else None,
    ), fits
