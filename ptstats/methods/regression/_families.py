"""The likelihoods of regression. Each gives the one solver a deviance, a score and more.

Deviances leave out whatever does not depend on the coefficients.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ptstats.methods.core._arrays import Array, divide_or_zero
from ptstats.methods.core._scored_cells import ScoredCells
from ptstats.methods.likelihood._logistic import Binomials
from ptstats.methods.likelihood._newton import Intercepts, Moments
from ptstats.methods.regression._design import Design


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """One data set. ``entries`` says which of the caller's it holds; None is all of them."""

    design: Design
    events: Array
    totals: Array
    entries: Array | None = None

    # The events are among people, so that an entry can run out of non-events.
    is_binomial: ClassVar[bool] = True

    def where(self, keep: Array) -> Self:
        if keep.all():
            return self
        return replace(
            self,
            design=self.design.where(keep),
            events=self.events[keep],
            totals=self.totals[keep],
            entries=np.flatnonzero(keep) if self.entries is None else self.entries[keep],
        )

    def pick(self, values: Array) -> Array:
        """Take this data set's entries from an array of the caller's."""
        return values if self.entries is None else values[self.entries]

    @property
    def has_room(self) -> Array:
        """Mark the entries that could have had more events."""
        return (
            self.totals > self.events if self.is_binomial else np.ones(len(self.events), bool)
        )

    def informative(self) -> Self:
        """Leave out the strata whose intercept would be infinite, and empty entries."""
        some = self.where((self.totals > 0) | (self.events > 0))
        if not len(some.events):
            return some
        design = some.design
        varies = design.greatest(some.events > 0) & design.greatest(some.has_room)
        return some.where(design.spread(varies & (design.sum(some.totals) > 0)))

    @cached_property
    def run_events(self) -> Array:
        return self.design.sum(self.events)

    def start(self) -> Array:
        return np.zeros(self.design.width)

    @abstractmethod
    def moments(self, point: Array) -> Moments: ...

    def fitted(self, point: Array) -> Array:
        """Give each entry's fitted rate or risk."""
        raise NotImplementedError


class Poisson(Family):
    """Given their total, a stratum's events are multinomial, so the intercepts drop out."""

    is_binomial = False

    def log_rates(self, point: Array) -> Array:
        design = self.design
        eta = design.times(point)
        eta -= design.spread(design.greatest(eta))  # so that no exponential overflows
        expected = np.maximum(design.sum(self.totals * np.exp(eta)), 1e-250)
        eta += design.spread(np.log(self.run_events / expected))
        return eta

    def fitted(self, point: Array) -> Array:
        return np.exp(self.log_rates(point))

    def moments(self, point: Array) -> Moments:
        eta = self.log_rates(point)
        deviance = -2 * (self.events @ eta)
        mean = np.multiply(np.exp(eta, out=eta), self.totals, out=eta)
        information, (score,) = self.design.absorbed(mean, self.events - mean)
        return Moments(deviance, score, information, mean)


class OneCase(Poisson):
    """Matched sets of one case, which falls on the people as a Poisson event does on time."""

    is_binomial = True


class Conditional(Family):
    """Logistic regression, conditional on each stratum's events."""

    @cached_property
    def _cells(self) -> ScoredCells:
        runs, sums = len(self.design.starts), {"events": self.events, "totals": self.totals}
        place = self.design.spread(np.arange(runs))
        return ScoredCells(sums, place, place, (runs,), person_time=False)

    def moments(self, point: Array) -> Moments:
        design = self.design
        cells = Binomials(self._cells, design.times(point))
        design.centre(cells.variance)
        # The mean and the square of the cases' sum of x, as averages over frequencies.
        mean, square = np.zeros(design.centres.shape), np.zeros((design.width,) * 2)
        own = np.zeros(len(self.events))
        for weight, shift, variance in cells.nodes():
            sums = design.sums(shift)
            mean += (weight * sums).real
            square += ((weight * sums) @ sums.T).real
            own += (design.spread(weight) * variance).real
        _, squares, (score,) = design.products(own, cells.excess)
        information = squares + square - mean @ mean.T
        return Moments(cells.deviance().sum(), score - mean.sum(1), information, cells.variance)


class Logistic(Family):
    """Logistic regression. The strata's intercepts follow the coefficients in a point."""

    def start(self) -> Array:
        odds = self.run_events / self.design.sum(self.totals - self.events)
        return np.append(super().start(), np.log(odds))

    def log_odds(self, point: Array) -> Array:
        eta = self.design.times(point[: self.design.width])
        eta += self.design.spread(point[self.design.width :])
        return eta

    def fitted(self, point: Array) -> Array:
        return 1 / (1 + np.exp(np.minimum(-self.log_odds(point), 700)))

    def moments(self, point: Array) -> Moments:
        eta, design = self.log_odds(point), self.design
        # All is worked out from the less likely outcome, whose chance keeps its precision.
        is_likely = eta > 0
        odds = np.exp(-np.abs(eta, out=eta))
        unlikely = np.where(is_likely, self.totals - self.events, self.events)
        deviance = 2 * (unlikely @ eta + self.totals @ np.log1p(odds))
        chance = np.divide(odds, odds + 1, out=odds)
        expected = np.multiply(self.totals, chance, out=eta)
        residual = np.subtract(unlikely, expected, out=unlikely)
        residual *= 1 - 2 * is_likely.view(np.int8)
        variance = np.multiply(expected, 1 - chance, out=expected)
        information, (score,) = design.absorbed(variance, residual)
        own = divide_or_zero(design.sum(residual), design.sum(variance))
        return Moments(
            deviance, score, information, variance, Intercepts(own, design.centres.copy())
        )
