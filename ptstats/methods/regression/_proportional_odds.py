"""Proportional odds: logit P(Y > j) = x'b + the stratum's shift - cut j.

A person between the cuts a and b, with log odds A and B of passing each, has the likelihood

    expit(A) - expit(B) = expit(A) x expit(-B) x (1 - exp(B - A)).

That is a logistic event at the lower cut, a non-event at the upper, and a term in the gap
between the cuts alone. So the logistic family does the work, separation and all.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptstats._limits import COLUMNS
from ptstats.methods.core._arrays import Array
from ptstats.methods.core._estimate import Estimate
from ptstats.methods.likelihood._newton import Moments
from ptstats.methods.regression._coefficients import (
    Fitted,
    coefficients,
    fit_each,
    model_covariance,
)
from ptstats.methods.regression._data import DataSet, Regression
from ptstats.methods.regression._design import Block, Design
from ptstats.methods.regression._families import Logistic
from ptstats.methods.regression._solve import solve


@dataclass(frozen=True, eq=False, kw_only=True)
class _Cumulative(Logistic):
    """Each entry is one side of an ``owner``, at one cut.

    The first block of columns is the cuts, but for the lowest, which is 0. ``first_cuts``
    start the search.
    """

    owner: Array
    first_cuts: Array

    @cached_property
    def _between(self) -> Array:
        """Count the people above each cut but the last, who have both their sides still."""
        has_both = np.flatnonzero(np.diff(self.pick(self.owner)) == 0)
        lower_cut = self.design.blocks[0].places[has_both]
        return np.bincount(lower_cut, self.totals[has_both], len(self.first_cuts))

    def start(self) -> Array:
        start, count = super().start(), len(self.first_cuts)
        start[:count] = self.first_cuts
        mean_cut = self.design.sum(self.totals * self.design.times(start[: self.design.width]))
        start[self.design.width :] -= mean_cut / self.design.sum(self.totals)
        return start

    def moments(self, point: Array) -> Moments:
        found, count = super().moments(point), len(self.first_cuts)
        occupied = self._between > 0
        differences = (np.eye(count) - np.eye(count, k=-1))[occupied]
        gaps, people = differences @ point[:count], self._between[occupied]
        if not (gaps > 0).all():
            return found._replace(deviance=np.array(np.inf))
        odds = np.exp(-gaps) / -np.expm1(-gaps)
        found.score[:count] += people * odds @ differences
        found.information[:count, :count] += (
            differences.T * (people * odds * (1 + odds)) @ differences
        )
        return found._replace(deviance=found.deviance + 2 * people @ np.log1p(odds))


def _fit(rows: DataSet) -> Fitted:
    people, category = rows.unweighted("totals"), rows.places("category")
    sizes = np.bincount(category, people, 1)
    # A category that nobody is in has no cut of its own.
    category, below = (np.cumsum(sizes > 0) - 1)[category], np.cumsum(sizes[sizes > 0])[:-1]
    COLUMNS.check(len(below))
    sides = np.column_stack([category > 0, category < len(below)]) & (people > 0)[:, None]
    owner, is_upper = np.nonzero(sides)
    cuts = np.log(below / (people.sum() - below))
    blocks = [Block(-np.eye(len(cuts))[1:], category[owner] - 1 + is_upper)]
    blocks += [Block(table, places[owner]) for table, places in rows.blocks()]
    design = Design(blocks, rows.places("stratum")[owner])
    family = _Cumulative(
        design,
        people[owner] * (1 - is_upper),
        people[owner],
        owner=owner,
        first_cuts=cuts[1:] - cuts[:1],
    )
    solved = solve(family, len(rows.data.terms))
    rarer = np.minimum(below, people.sum() - below).max(initial=0)  # at the most even cut
    return coefficients(rows, solved, model_covariance(solved), events=rarer, intercepts=True)


def proportional_odds(data: Regression) -> Estimate:
    return fit_each(data, _fit)
