"""Proportional odds: logit P(Y > j) = x'b + the stratum's shift - cut j.

A person between the cuts a and b, with log odds A and B of passing each, has the likelihood

    expit(A) - expit(B) = expit(A) x expit(-B) x (1 - exp(B - A)).

That is a logistic event at the lower cut, a non-event at the upper, and a term in the gap
between the cuts alone. So the logistic family does the work, separation and all.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptstats._limits import COLUMNS
from ptstats.methods.core._arrays import Array
from ptstats.methods.likelihood._newton import Maximum, Moments
from ptstats.methods.regression._data import DataSet, Regression
from ptstats.methods.regression._design import Block, Design
from ptstats.methods.regression._families import Family, Logistic, Pieces
from ptstats.methods.regression._fits import (
    DataSetFit,
    RegressionEstimate,
    SolvedDataSet,
    fit_each,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Cumulative(Logistic):
    """Each entry here is one side, at one cut, of an entry of the data set: its ``owner``.

    The first columns are the cuts, but for the lowest, which is 0. ``cut`` is each side's
    position among all the cuts, and ``first_cuts`` start the search.
    """

    owner: Array
    cut: Array
    first_cuts: Array

    @cached_property
    def _lower_sides(self) -> Array:
        """The lower side of each owner that still has both, and so has a term in its gap."""
        return np.flatnonzero(np.diff(self.owner[self.kept]) == 0)

    @cached_property
    def _gaps(self) -> tuple[Array, Array]:
        """The occupied gaps between cuts, as contrasts of the cuts, and the people in each."""
        count, sides = len(self.first_cuts), self._lower_sides
        people = np.bincount(self.cut[self.kept][sides], self.totals[sides], count)
        return (np.eye(count) - np.eye(count, k=-1))[people > 0], people[people > 0]

    def start(self) -> Array:
        start, count = super().start(), len(self.first_cuts)
        start[:count] = self.first_cuts
        mean_cut = self.design.sum(self.totals * self.design.times(start[: self.design.width]))
        start[self.design.width :] -= mean_cut / self.design.sum(self.totals)
        return start

    def moments(self, point: Array) -> Moments:
        logistic, count, (differences, people) = (
            super().moments(point),
            len(self.first_cuts),
            self._gaps,
        )
        gaps = differences @ point[:count]
        if not (gaps > 0).all():  # cuts out of order, from which the solver steps back
            return logistic._replace(deviance=np.array(np.inf))
        slope = _slope_of_gap(gaps)
        logistic.score[:count] += people * slope @ differences
        logistic.information[:count, :count] += (
            differences.T * (people * slope * (1 + slope)) @ differences
        )
        return logistic._replace(deviance=logistic.deviance + 2 * people @ np.log1p(slope))

    def pieces(self, maximum: Maximum) -> Iterator[Pieces]:
        """Yield all the pieces at once: each owner's sides, and then any term in its gap."""
        sides, count, lower = (
            list(super().pieces(maximum)),
            len(self.first_cuts),
            self._lower_sides,
        )
        runs, columns, information, residuals = (
            np.concatenate([getattr(side, name) for side in sides], -1)
            for name in ("runs", "columns", "information", "by_total")
        )
        residuals += self.events > 0  # which makes each one a person's residual
        gap_columns = np.zeros((len(columns), len(lower)))
        gap_columns[:count] = (np.eye(count) - np.eye(count, k=-1))[
            self.cut[self.kept][lower]
        ].T
        slope, owner = (
            _slope_of_gap(maximum.point[:count] @ gap_columns[:count]),
            self.owner[self.kept],
        )
        after = lower + 2
        yield Pieces(
            np.insert(owner, after, owner[lower]),
            np.insert(runs, after, -1),
            np.insert(columns, after, gap_columns, 1),
            np.insert(information, after, self.totals[lower] * slope * (1 + slope)),
            0.0,
            np.insert(residuals, after, slope),
        )


def _slope_of_gap(gaps: Array) -> Array:
    """Give the derivative of log(1 - exp(-gap)). Its own is minus this times 1 more than it."""
    return np.asarray(np.exp(-gaps) / -np.expm1(-gaps))


def _people_below(category: Array, people: Array) -> tuple[Array, Array]:
    """Number the categories that anyone is in, and count the people below each cut."""
    sizes = np.bincount(category, people, 1)
    return (np.cumsum(sizes > 0) - 1)[category], np.cumsum(sizes[sizes > 0])[:-1]


def _family(rows: DataSet) -> Family:
    people = rows.weighted("totals")
    category, below = _people_below(rows.places("category"), people)
    COLUMNS.check(len(below))
    has_side = np.column_stack([category > 0, category < len(below)]) & (people > 0)[:, None]
    owner, is_upper = np.nonzero(has_side)
    cut, cuts = category[owner] - 1 + is_upper, np.log(below / (people.sum() - below))
    blocks = [Block(-np.eye(len(cuts))[1:], cut)]
    blocks += [Block(table, places[owner]) for table, places in rows.blocks()]
    offsets = np.append(np.zeros(len(cuts[1:])), rows.data.columns.offsets)
    return _Cumulative(
        Design(blocks, rows.places("stratum")[owner], offsets),
        people[owner] * (1 - is_upper),
        people[owner],
        owner=owner,
        cut=cut,
        first_cuts=cuts[1:] - cuts[:1],
    )


def _summarise(fit: SolvedDataSet) -> DataSetFit:
    people = fit.rows.unweighted("totals")
    _, below = _people_below(fit.rows.places("category"), people)
    rarer = np.minimum(below, people.sum() - below).max(initial=0)  # at the most even cut
    summary = fit.summarised(
        events=rarer, intercepts=fit.intercepts, is_robust=fit.rows.data.is_robust
    )
    return summary.marked(small_strata=fit.is_inflated(summary))


def proportional_odds(data: Regression) -> RegressionEstimate:
    """Estimate log odds ratios of being in a higher category."""
    return fit_each(data, _family, _summarise)[0]
