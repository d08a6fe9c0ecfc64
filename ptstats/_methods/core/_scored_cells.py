"""The input of a slope: the occupied cells, each with a score."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ptstats._methods.core._arrays import Array
from ptstats._methods.core._sums import Sums


@dataclass(frozen=True, eq=False)
class ScoredCells:
    """Flat arrays of the cells that have people or time, one stratum after another.

    A cell is one group in one stratum, and its score is that group's dose. A continuous dose
    has nearly a group for each person, so a full array of groups by strata would be almost
    empty.

    ``shape`` is (..., strata), and ``place`` finds each cell's stratum in it when it is
    flattened. A *run* is the cells of one stratum; an empty stratum has none. A *data set* is
    one endpoint or subgroup: a place on the leading axes.
    """

    sums: dict[str, Array]
    scores: Array
    place: Array
    shape: tuple[int, ...]
    person_time: bool

    @classmethod
    def of(cls, sums: Sums, scores: Array, *, person_time: bool) -> "ScoredCells":
        """Gather the occupied cells of some sums. ``scores`` has an entry for each group."""
        cells = sums.merged("endpoint", "stratum", "group")
        cells = cells.where(cells.values["totals"] > 0)
        return cls(
            cells.values,
            scores[cells.axes["group"].places],
            cells.cell_numbers("endpoint", "stratum"),
            cells.shape("endpoint", "stratum"),
            person_time,
        )

    @property
    def events(self) -> Array:
        return self.sums["events"]

    @property
    def totals(self) -> Array:
        return self.sums["totals"]

    @cached_property
    def starts(self) -> Array:
        """The first cell of each run."""
        return np.flatnonzero(np.diff(self.place, prepend=-1))

    @cached_property
    def run(self) -> Array:
        """The run of each cell."""
        return np.cumsum(np.diff(self.place, prepend=-1) > 0) - 1

    @cached_property
    def data_set(self) -> Array:
        """The data set of each run, in the flattened leading axes."""
        return self.place[self.starts] // self.shape[-1]

    @cached_property
    def relative_scores(self) -> Array:
        """Each score less its run's first, so that large scores lose no precision."""
        return self.scores - self.scores[self.starts][self.run]

    @cached_property
    def with_events(self) -> Array:
        """The positions of the cells that have events."""
        return np.flatnonzero(self.events)

    @property
    def data_sets(self) -> int:
        return math.prod(self.shape[:-1])

    def sum(self, by_cell: Array) -> Array:
        """Sum over the cells of each run."""
        return np.bincount(self.run, by_cell, len(self.starts)).astype(float, copy=False)

    def greatest(self, by_cell: Array, among: Array | bool = True) -> Array:
        """Give each run's greatest value among some cells; minus infinity if none."""
        return np.maximum.reduceat(np.where(among, by_cell, -np.inf), self.starts)

    def over_strata(self, by_run: Array) -> Array:
        """Sum over the runs of each data set."""
        return np.bincount(self.data_set, by_run, self.data_sets).astype(float, copy=False)

    def by_stratum(self, by_run: Array) -> Array:
        """Spread values over (..., 1, strata), which is one comparison. Gaps are 0."""
        spread = np.zeros(math.prod(self.shape), by_run.dtype)
        spread[self.place[self.starts]] = by_run
        return spread.reshape(*self.shape[:-1], 1, self.shape[-1])

    def where(self, cells: Array) -> "ScoredCells":
        return replace(
            self,
            sums={name: values[cells] for name, values in self.sums.items()},
            scores=self.scores[cells],
            place=self.place[cells],
        )

    def stratum_by_stratum(self) -> "ScoredCells":
        """Make each stratum a data set of its own."""
        return replace(self, shape=(*self.shape, 1))
