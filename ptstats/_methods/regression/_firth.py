"""Firth's (1993) logistic regression, with limits from the penalised profile likelihood.

The likelihood is multiplied by the square root of the determinant of its information. That
removes most of the estimates' bias, and keeps them finite when a term separates the outcome.
The penalised likelihood is then far from normal in shape, so limits and tests come from its
profile, as Heinze and Schemper (2002) advise.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import cast

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, Interval, critical_value
from ptstats._methods.core._estimate import NOWHERE, Tails, z_tails
from ptstats._methods.likelihood._newton import Moments, maximise
from ptstats._methods.regression._covariance import Contrasts, Profiled
from ptstats._methods.regression._data import DataSet, Regression
from ptstats._methods.regression._families import Family, Logistic
from ptstats._methods.regression._fits import (
    FitSummary,
    FittedModel,
    RegressionEstimate,
    fit_each,
)
from ptstats._methods.regression._solve import Solution, size_of


class Penalised(Logistic):
    """The logistic likelihood, times Jeffreys' prior."""

    can_separate = False
    can_be_sampled = False  # since the penalty does not grow with the rows

    @cached_property
    def _basis(self) -> Array:
        """Directions that span the columns, leaving out those that are collinear."""
        values, vectors = np.linalg.eigh(self.design.covariance())
        return np.asarray(vectors[:, values > 1e-11 * values.max(initial=0)])

    def moments(self, point: Array) -> Moments:
        design, basis, plain = self.design, self._basis, super().moments(point)
        information, by_stratum = (
            basis.T @ plain.information @ basis,
            design.sum(plain.variance),
        )
        sign, log_determinant = np.linalg.slogdet(information)
        if sign <= 0 or not (by_stratum > 0).all():  # a trial step has gone too far out
            return plain._replace(deviance=np.array(np.inf))
        inverse = basis @ np.linalg.inv(information) @ basis.T
        leverage = design.spread(1 / by_stratum)
        for entries, _, _, columns in design.chunks():
            leverage[entries] += np.einsum("ij,ij->j", columns, inverse @ columns)
        leverage *= plain.variance
        # The penalty's score is that of half a row's leverage added to its events, and half to
        # its non-events. The information of those data makes steps that do not overshoot.
        augmented = Logistic(design, self.events + leverage / 2, self.totals + leverage)
        deviance = plain.deviance - log_determinant - np.log(by_stratum).sum()
        return augmented.moments(point)._replace(deviance=deviance)


def firth_family(data_set: DataSet) -> Family:
    return Penalised(
        data_set.design(), data_set.weighted("events"), data_set.weighted("totals")
    )


class _Profile:
    """The penalised profile likelihood of one contrast of the working columns."""

    def __init__(self, solved: Solution, contrast: Array, se: float) -> None:
        assert solved.maximum is not None
        self._family, self._se, self._deviance = (
            solved.family,
            se,
            solved.maximum.moments.deviance,
        )
        contrast = contrast * solved.rank.free
        # Restate the coefficients so that one of them is the contrast, and can be held fixed.
        self._pivot, restate = np.abs(contrast).argmax(), np.eye(len(contrast))
        restate[self._pivot] = contrast
        self._back = np.linalg.inv(restate)
        self._free = solved.rank.free & (np.arange(len(contrast)) != self._pivot)
        self._size = partial(
            size_of, covariance=self._back.T @ solved.rank.covariance @ self._back
        )
        self._best = solved.maximum.point.copy()
        self._best[: len(contrast)] = restate @ self._best[: len(contrast)]
        self._estimate = float(self._best[self._pivot])

    def _moments(self, point: Array) -> Moments:
        back, width = self._back, len(self._back)
        found = self._family.moments(np.append(back @ point[:width], point[width:]))
        assert found.intercepts is not None
        return found._replace(
            score=back.T @ found.score,
            information=back.T @ found.information @ back,
            intercepts=found.intercepts._replace(means=back.T @ found.intercepts.means),
        )

    def z(self, value: float) -> float:
        """Give the signed root of the likelihood-ratio statistic at a contrast's value."""
        start = self._best.copy()
        start[self._pivot] = value
        events = self._family.events.sum()
        held = maximise(
            self._moments, start, self._free, events=events, size=self._size, tolerance=1e-7
        )
        statistic = max(float(held.moments.deviance - self._deviance), 0.0)
        return math.copysign(math.sqrt(statistic), self._estimate - value)

    def limit(self, z: float) -> float:
        """Find where the signed root is ``z``. A positive one gives the lower limit."""
        near, far = self._estimate, self._estimate - z * self._se
        while abs(self.z(far)) < abs(z):  # the penalty makes the root grow without bound
            near, far = far, far + (far - self._estimate) / 2
        return float(
            scipy.optimize.brentq(lambda x: self.z(x) - z, near, far, xtol=1e-9 * self._se)
        )


def _profiled(solved: Solution, working: Array, found: Contrasts) -> Profiled:
    """Give some contrasts their limits and tests. Those that are undefined stay so."""
    profiles = [
        _Profile(solved, contrast, math.sqrt(variance)) if variance > 0 else None
        for contrast, variance in zip(working, found.variances, strict=True)
    ]

    def each(figure: Callable[[_Profile], float]) -> Array:
        return np.array(
            [np.nan if profile is None else figure(profile) for profile in profiles]
        )

    @cache
    def limits(alpha: float) -> Interval:
        z = float(critical_value(alpha))
        return each(lambda x: x.limit(z)), each(lambda x: x.limit(-z))

    return Profiled(limits, cache(lambda value: z_tails(each(lambda x: x.z(value)))))


def _summarise(fit: FittedModel) -> FitSummary:
    solved = fit.solved
    if (maximum := solved.maximum) is not None:
        # The standard errors are from the data's own information, as in R's brglm2.
        information = Logistic.moments(cast(Logistic, solved.family), maximum.point).information
        free = np.outer(solved.rank.free, solved.rank.free)
        covariance = free * np.linalg.inv(np.where(free, information, np.eye(len(free))))
        fit = replace(
            fit, solved=replace(solved, maximum=maximum._replace(covariance=covariance))
        )
    summary = fit.summarised(intercepts=fit.intercepts, is_robust=False)
    coefficients = replace(summary.coefficients, profile=partial(_profiled, solved))
    comparisons = coefficients.contrasts(fit.data_set.data.comparisons)
    summary = replace(summary, coefficients=coefficients, comparisons=comparisons)
    # The penalty mends the bias from few events, but not all of that from many small strata.
    is_inflated = fit.is_inflated(summary) & summary.conditions.mostly_intercepts
    return summary.marked(few_events=NOWHERE, small_strata=is_inflated)


def firth(data: Regression) -> RegressionEstimate:
    """Estimate log odds ratios, with an intercept for each stratum."""
    estimate, fits = fit_each(data, firth_family, _summarise)
    profiles = [fit.comparisons.profiled for fit in fits if fit.comparisons.profiled]

    def stacked(parts: Iterable[Array]) -> Array:
        return np.reshape(list(parts), estimate.point.shape)

    def limits(alpha: float) -> Interval:
        lower, upper = map(stacked, zip(*(x.limits(alpha) for x in profiles), strict=True))
        return lower, upper

    def test(value: float) -> Tails:
        return z_tails(stacked(x.test(value).statistic for x in profiles))

    return replace(estimate, limits=limits, test=test)
