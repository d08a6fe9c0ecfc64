"""The likelihoods of regression. Each gives the one solver a deviance, a score and more.

An *entry* is one row of the design matrix, with the sums of the data that share it: its events,
and its total of people or time. A *run* is the entries of one stratum.

A deviance leaves out whatever does not depend on the coefficients. `Poisson` and `Logistic`
also take arrays with a leading axis of data sets, which `solve_together` fits side by side.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, divide_or_zero
from ptstats._methods.core._counts import ScoredCells
from ptstats._methods.likelihood._logistic import Binomials
from ptstats._methods.likelihood._newton import Intercepts, Maximum, Moments
from ptstats._methods.regression._design import Design


class Terms(NamedTuple):
    """The terms of a log likelihood at its maximum, which are all that a sandwich needs.

    Each term depends on one linear predictor. With x for its columns, its information is
    ``information`` x x'. Its score is x times a residual, which is ``by_event`` times its
    entry's events plus ``by_total`` times its people or time. An entry has one term, or up to
    three under proportional odds.
    """

    entries: Array  # each term's entry in the data set, in order
    stratum: Array  # its place among ``strata``, or -1 if it has no intercept
    information: Array
    by_event: Array
    by_total: Array
    dispersion: Array  # the variance of an unweighted residual, over its information
    columns: Callable[
        [Array, Array], Array
    ]  # from some terms and their strata, to centred columns
    strata: Array  # those that have an intercept in the fit
    stratum_information: Array


def _dot(first: Array, second: Array) -> Array:
    """Multiply, and sum over the entries of each data set."""
    return (first[..., None, :] @ second[..., None])[..., 0, 0]


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """The likelihood of one data set, with the ``events`` and ``totals`` of each entry.

    ``entries`` says which of the data set's entries these are; None is all of them. A *point*
    is the coefficients of the columns, followed by any intercepts that the family fits.
    """

    design: Design
    events: Array
    totals: Array
    entries: Array | None = None

    # The events are among people, so that an entry can run out of non-events.
    is_binomial: ClassVar[bool] = True
    # The likelihood can rise without bound. A penalty prevents that, and the solver then
    # neither looks for separation nor drops the strata in which the outcome is constant.
    can_separate: ClassVar[bool] = True
    # Some of the entries have the same likelihood as all, so their fit is a good start.
    can_be_sampled: ClassVar[bool] = True

    def where(self, keep: Array) -> Self:
        """Return the likelihood of the entries that the mask ``keep`` marks."""
        if keep.all():
            return self
        return replace(
            self,
            design=self.design.where(keep),
            events=self.events[keep],
            totals=self.totals[keep],
            entries=np.flatnonzero(keep) if self.entries is None else self.entries[keep],
        )

    @property
    def kept(self) -> Array | slice:
        """An index that takes this family's entries from an array over the whole data set."""
        return slice(None) if self.entries is None else self.entries

    @property
    def has_room(self) -> Array:
        """Mark the entries that could have had more events. A count of a rate always could."""
        return (
            self.totals > self.events if self.is_binomial else np.ones(len(self.events), bool)
        )

    def informative(self) -> Self:
        """Leave out empty entries, and the strata whose intercept would be infinite."""
        occupied = self.where((self.totals > 0) | (self.events > 0))
        if not (len(occupied.events) and self.can_separate):
            return occupied
        design = occupied.design
        varies = design.greatest(occupied.events > 0) & design.greatest(occupied.has_room)
        return occupied.where(design.spread(varies & (design.sum(occupied.totals) > 0)))

    @cached_property
    def run_events(self) -> Array:
        return self.design.sum(self.events)

    def start(self) -> Array:
        """Give the point at which the search begins."""
        return np.zeros((*self.events.shape[:-1], self.design.width))

    @abstractmethod
    def moments(self, point: Array) -> Moments:
        """Give the deviance, score and information at a point, with intercepts eliminated."""

    def linear_predictor(self, point: Array) -> Array:
        """Give each entry's log rate or log odds. A conditional likelihood has none."""
        raise NotImplementedError

    @staticmethod
    def mean(predictor: Array) -> Array:
        """Turn a linear predictor into a rate or a risk."""
        raise NotImplementedError

    def terms(self, maximum: Maximum) -> Terms:
        """Give the terms of the likelihood at its maximum."""
        design, fitted = self.design, self.mean(self.linear_predictor(maximum.point))
        stratum, ones = (
            design.spread(np.arange(len(design.starts))),
            np.broadcast_to(1.0, fitted.shape),
        )
        return Terms(
            np.arange(len(fitted)) if self.entries is None else self.entries,
            stratum,
            maximum.moments.variance,
            by_event=ones,
            by_total=-fitted,
            dispersion=ones,
            columns=design.rows,
            strata=design.strata,
            stratum_information=design.sum(maximum.moments.variance),
        )


