"""Proportional odds: logit P(Y > j) = x'b + the stratum's shift - cut j.

A person between the cuts a and b, with log odds A and B of passing each, has the likelihood

    expit(A) - expit(B) = expit(A) x expit(-B) x (1 - exp(B - A)).

That is a logistic event at the lower cut, a non-event at the upper, and a term in the gap
between the cuts alone. So the logistic family does the work, separation and all.

Each entry of the data (the people who share a category, a stratum and all the columns) thus
becomes two logistic entries, its *sides*. The lowest and highest categories have only one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptstats._limits import COLUMNS
from ptstats._methods.core._arrays import Array
from ptstats._methods.likelihood._newton import Maximum, Moments
from ptstats._methods.regression._data import DataSet, Regression
from ptstats._methods.regression._design import Block, Design
from ptstats._methods.regression._families import Family, Logistic, Terms
from ptstats._methods.regression._fits import (
    FitSummary,
    FittedModel,
    RegressionEstimate,
    fit_each,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Cumulative(Logistic):
    """The likelihood, as a logistic one over the sides plus the terms in the gaps.

    ``owner`` has the entry of the data that each side came from, and ``cut`` the position of
    its cut; both are shaped (sides,). The lowest cut is fixed at 0, since the strata have
    intercepts. The others are the first coefficients, and ``first_cuts`` has their starting
    values.
    """

    owner: Array
    cut: Array
    first_cuts: Array

    can_be_sampled = False  # since that would part an owner's sides

    @cached_property
    def _lower_sides(self) -> Array:
        """The positions of the lower sides whose upper side is also in the fit.

        Only their owners have a term in a gap: once separation removes a side, the gap is
        infinite.
        """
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
        # The logistic start took no account of the cuts, so the intercepts make up for their
        # mean.
        mean_cut = self.design.sum(self.totals * self.design.times(start[: self.design.width]))
        start[self.design.width :] -= mean_cut / self.design.sum(self.totals)
        return start

    def moments(self, point: Array) -> Moments:
        logistic = super().moments(point)
        count = len(self.first_cuts)
        differences, people = self._gaps
        gaps = differences @ point[:count]
        if not (gaps > 0).all():  # cuts out of order, from which the solver steps back
            return logistic._replace(deviance=np.array(np.inf))
        # Add the terms in the gaps. Minus log(1 - exp(-gap)) is log(1 + slope).
        slope = _slope_of_gap(gaps)
        logistic.score[:count] += people * slope @ differences
        logistic.information[:count, :count] += (
            differences.T * (people * slope * (1 + slope)) @ differences
        )
        return logistic._replace(deviance=logistic.deviance + 2 * people @ np.log1p(slope))

    def terms(self, maximum: Maximum) -> Terms:
        """Give each owner's sides, and then any term in its gap."""
        sides, count, lower = super().terms(maximum), len(self.first_cuts), self._lower_sides
        gaps = np.zeros((self.design.width, count))  # each gap between cuts, as columns
        gaps[:count] = np.eye(count) - np.eye(count, k=1)
        gap, owner = self.cut[self.kept][lower], self.owner[self.kept]
        slope = _slope_of_gap((maximum.point[: len(gaps)] @ gaps)[gap])
        # A gap's term follows its owner's two sides, which keeps the owners in order. In
        # `source`, the sides are numbered from 0 upwards and the gaps from -1 downwards.
        after = lower + 2
        source = np.insert(np.arange(len(owner)), after, -1 - gap)

        def columns(index: Array, strata: Array) -> Array:
            found = sides.columns(np.maximum(source[index], 0), strata)
            is_gap = source[index] < 0
            found[:, is_gap] = gaps[:, -1 - source[index][is_gap]]
            return found

        return sides._replace(
            entries=np.insert(owner, after, owner[lower]),
            stratum=np.insert(sides.stratum, after, -1),
            information=np.insert(
                sides.information, after, self.totals[lower] * slope * (1 + slope)
            ),
            # Everyone in an entry has the same outcome, so each residual is a person's.
            by_event=np.broadcast_to(0.0, source.shape),
            by_total=np.insert(sides.by_total + (self.events > 0), after, slope),
            dispersion=np.broadcast_to(1.0, source.shape),
            columns=columns,
        )


def _slope_of_gap(gaps: Array) -> Array:
    """Return s, the derivative of log(1 - exp(-gap)). The second derivative is -s (1 + s)."""
    return np.asarray(np.exp(-gaps) / -np.expm1(-gaps))


def _people_below(category: Array, people: Array) -> tuple[Array, Array]:
    """Renumber each entry's category among the occupied ones, and count the people below each
    cut.

    The results are shaped (entries,) and (occupied categories - 1,).
    """
    sizes = np.bincount(category, people, 1)
    return (np.cumsum(sizes > 0) - 1)[category], np.cumsum(sizes[sizes > 0])[:-1]


def _family(data_set: DataSet) -> Family:
    """Split each entry of a data set into its sides, and return their likelihood."""
    people = data_set.weighted("totals")
    category, below = _people_below(data_set.places("category"), people)
    COLUMNS.check(len(below))
    has_side = np.column_stack([category > 0, category < len(below)]) & (people > 0)[:, None]
    owner, is_upper = np.nonzero(has_side)
    # The search starts from the cuts that would fit with no columns and no strata.
    cut, cuts = category[owner] - 1 + is_upper, np.log(below / (people.sum() - below))
    blocks = [Block(-np.eye(len(cuts))[1:], cut)]
    blocks += [Block(table, places[owner]) for table, places in data_set.blocks()]
    offsets = np.append(np.zeros(len(cuts[1:])), data_set.data.columns.offsets)
    return _Cumulative(
        Design(blocks, data_set.places("stratum")[owner], offsets),
        # Everyone passed their lower cut, an event, and nobody their upper.
        people[owner] * (1 - is_upper),
        people[owner],
        owner=owner,
        cut=cut,
        first_cuts=cuts[1:] - cuts[:1],
    )


def _summarise(fit: FittedModel) -> FitSummary:
    """Summarise one data set, counting as its events the smaller side of the most even cut."""
    people = fit.data_set.unweighted("totals")
    _, below = _people_below(fit.data_set.places("category"), people)
    rarer = np.minimum(below, people.sum() - below).max(initial=0)
    summary = fit.summarised(
        events=rarer, intercepts=fit.intercepts, is_robust=fit.data_set.data.is_robust
    )
    return summary.marked(small_strata=fit.is_inflated(summary))


def proportional_odds(data: Regression) -> RegressionEstimate:
    """Estimate log odds ratios of being in a higher category."""
    return fit_each(data, _family, _summarise)[0]
