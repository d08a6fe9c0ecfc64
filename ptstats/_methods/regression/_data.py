"""The input of a regression, and its split into data sets.

An *entry* holds the sums of some rows that share a stratum, a group, a pattern of covariates
and any cluster. A *pattern* is one distinct combination of the covariates' values. A *data set*
is the entries of one endpoint or subgroup, and each is fitted on its own.

The sums are named "events", "totals" (people or person-time) and "rows". An entry's *place* on
an axis, such as "stratum" or "group", is the position of its level there.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptstats._methods.core._arrays import Array
from ptstats._methods.core._sums import Sums, stable_order
from ptstats._methods.regression._design import WIDE, Block, Design

# With sampling weights, the sums come again times each weight, and times its square.
WEIGHTED, SQUARED = "weighted_", "twice_weighted_"


def with_products(exposure: Array, modifiers: Array) -> Array:
    """Stack the exposure's columns, then their products with each modifier's in turn.

    All are shaped (columns, rows of the design matrix). The result has the exposure's columns
    times one more than the modifiers'.
    """
    products = modifiers[:, None] * exposure
    return np.vstack([exposure, products.reshape(-1, exposure.shape[1])])


def _crossed(exposure: Block, covariates: Block, modifiers: list[int]) -> Block:
    """Multiply some of the covariates by the exposure, once for each pair of their patterns."""
    groups = exposure.table.shape[1]
    pairs, places = np.unique(
        covariates.places.astype(np.int64) * groups + exposure.places, return_inverse=True
    )
    pattern, group = np.divmod(pairs, groups)
    columns = with_products(
        exposure.table.take(group, 1), covariates.table[np.ix_(np.array(modifiers), pattern)]
    )
    return Block(columns[len(exposure.table) :], places)


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns of the design matrix, centred and scaled to be about 1 in size.

    They come in three parts: the covariates; the exposure's own; and then, for each covariate
    column whose position is in ``modifiers``, its product with every one of the exposure's.

    ``factors`` lists the covariates that are one categorical variable, in their order. Each has
    the positions of its columns, and its level in every pattern.
    """

    covariates: Array  # (columns, patterns), perhaps with no columns
    exposure: Array  # (columns, groups): indicators, a score, or the basis of a curve
    modifiers: Array
    offsets: Array  # for every column, the size of the mean that centring took from it
    factors: Sequence[tuple[range, Array]] = ()

    @property
    def width(self) -> int:
        return len(self.offsets)

    @cached_property
    def covariate_tables(self) -> list[tuple[range, Array, Array | None]]:
        """The covariates' columns in consecutive parts, each with its positions and its table.

        A factor of many levels is a part of its own, whose table has a column for each level,
        and comes with the level of every pattern. Any other table has one for each pattern.
        """
        parts, done = list[tuple[range, Array, Array | None]](), 0
        for own, levels in self.factors:
            if len(own) >= WIDE:
                examples = np.zeros(int(levels.max()) + 1, np.intp)
                examples[levels] = np.arange(len(levels))
                parts.append((range(done, own.start), self.covariates[done : own.start], None))
                parts.append((own, self.covariates[own.start : own.stop, examples], levels))
                done = own.stop
        parts.append((range(done, len(self.covariates)), self.covariates[done:], None))
        return [part for part in parts if len(part[0])]


