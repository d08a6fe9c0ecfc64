"""The independent units of a sandwich, and the sum of the outer products of their scores.

A unit is a cluster. Without clusters it is a person or, for rates, a row of the data. The data
come as entries, each the sums of the rows that share a stratum, a group, their covariates and
any cluster. So without clusters one entry holds several units, which are handled together.

A row with y events in n people or units of time, and the weight w, has a score of the form
w (y a + n b), where a and b are the same throughout its entry.
"""

from functools import cached_property

import numpy as np

from ptstats._methods.core._arrays import Array, divide_or_zero, varies_within
from ptstats._methods.regression._data import DataSet


def _renumbered(places: Array, length: int) -> tuple[Array, int]:
    """Number the places on an axis that occur, from 0 and in order, and count them."""
    if length > 8 * len(places):  # as for one endpoint among many that share no clusters
        distinct, numbers = np.unique(places, return_inverse=True)
        return numbers, len(distinct)
    rank = np.cumsum(np.bincount(places, minlength=length) > 0)
    return rank[places] - 1, int(rank[-1])


class Units:
    """The units of one data set, of which there are ``count``.

    They are numbered from 0 to ``length``: by their cluster, or else by their entry. The data
    set may be one group of a ``whole`` sample, whose design it then keeps.
    """

    def __init__(self, data_set: DataSet, whole: "Units | None" = None) -> None:
        self.data_set, self._person_time = data_set, data_set.data.person_time
        self._whole = whole
        self.clusters: Array | None = None  # each entry's
        if "cluster" in data_set.data.sums.axes:
            places, length = data_set.places("cluster"), data_set.length("cluster")
            self.clusters, self.length = _renumbered(places, length)
            self.count = float(self.length)
        else:
            self.length, self.count = len(data_set.order), float(self._in_each_entry().sum())

    def _in_each_entry(self) -> Array:
        return self.data_set.unweighted("rows" if self._person_time else "totals")

    def _sum(self, name: str, power: int, entries: Array) -> Array:
        """Return a sum for some entries, with the weights raised to ``power``."""
        if name not in self.data_set.data.sums.values:  # categories have no events
            return np.zeros(entries.shape)
        return self.data_set.weighted(name, power, entries)

    def _second_moments(self, entries: Array) -> list[Array]:
        """Give the sums of w^2 times y y, y n and n n over the units of some entries."""
        # A person's y is 0 or 1, and their n is 1.
        of_rows = ["events_squared", "events_by_total", "totals_squared"]
        names = of_rows if self._person_time else ["events", "events", "totals"]
        return [self._sum(name, 2, entries) for name in names]

    def typical_weight(self, entries: Array) -> Array:
        """Give the weight of a typical event in some entries: sum(w^2 n) / sum(w n)."""
        if not self.data_set.data.is_weighted:
            return np.ones(entries.shape)
        return divide_or_zero(self._sum("totals", 2, entries), self._sum("totals", 1, entries))

    def copies(self, units: Array) -> Array:
        """Count the like units that go by each number.

        People or rows of one entry that differ in weight or time count as Kish's effective
        number.
        """
        if self.clusters is not None:
            return np.ones(len(units))
        squares = self._sum("totals_squared" if self._person_time else "totals", 2, units)
        copies = divide_or_zero(self._sum("totals", 1, units) ** 2, squares)
        return np.where(copies > 0, copies, 1.0)

    def are_several(self, axis: str) -> Array:
        """Mark the places on an axis, such as the strata, that hold more than one unit."""
        places, length = self.data_set.places(axis), self.data_set.length(axis)
        if self.clusters is None:
            return np.bincount(places, self._in_each_entry(), length) > 1
        return varies_within(places, self.clusters, length)

    def amounts(self, entries: Array) -> tuple[Array, Array]:
        """Give the y and the n by which a and b are multiplied, on a new last axis of parts.

        The first part is the entry's sums, which give its total score. A cluster has no other.
        Without clusters two more follow, whose scores have the same sum of squares as those of
        the entry's units. They are Cholesky's factor of its second moments.
        """
        events, totals = (self._sum(name, 1, entries) for name in ("events", "totals"))
        if self.clusters is not None:
            return events[..., None], totals[..., None]
        yy, yn, nn = self._second_moments(entries)
        along = divide_or_zero(yn, np.sqrt(nn))
        across = np.sqrt(np.maximum(yy - along**2, 0))
        return np.stack([events, along, across], -1), np.stack(
            [totals, np.sqrt(nn), 0 * nn], -1
        )

    def direct_scores(self, by_event: Array | None, by_total: Array | None) -> Array:
        """Turn a and b, each (estimates, entries), into scores: (units, parts, estimates)."""
        amounts = self.amounts(np.arange(len(self.data_set.order)))
        scores = sum(
            amount[..., None] * factor.T[:, None]
            for amount, factor in zip(amounts, (by_event, by_total), strict=True)
            if factor is not None
        )
        assert isinstance(scores, np.ndarray)
        if self.clusters is None:
            return scores
        by_cluster = [np.bincount(self.clusters, each, self.length) for each in scores[:, 0].T]
        return np.transpose(by_cluster)[:, None]

    @cached_property
    def survey_strata(self) -> Array:
        """The design stratum of each unit of a survey."""
        places = self.data_set.places("survey")
        if self.clusters is None:
            return places
        of_clusters = np.zeros(self.length, places.dtype)
        of_clusters[self.clusters] = places
        return of_clusters

    @cached_property
    def df(self) -> float:
        """The units less the design's strata, among those that hold the analysed rows.

        Without a survey there is one design stratum. It is NaN if that leaves none.
        """
        if self._whole is not None:
            return self._whole.df
        is_survey = self.data_set.data.survey_units is not None
        strata = np.count_nonzero(np.bincount(self.survey_strata)) if is_survey else 1
        return self.count - strata if self.count > strata else np.nan


class Meat:
    """The sum of u u' over some units, for their scores u on ``count`` estimates.

    In a survey the scores are measured from the mean of their design stratum, and a stratum of
    n units has the factor n/(n - 1). A lone unit has no mean to be measured from, so it adds
    its own square.
    """

    def __init__(self, units: Units, count: int) -> None:
        self._units, self._squares = units, np.zeros((count, count))
        sampled = units.data_set.data.survey_units
        self._over_df = (
            None if sampled is None else divide_or_zero(1, np.maximum(sampled - 1, 0))
        )
        self._by_stratum = np.zeros((0 if sampled is None else len(sampled), count))

    def add(self, units: Array, scores: Array) -> None:
        """Add the scores of some units, in the parts that `Units.amounts` has."""
        squared = scores if self._units.clusters is not None else scores[:, 1:]
        if self._over_df is not None:
            stratum = self._units.survey_strata[units]
            np.add.at(self._by_stratum, stratum, scores[:, 0])
            squared = squared * np.sqrt(1 + self._over_df[stratum])[:, None, None]
        flat = squared.reshape(-1, scores.shape[-1])
        self._squares += flat.T @ flat

    @property
    def matrix(self) -> Array:
        if self._over_df is None:
            return self._squares
        return self._squares - (self._by_stratum.T * self._over_df) @ self._by_stratum
