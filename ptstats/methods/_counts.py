"""The input of every method: events and a denominator for each group and stratum."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ptstats.methods._arrays import Array, share


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each group (1) beside the reference (2), shaped (..., comparisons, strata).

    ``a`` counts events and ``n`` people or time. A stratum that lacks either group
    is all zeros.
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
        return share(self.a1, self.n1)

    @cached_property
    def p2(self) -> Array:
        return share(self.a2, self.n2)

    @cached_property
    def size(self) -> Array:
        """The Mantel-Haenszel weight, n1 n2 / n."""
        return share(self.n1 * self.n2, self.n)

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

    def __getitem__(self, index: Any) -> "Pairs":
        a1, n1, a2, n2 = (x[index] for x in (self.a1, self.n1, self.a2, self.n2))
        return Pairs(a1, n1, a2, n2, self.person_time)

    def reshape(self, *shape: int) -> "Pairs":
        a1, n1, a2, n2 = (x.reshape(shape) for x in (self.a1, self.n1, self.a2, self.n2))
        return Pairs(a1, n1, a2, n2, self.person_time)

    def only(self, keep: Array) -> "Pairs":
        """Empty the strata that are not to be kept."""
        a1, n1, a2, n2 = (x * keep for x in (self.a1, self.n1, self.a2, self.n2))
        return Pairs(a1, n1, a2, n2, self.person_time)

    def plus_half(self, where: Array) -> "Pairs":
        """Add 0.5 to both counts of events, or to all four cells of a table."""
        half = 0.5 * where
        people = 0 if self.person_time else 2 * half
        return Pairs(
            self.a1 + half,
            self.n1 + people,
            self.a2 + half,
            self.n2 + people,
            self.person_time,
        )


@dataclass(frozen=True, eq=False)
class Counts:
    """Events and totals (people or time), shaped (..., groups, strata).

    ``scores`` is set when the groups are the values of a numeric term whose slope
    is wanted.
    """

    events: Array
    totals: Array
    person_time: bool
    reference: int = 0
    scores: Array | None = None

    @property
    def compared(self) -> Array:
        """The positions of the groups other than the reference."""
        return np.delete(np.arange(self.events.shape[-2]), self.reference)

    @cached_property
    def pairs(self) -> Pairs:
        events, totals = self.events, self.totals
        others, base = self.compared, [self.reference]
        n1, n2 = totals[..., others, :], totals[..., base, :]
        a1, a2 = events[..., others, :], events[..., base, :]
        return Pairs(a1, n1, a2, n2, self.person_time).only((n1 > 0) & (n2 > 0))

    def comparison(self, position: int) -> "Counts":
        """Keep the reference and one compared group; a slope needs every group."""
        if self.scores is not None:
            return self
        keep = [self.reference, self.compared[position]]
        return Counts(self.events[..., keep, :], self.totals[..., keep, :], self.person_time)

    def stratum_by_stratum(self) -> "Counts":
        """Make each stratum a data set of its own: (..., strata, groups, 1)."""
        events, totals = (np.swapaxes(x, -1, -2)[..., None] for x in (self.events, self.totals))
        return replace(self, events=events, totals=totals)
