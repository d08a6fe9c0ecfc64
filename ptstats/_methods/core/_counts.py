"""The input of the stratified methods: counts by group and stratum, or cells with a score."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ptstats._methods.core._arrays import Array, divide_or_zero
from ptstats._methods.core._sums import Sums

# ---- The input of every method: events and a denominator for each group and stratum


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each group (1) beside the reference (2), shaped (..., comparisons, strata).

    ``a`` counts events and ``n`` people or time. From those come ``b``, the people without an
    event, and ``p``, the risk or rate. ``n`` and ``events`` alone are a stratum's margins, over
    both groups. In ``Counts.pairs``, a stratum that lacks either group is all zeros.
    """

    a1: Array
    n1: Array
    a2: Array
    n2: Array
    person_time: bool

    @cached_property
    def n(self) -> Array:
        return self.n1 + self.n2

    @cached_property
    def events(self) -> Array:
        return self.a1 + self.a2

    @property
    def b1(self) -> Array:
        return self.n1 - self.a1

    @property
    def b2(self) -> Array:
        return self.n2 - self.a2

    @cached_property
    def p1(self) -> Array:
        return divide_or_zero(self.a1, self.n1)

    @cached_property
    def p2(self) -> Array:
        return divide_or_zero(self.a2, self.n2)

    @cached_property
    def mh_weight(self) -> Array:
        """The Mantel-Haenszel weight, n1 n2 / n."""
        return divide_or_zero(self.n1 * self.n2, self.n)

    @property
    def present(self) -> Array:
        """Strata that have both groups."""
        return self.n > 0

    @cached_property
    def informative(self) -> Array:
        """Strata whose margins leave the split of events between groups open."""
        if self.person_time:
            return self.events > 0
        return (self.events > 0) & (self.b1 + self.b2 > 0)

    def each(self, change: Callable[[Array], Array]) -> "Pairs":
        """Make the same change to every array."""
        a1, n1, a2, n2 = map(change, (self.a1, self.n1, self.a2, self.n2))
        return Pairs(a1, n1, a2, n2, self.person_time)

    def __getitem__(self, index: Any) -> "Pairs":
        return self.each(lambda array: array[index])

    def reshape(self, *shape: int) -> "Pairs":
        return self.each(lambda array: array.reshape(shape))

    def only(self, keep: Array) -> "Pairs":
        """Empty the strata that are not to be kept."""
        return self if keep.all() else self.each(lambda array: array * keep)

    def plus_half(self, where: Array) -> "Pairs":
        """Add 0.5 to both counts of events, or to all four cells of a table."""
        half = 0.5 * where
        people = 0 if self.person_time else 2 * half
        return replace(
            self, a1=self.a1 + half, n1=self.n1 + people, a2=self.a2 + half, n2=self.n2 + people
        )


@dataclass(frozen=True, eq=False)
class Counts:
    """Sums as arrays shaped (..., groups, strata).

    There are always "events", and "totals" of people or time. ``person_time`` says
    that the events are Poisson counts in time, and not binomial ones among people.
    The leading axes, if any, are endpoints or subgroups: each place on them is a data set.
    """

    sums: dict[str, Array]
    person_time: bool
    reference: int = 0

    @classmethod
    def of_pairs(cls, pairs: Pairs) -> "Counts":
        """Make a data set of each comparison, with its reference as the first group."""
        sums = {
            "events": np.stack([pairs.a2, pairs.a1], -2),
            "totals": np.stack([pairs.n2, pairs.n1], -2),
        }
        return cls(sums, pairs.person_time)

    @property
    def events(self) -> Array:
        return self.sums["events"]

    @property
    def totals(self) -> Array:
        return self.sums["totals"]

    @cached_property
    def compared(self) -> Array:
        """The positions of the groups other than the reference."""
        groups = range(self.totals.shape[-2])
        return np.array([group for group in groups if group != self.reference], np.intp)

    @cached_property
    def all_pairs(self) -> Pairs:
        """Each group beside the reference, with the strata that lack one left as they are."""
        base = np.full(len(self.compared), self.reference)
        a1, n1, a2, n2 = (
            array.take(groups, -2)
            for groups in (self.compared, base)
            for array in (self.events, self.totals)
        )
        return Pairs(a1, n1, a2, n2, self.person_time)

    @cached_property
    def pairs(self) -> Pairs:
        """Each group beside the reference, with the strata that lack either one emptied."""
        every = self.all_pairs
        return every.only((every.n1 > 0) & (every.n2 > 0))

    def each(self, change: Callable[[Array], Array]) -> "Counts":
        """Make the same change to every sum."""
        return replace(self, sums={name: change(array) for name, array in self.sums.items()})

    def comparison(self, position: int) -> "Counts":
        """Keep the reference and one compared group, in that order."""
        keep = [self.reference, self.compared[position]]
        return replace(self.each(lambda array: array[..., keep, :]), reference=0)

    def stratum_by_stratum(self) -> "Counts":
        """Make each stratum a data set of its own: (..., strata, groups, 1)."""
        return self.each(lambda array: np.swapaxes(array, -1, -2)[..., None])


# ---- The input of a slope: the occupied cells, each with a score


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