class Poisson(Family):
    """Poisson regression, with each stratum's intercept at its best for the coefficients.

    That has a closed form, so a point holds only the coefficients. The likelihood is the same
    as the multinomial one of a stratum's events, given their total.
    """

    is_binomial = False

    @staticmethod
    def mean(predictor: Array) -> Array:
        return np.exp(predictor)

    def linear_predictor(self, point: Array) -> Array:
        design = self.design
        eta = design.times(point)
        eta -= design.spread(design.greatest(eta))  # so that no exponential overflows
        # Each intercept is the one that makes its run's fitted events add up to the observed.
        expected = np.maximum(design.sum(self.totals * np.exp(eta)), 1e-250)
        eta += design.spread(np.log(self.run_events / expected))
        return eta

    def moments(self, point: Array) -> Moments:
        eta = self.linear_predictor(point)
        # The fitted events add up to the observed at every point, so their term is a constant.
        deviance = -2 * _dot(self.events, eta)
        expected = np.multiply(np.exp(eta, out=eta), self.totals, out=eta)
        information, (score,) = self.design.absorbed(expected, self.events - expected)
        return Moments(deviance, score, information, expected)


class ModifiedPoisson(Poisson):
    """Poisson regression of a yes/no outcome, which varies less than a count would."""

    def terms(self, maximum: Maximum) -> Terms:
        terms = super().terms(maximum)
        return terms._replace(dispersion=np.maximum(1 + terms.by_total, 0))  # 1 - the risk


class OneCase(Poisson):
    """Conditional logistic regression for matched sets that each have one case.

    The chance that the case is a given person is their odds over the set's sum of odds. That is
    the Poisson likelihood above, with people in place of time.
    """

    is_binomial = True


class Conditional(Family):
    """Logistic regression, conditional on each stratum's events.

    The score is the cases' sum of x less its conditional mean, and the information is its
    conditional covariance. `Binomials` gives those moments as weighted sums over the
    frequencies of a Fourier transform, so the ways to choose the cases are never listed.
    """

    @cached_property
    def _cells(self) -> ScoredCells:
        runs, sums = len(self.design.starts), {"events": self.events, "totals": self.totals}
        place = self.design.spread(np.arange(runs))
        return ScoredCells(sums, place, place, (runs,), person_time=False)

    def moments(self, point: Array) -> Moments:
        design = self.design
        cells = Binomials(self._cells, design.times(point))
        # Centring changes no conditional moment, but keeps square - mean^2 from cancelling.
        design.centre(cells.variance)
        # The mean and the square of the cases' sum of x, as averages over frequencies.
        mean, square = np.zeros(design.centres.shape), np.zeros((design.width,) * 2)
        cell_variances = np.zeros(len(self.events))
        for weight, shift, variance in cells.nodes():
            sums = design.sums(shift)  # (frequencies, columns, runs)
            weighted = weight[:, None] * sums
            mean += weighted.real.sum(0)
            square += (weighted @ sums.swapaxes(1, 2)).real.sum(0)
            cell_variances += (design.spread(weight) * variance).real.sum(0)
        _, squares, (score,) = design.products(cell_variances, cells.excess)
        information = squares + square - mean @ mean.T
        return Moments(cells.deviance().sum(), score - mean.sum(1), information, cells.variance)


class Logistic(Family):
    """Logistic regression. The strata's intercepts follow the coefficients in a point."""

    @staticmethod
    def mean(predictor: Array) -> Array:
        return np.asarray(scipy.special.expit(predictor))

    def start(self) -> Array:
        # Only a penalised likelihood keeps a run without events, or without non-events.
        non_events = self.design.sum(self.totals - self.events)
        non_events = np.where(non_events > 0, non_events, 0.5)
        events = np.where(self.run_events > 0, self.run_events, 0.5)
        return np.concatenate([super().start(), np.log(events / non_events)], -1)

    def linear_predictor(self, point: Array) -> Array:
        eta = self.design.times(point[..., : self.design.width])
        eta += self.design.spread(point[..., self.design.width :])
        return eta

    def moments(self, point: Array) -> Moments:
        eta, design = self.linear_predictor(point), self.design
        # All is worked out from the less likely outcome, whose chance keeps its precision.
        # The arrays are as long as the data, so each is written over one that is finished with.
        is_likely = eta > 0
        odds = np.exp(-np.abs(eta, out=eta))
        unlikely = np.where(is_likely, self.totals - self.events, self.events)
        deviance = 2 * (_dot(unlikely, eta) + _dot(self.totals, np.log1p(odds)))
        chance = np.divide(odds, odds + 1, out=odds)
        expected = np.multiply(self.totals, chance, out=eta)
        residual = np.subtract(unlikely, expected, out=unlikely)
        residual *= 1 - 2 * is_likely.view(np.int8)  # back to the residual of the event
        variance = np.multiply(expected, 1 - chance, out=expected)
        information, (score,) = design.absorbed(variance, residual)
        steps = divide_or_zero(design.sum(residual), design.sum(variance))
        return Moments(
            deviance, score, information, variance, Intercepts(steps, design.centres.copy())
        )
