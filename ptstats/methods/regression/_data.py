"""The input of a regression, and its split into data sets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptstats._limits import CLUSTER_SCORES
from ptstats.methods.core._arrays import Array
from ptstats.methods.core._sums import Axis, Sums, stable_order
from ptstats.methods.regression._design import Block, Design

# With sampling weights, the sums come again times each weight, and times its square.
WEIGHTED, SQUARED = "weighted_", "twice_weighted_"


@dataclass(frozen=True, eq=False)
class Regression:
    """Entries with their sums, and the tables of their columns.

    ``terms`` is shaped (comparisons, groups), and ``covariates`` (columns, patterns).
    Their columns, the covariates' first, have been divided by ``scales``.
    ``reference`` is None for a slope. ``is_robust`` asks for a sandwich.
    """

    sums: dict[str, Array]
    axes: dict[str, Axis]
    terms: Array
    covariates: Array | None
    scales: Array
    reference: int | None
    person_time: bool
    is_robust: bool

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the leading axis, if there is one."""
        return Sums(self.axes, self.sums).shape("endpoint")

    @property
    def is_weighted(self) -> bool:
        return WEIGHTED + "totals" in self.sums

    def data_sets(self) -> Iterator["DataSet"]:
        cells = Sums(self.axes, self.sums)
        strata, count = self.axes["stratum"].length, math.prod(self.shape)
        order = stable_order(cells.cell_numbers("endpoint", "stratum"), count * strata)
        sizes = np.bincount(cells.cell_numbers("endpoint"), minlength=count)
        return (DataSet(self, part) for part in np.split(order, np.cumsum(sizes)[:-1]))


@dataclass(frozen=True, eq=False)
class DataSet:
    """The entries of one endpoint, a stratum after another."""

    data: Regression
    order: Array

    def places(self, axis: str) -> Array:
        own = self.data.axes[axis]
        return own.places.astype(np.min_scalar_type(-own.length), copy=False)[self.order]

    def unweighted(self, name: str) -> Array:
        return self.data.sums[name][self.order]

    @cached_property
    def _mean_weight(self) -> float:
        weighted, plain = (self.unweighted(x + "totals").sum() for x in (WEIGHTED, ""))
        return weighted / plain if weighted else 1.0

    def weighted(self, name: str, power: int = 1) -> Array:
        """Give a sum with its weights, scaled to a mean of 1 so that their unit is lost."""
        if not self.data.is_weighted:
            return self.unweighted(name)
        prefix = WEIGHTED if power == 1 else SQUARED
        return self.unweighted(prefix + name) / self._mean_weight**power

    def blocks(self) -> list[Block]:
        """Give the covariates' columns, and then the group's."""
        blocks = [Block(self.data.terms, self.places("group"))]
        if self.data.covariates is not None:
            blocks.insert(0, Block(self.data.covariates, self.places("pattern")))
        if self.data.shape:  # so that no data set works through the others' patterns
            own = np.arange(len(self.order))
            blocks = [
                Block(x.table.take(x.places, 1), own) if x.table.shape[1] > len(own) else x
                for x in blocks
            ]
        return blocks

    def design(self) -> Design:
        return Design(self.blocks(), self.places("stratum"))

    @cached_property
    def clusters(self) -> Array | None:
        """Each entry's cluster, numbered from 0 in this data set."""
        if "cluster" not in self.data.axes:
            return None
        return np.unique(self.places("cluster"), return_inverse=True)[1]

    def units_in(self, axis: str, entries: Array | slice = slice(None)) -> Array:
        """Count the independent units at each place on an axis: clusters, rows or people."""
        places, length = self.places(axis)[entries].astype(np.intp), self.data.axes[axis].length
        if self.clusters is None:
            each = self.unweighted("rows" if self.data.person_time else "totals")
            return np.bincount(places, each[entries], length)
        pairs = np.unique(self.clusters[entries] * length + places)
        return np.bincount(pairs % length, minlength=length)

    def units(self, entries: Array | slice = slice(None)) -> float:
        if self.clusters is None:
            return float(self.units_in("group", entries).sum())
        return len(np.unique(self.clusters[entries]))

    def outer_products(
        self, scores: Iterator[tuple[Array | slice, Array, Array]], width: int
    ) -> Array:
        """Sum u u' over the units, where u = weight x (events x a + totals x b).

        ``scores`` yields some entries, with their a and their b as columns.
        """
        if self.clusters is not None:
            CLUSTER_SCORES.check(width * self.units())
            events, totals = self.weighted("events"), self.weighted("totals")
            by_cluster = np.zeros((width, int(self.units())))
            for entries, a, b in scores:
                for total, u in zip(
                    by_cluster, events[entries] * a + totals[entries] * b, strict=True
                ):
                    np.add.at(total, self.clusters[entries], u)
            return by_cluster @ by_cluster.T
        # A person's outcome is 0 or 1, so it is its own square.
        names = ["events", "events", "totals"]
        if self.data.person_time:
            names = ["events_squared", "events_by_time", "time_squared"]
        aa, ab, bb = (self.weighted(name, 2) for name in names)
        products = np.zeros((width, width))
        for entries, a, b in scores:
            cross = (a * ab[entries]) @ b.T
            products += (a * aa[entries]) @ a.T + cross + cross.T + (b * bb[entries]) @ b.T
        return products