@dataclass(frozen=True, eq=False)
class Regression:
    """All that a regression takes.

    Each row of ``comparisons`` is the difference between two rows of the design matrix, such
    as a group's less the reference's. The estimates are these rows times the coefficients.
    """

    sums: Sums
    columns: Columns
    comparisons: Array  # (comparisons, columns)
    # The compared group and the reference, shaped (2, comparisons); None for a slope or curve.
    sides: Array | None
    person_time: bool
    is_robust: bool = False  # the variance is a sandwich, whatever the method
    # Whether any sandwich is corrected. By default it is, but in a survey only where need be.
    small_sample: bool | None = None
    is_overdispersed: bool = False  # so that a sandwich must not fall below Poisson's variance
    tests_dispersion: bool = False  # a Poisson fit is to say whether its rows are
    is_quasi: bool = False  # Poisson's variance is scaled by Pearson's chi-squared
    survey_units: Array | None = None  # the sampling units in each of a survey's strata
    left_out: tuple[int, ...] = ()  # columns that get no coefficient, for a likelihood ratio

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the leading axis of endpoints, which is () if there is none."""
        return self.sums.shape("endpoint")

    @property
    def uses_t(self) -> bool:
        """Whether a sandwich of these data has t limits."""
        return self.small_sample is not False or self.survey_units is not None

    @property
    def is_weighted(self) -> bool:
        return WEIGHTED + "totals" in self.sums.values

    def data_sets(self) -> Iterator["DataSet"]:
        """Yield each endpoint's data set, with its entries sorted by stratum."""
        sums, count = self.sums, math.prod(self.shape)
        strata = sums.axes["stratum"].length
        order = stable_order(sums.cell_numbers("endpoint", "stratum"), count * strata)
        sizes = np.bincount(sums.cell_numbers("endpoint"), minlength=count)
        return (DataSet(self, part) for part in np.split(order, np.cumsum(sizes)[:-1]))


@dataclass(frozen=True, eq=False)
class DataSet:
    """The entries of one endpoint or subgroup.

    ``order`` has their positions in ``data.sums``, sorted by stratum. Every array that the
    methods return has the entries in that order, on its last axis.
    """

    data: Regression
    order: Array

    def length(self, axis: str) -> int:
        """Count the levels of an axis, including any that this data set lacks."""
        return self.data.sums.axes[axis].length

    def places(self, axis: str) -> Array:
        """Give each entry's place on an axis, in the smallest integers that hold it."""
        places, length = self.data.sums.axes[axis]
        return places[self.order].astype(np.min_scalar_type(-length), copy=False)

    def unweighted(self, name: str, entries: Array | slice = slice(None)) -> Array:
        """Return the sum called ``name`` for each entry, or for some, ignoring any weights."""
        return self.data.sums.values[name][self.order[entries]]

    @cached_property
    def mean_weight(self) -> float:
        if not self.data.is_weighted:
            return 1.0
        weighted, plain = (self.unweighted(x + "totals").sum() for x in (WEIGHTED, ""))
        return weighted / plain if weighted else 1.0

    def weighted(
        self, name: str, power: int = 1, entries: Array | slice = slice(None)
    ) -> Array:
        """Give a sum times the weights, or with ``power=2`` times their squares.

        The weights are scaled to a mean of 1, so that their unit does not matter.
        """
        if not self.data.is_weighted:
            return self.unweighted(name, entries)
        prefix = WEIGHTED if power == 1 else SQUARED
        return self.unweighted(prefix + name, entries) / self.mean_weight**power

    def modifiers(self) -> Array:
        """Give the columns that multiply the exposure's, shaped (columns, entries)."""
        columns = self.data.columns
        if not len(columns.modifiers):
            return np.zeros((0, len(self.order)))
        patterns = self.places("pattern")
        return np.array([columns.covariates[column][patterns] for column in columns.modifiers])

    def blocks(self) -> list[Block]:
        """Give the columns of the design matrix, in their order."""
        columns, count = self.data.columns, len(self.order)
        exposure, covariates, products = Block(columns.exposure, self.places("group")), [], []
        for positions, table, levels in columns.covariate_tables:
            patterns = self.places("pattern")
            covariates.append(Block(table, patterns if levels is None else levels[patterns]))
            if own := [x - positions.start for x in columns.modifiers if x in positions]:
                products.append(_crossed(exposure, covariates[-1], own))
        blocks = [*covariates, exposure, *products]
        if self.data.shape:  # so that no data set works through the others' patterns
            blocks = [
                Block(block.by_entry(), np.arange(count))
                if block.table.shape[1] > count
                else block
                for block in blocks
            ]
        return blocks

    def design(self) -> Design:
        return Design(self.blocks(), self.places("stratum"), self.data.columns.offsets)
