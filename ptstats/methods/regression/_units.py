"""The independent units of a robust variance, and the sum of their scores' outer products.

A unit is a cluster. Without clusters it is a person or, for rates, a row of the data. The data
come as *entries*, each the sums of the rows that share a stratum, a group, their covariates and
any cluster. A *figure* is anything whose variance is wanted, such as a coefficient.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ptstats.methods.core._arrays import Array, divide_or_zero, varies_within
from ptstats.methods.regression._data import DataSet


class Scores(NamedTuple):
    """The scores of some entries, as arrays shaped (figures, entries).

    A row of data with y events in n people or units of time, and the weight w, has the score
    w (y ``by_event`` + n ``by_total``).
    """

    entries: Array | slice
    by_event: Array
    by_total: Array


def _renumbered(places: Array, length: int) -> tuple[Array, int]:
    """Number the places on an axis that occur, from 0 and in order, and count them."""
    if length > 8 * len(places):  # as for one endpoint among many that share no clusters
        distinct, numbers = np.unique(places, return_inverse=True)
        return numbers, len(distinct)
    rank = np.cumsum(np.bincount(places, minlength=length) > 0)
    return rank[places] - 1, int(rank[-1])


def survey_factors(units: Array) -> tuple[Array, Array]:
    """Give two factors for each stratum of a survey, from its number of sampling units.

    A stratum's variance is the first times the sum of its units' squared scores, less the
    second times the square of their sum. A lone unit has no mean to be measured from, so it
    adds its own square.
    """
    on_the_sum = divide_or_zero(1, np.maximum(units - 1, 0))
    return 1 + on_the_sum, on_the_sum


def survey_df(units: Array) -> float:
    """Return a survey's sampling units less its strata, or NaN if that leaves none."""
    return float(units.sum() - len(units) or np.nan)


def second_moments(*, person_time: bool) -> list[str]:
    """Name the sums of y y, y n and n n over the rows or people of an entry."""
    if person_time:
        return ["events_squared", "events_by_time", "time_squared"]
    return ["events", "events", "totals"]  # a person's y is 0 or 1, and their n is 1


class Units:
    """The units of one data set, of which there are ``count``."""

    def __init__(self, data_set: DataSet) -> None:
        self._data_set, self._person_time = data_set, data_set.data.person_time
        # Each entry's cluster, numbered from 0 in this data set.
        self.clusters: Array | None = None
        if "cluster" in data_set.data.sums.axes:
            self.clusters, count = _renumbered(
                data_set.places("cluster"), data_set.length("cluster")
            )
            self.count = float(count)
        else:
            self.count = float(self._in_each_entry.sum())

    @cached_property
    def _in_each_entry(self) -> Array:
        """The number of units in each entry, when there are no clusters."""
        return self._data_set.unweighted("rows" if self._person_time else "totals")

    @cached_property
    def of_entries(self) -> tuple[Array, Array]:
        """Each entry's kind of unit, shaped (entries,), and the units of each kind, shaped
        (kinds,).

        With clusters, each cluster is a kind, with one unit. Without them, each entry is a
        kind, and its people or rows are copies of one unit. If they differ in weight or time,
        they count as Kish's effective number.
        """
        if self.clusters is not None:
            return self.clusters, np.ones(int(self.count))
        copies = divide_or_zero(self._sum("totals") ** 2, self._second_moments[-1])
        return np.arange(len(copies)), np.where(copies > 0, copies, 1.0)

    def are_several(self, axis: str) -> Array:
        """Mark the places on an axis, such as the groups, that hold more than one unit."""
        places, length = self._data_set.places(axis), self._data_set.length(axis)
        if self.clusters is None:
            return np.bincount(places, self._in_each_entry, length) > 1
        return varies_within(places, self.clusters, length)

    def _sum(self, name: str, power: int = 1) -> Array:
        """Return a sum for each entry, with the weights raised to ``power``."""
        if name not in self._data_set.data.sums.values:
            return np.zeros(
                len(self._data_set.order)
            )  # an outcome with categories has no events
        return self._data_set.weighted(name, power)

    @cached_property
    def _second_moments(self) -> list[Array]:
        return [self._sum(name, 2) for name in second_moments(person_time=self._person_time)]

    def _squares_within(self, scores: Scores, factors: Array) -> Array:
        """Sum u u' over the people or rows inside some entries, from the entries' own sums."""
        entries, by_event, by_total = scores
        # u is w (y by_event + n by_total), so its square needs only these three sums.
        yy, yn, nn = (factors * moment[entries] for moment in self._second_moments)
        cross = (by_event * yn) @ by_total.T
        return (by_event * yy) @ by_event.T + cross + cross.T + (by_total * nn) @ by_total.T

    def outer_products(self, scores: Iterable[Scores], figures: int) -> Array:
        """Sum u u' over the units, for their scores u, into an array shaped (figures, figures).

        In a survey the scores are measured from the mean of their design stratum, and each
        stratum of n units has the factor n/(n - 1).
        """
        data_set, survey_units = self._data_set, self._data_set.data.survey_units
        # Without a survey there is one design stratum, with no factor and no centring.
        stratum = np.zeros(len(data_set.order), np.int8)
        on_squares = np.ones(1)
        on_sums = np.zeros(1)
        if survey_units is not None:
            stratum = data_set.places("survey")
            on_squares, on_sums = survey_factors(survey_units)
        events, totals = self._sum("events"), self._sum("totals")

        def add(sums: Array, places: Array, part: Scores) -> None:
            """Add each entry's score to its place in ``sums``, shaped (figures, places)."""
            entries, by_event, by_total = part
            by_entry = events[entries] * by_event + totals[entries] * by_total
            places = places[entries]
            for total, values in zip(sums, by_entry, strict=True):
                np.add.at(total, places, values)

        by_stratum = np.zeros((figures, len(on_sums)))
        by_cluster = np.zeros((figures, 0 if self.clusters is None else int(self.count)))
        products = np.zeros((figures, figures))
        for part in scores:
            if survey_units is not None:
                add(by_stratum, stratum, part)
            if self.clusters is None:
                products += self._squares_within(part, on_squares[stratum[part.entries]])
            else:
                add(by_cluster, self.clusters, part)
        if self.clusters is not None:
            factors = np.zeros(int(self.count))
            factors[self.clusters] = on_squares[stratum]
            products = (by_cluster * factors) @ by_cluster.T
        return products - (by_stratum * on_sums) @ by_stratum.T
