"""A design matrix that is never formed whole, with an intercept absorbed for each stratum.

An *entry* is one row of the design matrix. The entries are sorted by stratum, and those of
one stratum are a *run*. Arrays of columns are shaped (columns, entries), which is the
transpose of the usual design matrix. Only the distinct values of a `Block` of columns are
stored, and the matrix is built from them a `Chunk` at a time.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from itertools import accumulate, compress
from typing import NamedTuple

import numpy as np

from ptstats._methods.core._arrays import Array, divide_or_zero

_CHUNK = 2**15  # numbers at a time, so that they stay in the processor's cache
# A column is constant within strata if its variance there is under this share of its mean
# square. Rounding alone leaves far less.
_CONSTANT = 1e-20
_MOST_COPIED = 2**24  # numbers, in a table that is copied into the order of the entries
WIDE = 16  # columns, from which it pays to sum a block's weights by its patterns


class Block(NamedTuple):
    """Some columns, stored once for each distinct *pattern* of their values.

    ``table`` is shaped (columns, patterns), and ``places`` has each entry's pattern.
    """

    table: Array
    places: Array

    def by_entry(self) -> Array:
        return self.table.take(self.places, 1)


class Chunk(NamedTuple):
    """Some consecutive entries, and their centred ``columns``."""

    entries: slice
    runs: slice  # those that the entries lie in
    starts: Array  # where each of those runs begins, among these entries
    columns: Array


def _mixed(key: Array, bits: Array) -> Array:
    """Stir 64 more bits into each hash."""
    key = (key ^ bits) * np.uint64(0x9E3779B97F4A7C15)
    return key ^ (key >> np.uint64(29))


class Design:
    """The columns of some entries, given as blocks, and each entry's stratum.

    ``centres`` holds a value of each column for each run. Subtracting it changes no
    coefficient, since the run's intercept takes it up, and keeps sums from cancelling. After a
    fit it holds the columns' means, weighted by the information.

    ``offsets`` are the sizes of the means that the columns had as the user gave them. They say
    how much of a column can be rounding error.
    """

    def __init__(
        self, blocks: Sequence[Block], stratum: Array, offsets: Array | float = 0.0
    ) -> None:
        self.blocks, self.offsets = blocks, offsets
        is_edge = np.ones(len(stratum) + 1, bool)
        is_edge[1:-1] = stratum[1:] != stratum[:-1]
        edges = np.flatnonzero(is_edge)
        self.starts, self.lengths = edges[:-1], edges[1:] - edges[:-1]
        self.strata = stratum[self.starts]
        self._ends = list(accumulate(len(block.table) for block in blocks))
        self.width = self._ends[-1]
        self.centres: Array = np.zeros((self.width, len(self.starts)))

    def __len__(self) -> int:
        return int(self.lengths.sum())

    def where(self, entries: Array | slice) -> "Design":
        """Return the design of some entries, chosen by a mask or a slice. Its centres are 0."""
        blocks = [Block(table, places[entries]) for table, places in self.blocks]
        return Design(blocks, self.spread(self.strata)[entries], self.offsets)

    def with_column(self, column: int | np.integer, values: Array) -> "Design":
        """Give a design in which one column has new values, one for each entry."""
        blocks = []
        for (table, places), end in zip(self.blocks, self._ends, strict=True):
            row = column - (end - len(table))
            if 0 <= row < len(table):
                replaced = Block(values[None], np.arange(len(values)))
                blocks += [
                    Block(table[:row], places),
                    replaced,
                    Block(table[row + 1 :], places),
                ]
            else:
                blocks.append(Block(table, places))
        return Design(blocks, self.spread(self.strata), self.offsets)

    def sum(self, by_entry: Array) -> Array:
        """Sum over the entries of each run."""
        return np.add.reduceat(by_entry, self.starts, -1)

    def greatest(self, by_entry: Array) -> Array:
        """Take the maximum over the entries of each run. For a mask, that is "any"."""
        return np.maximum.reduceat(by_entry, self.starts, -1)

    def spread(self, by_run: Array) -> Array:
        """Repeat each run's value for its entries."""
        return np.repeat(by_run, self.lengths, -1)

    def times(self, coefficients: Array) -> Array:
        """Multiply the uncentred columns by ``coefficients``, giving an array shaped
        (entries,).

        This is the linear predictor without the intercepts.
        """
        total, *others = (
            coefficients[end - len(table) : end] @ whole
            if whole is not None
            else (coefficients[end - len(table) : end] @ table).take(places)
            for (table, places), whole, end in zip(
                self.blocks, self._in_order, self._ends, strict=True
            )
        )
        return sum(others, total)

    def rows(self, entries: Array, runs: Array) -> Array:
        """Give the centred columns of some entries, which lie in these ``runs``."""
        columns = np.empty((self.width, len(entries)))
        for (table, places), end in zip(self.blocks, self._ends, strict=True):
            table.take(places[entries], 1, columns[end - len(table) : end], "wrap")
        columns -= self.centres if len(self.starts) == 1 else self.centres.take(runs, 1)
        return columns

    @cached_property
    def _in_order(self) -> list[Array | None]:
        """Each block's columns by entry, if nearly every entry has a pattern of its own.

        Looking those up afresh in every pass would take longer than the arithmetic. A table
        that is in order already costs nothing, and any other is copied unless it is very large.
        """

        def in_order(table: Array, places: Array) -> Array | None:
            if table.shape[1] == len(places) and (places[1:] > places[:-1]).all():
                return table
            is_worth_it = (
                2 * table.shape[1] > len(places) > _CHUNK and table.size <= _MOST_COPIED
            )
            return table.take(places, 1) if is_worth_it else None

        return [in_order(*block) for block in self.blocks]

    def chunks(self) -> Iterator[Chunk]:
        """Yield the centred design matrix, some entries at a time. A run may span chunks."""
        step, count = max(_CHUNK // max(self.width, 1), 512), len(self)
        firsts = np.arange(0, count, step)
        lasts = np.minimum(firsts + step, count)
        lows, highs = (np.searchsorted(self.starts, x, "right") for x in (firsts, lasts - 1))
        for first, last, low, high in zip(firsts, lasts, lows - 1, highs, strict=True):
            starts = np.maximum(self.starts[low:high] - first, 0)
            centres = self.centres[:, low:high]
            # The centres of a single run broadcast, which saves a copy.
            if high - low > 1:
                centres = np.repeat(centres, np.diff(starts, append=last - first), 1)
            columns = np.empty((self.width, last - first))
            for (table, places), whole, end in zip(
                self.blocks, self._in_order, self._ends, strict=True
            ):
                part = slice(end - len(table), end)
                values = (
                    table.take(places[first:last], 1) if whole is None else whole[:, first:last]
                )
                np.subtract(values, centres[part], out=columns[part])
            yield Chunk(slice(first, last), slice(low, high), starts, columns)

    def sums(self, weights: Array) -> Array:
        """Sum the centred columns times some weights, which may be complex, over each run.

        Weights shaped (..., entries) give sums shaped (..., columns, runs).
        """
        sums = np.zeros(weights.shape[:-1] + self.centres.shape, weights.dtype)
        for entries, runs, starts, columns in self.chunks():
            sums[..., runs] += np.add.reduceat(
                columns * weights[..., None, entries], starts, -1
            )
        return sums

    def centre(self, weights: Array) -> None:
        """Move the centres to the columns' weighted means in each run."""
        self.centres += divide_or_zero(self.sums(weights), self.sum(weights))

    @cached_property
    def _collapsed(self) -> "_Collapsed | None":
        """The same design with its wide factors summed by level, if it has any."""
        is_factor = [
            len(table) >= WIDE and 2 * table.shape[1] < len(places)
            for table, places in self.blocks
        ]
        return _Collapsed.of(self, is_factor) if any(is_factor) else None

    def products(self, weights: Array, *residuals: Array) -> tuple[Array, Array, Array]:
        """Return three kinds of sum, from one pass over the centred columns X.

        ``weights`` and each of the ``residuals`` r are shaped (entries,). The results are the
        weighted sums of X in each run, shaped (columns, runs); X'WX; and X'r, shaped
        (residuals, columns).
        """
        if self._collapsed is not None:
            return self._collapsed.products(self.centres, weights, residuals)
        sums, squares = np.zeros(self.centres.shape), np.zeros((self.width, self.width))
        scores = np.zeros((len(residuals), self.width))
        for entries, runs, starts, columns in self.chunks():
            weighted = columns * weights[entries]
            if len(starts) == 1:  # for which a product is far quicker
                sums[:, runs.start] += columns @ weights[entries]
            else:
                sums[:, runs] += np.add.reduceat(weighted, starts, 1)
            squares += weighted @ columns.T
            for score, residual in zip(scores, residuals, strict=True):
                score += columns @ residual[entries]
        return sums, squares, scores

    def absorbed(self, weights: Array, *residuals: Array) -> tuple[Array, Array]:
        """Return X'WX and each X'r with the intercepts eliminated, and update ``centres``.

        Eliminating the intercepts is the same as centring X at its weighted mean in each run.
        The shapes are those of `products`. The previous centres are near these means, so
        correcting for the difference loses no precision, and saves a pass over the data.
        """
        sums, squares, scores = self.products(weights, *residuals)
        shift = divide_or_zero(sums, self.sum(weights)[..., None, :])
        self.centres += shift
        for score, residual in zip(scores, residuals, strict=True):
            score -= (shift @ self.sum(residual)[..., None])[..., 0]
        return squares - shift @ np.swapaxes(sums, -1, -2), scores

    def row_keys(self, clusters: Array | None = None) -> Array:
        """Give each entry a hash of its stratum, its columns and any cluster.

        Counting distinct hashes counts the distinct rows of the matrix, without forming it.
        """
        key = _mixed(np.zeros(len(self), np.uint64), self.spread(self.strata).astype(np.uint64))
        if clusters is not None:
            key = _mixed(key, clusters.astype(np.uint64))
        for table, places in self.blocks:
            bits = (column.view(np.uint64) for column in table)
            key = _mixed(key, reduce(_mixed, bits, np.zeros(table.shape[1], np.uint64))[places])
        return key

    def covariance(self) -> Array:
        """Give the columns' covariance within runs, with 0 for one that is constant there."""
        first = [table[:, places[self.starts]] for table, places in self.blocks]
        # Measured from its run's first entry, a constant column is exactly 0.
        self.centres = np.vstack(first).astype(float)
        covariance = self.absorbed(np.ones(len(self)))[0] / len(self)
        varies = np.diagonal(covariance) > _CONSTANT * (1 + (self.centres**2).mean(1))
        return covariance * np.outer(varies, varies)


class _Collapsed(NamedTuple):
    """A design in two parts, so that X'WX need not be multiplied out for every entry.

    A *cell* is the entries of one run that have the same levels of the wide factors. Those
    factors' columns are constant in a cell, so their sums need only each cell's total weight.
    With 200 levels and one measurement, that is 200 rows of work in place of one for each
    entry.
    """

    factors: Design  # with an entry for each cell
    others: Design  # with all the entries, and perhaps no columns
    cell: Array  # of each entry
    is_factor: Array  # a mask of the columns

    @classmethod
    def of(cls, design: Design, is_factor: list[bool]) -> "_Collapsed | None":
        """Part the blocks that ``is_factor`` marks from the rest; None if cells are many."""
        factors = list(compress(design.blocks, is_factor))
        others = list(compress(design.blocks, np.logical_not(is_factor)))
        stratum = design.spread(design.strata)
        cell = stratum.astype(np.int64)
        for table, places in factors:  # the stratum leads, so the cells stay sorted by it
            _, first, cell = np.unique(
                cell * table.shape[1] + places, return_index=True, return_inverse=True
            )
        columns = np.repeat(is_factor, [len(table) for table, _ in design.blocks])
        if 4 * len(first) > len(cell) or len(first) * (~columns).sum() > _MOST_COPIED:
            return None
        return cls(
            Design([Block(table, places[first]) for table, places in factors], stratum[first]),
            Design(others or [Block(factors[0].table[:0], factors[0].places)], stratum),
            cell,
            columns,
        )

    def products(
        self, centres: Array, weights: Array, residuals: Sequence[Array]
    ) -> tuple[Array, Array, Array]:
        """Give what `Design.products` does, for the whole design with these ``centres``."""
        factors, others, cell, is_factor = self
        is_other, count = ~is_factor, len(factors)
        factors.centres, others.centres = centres[is_factor], centres[is_other]
        # The other columns' products with the factors' are the scores that the factors would
        # have if each of those columns, weighted, were a residual.
        crossed = np.zeros((others.width, count))
        for entries, _, _, columns in others.chunks():
            for total, weighted in zip(crossed, columns * weights[entries], strict=True):
                np.add.at(total, cell[entries], weighted)
        by_cell = [np.bincount(cell, each, count) for each in (weights, *residuals)]
        sums, squares = np.empty(centres.shape), np.empty((len(centres),) * 2)
        scores = np.empty((len(residuals), len(centres)))
        sums[is_factor], squares[np.ix_(is_factor, is_factor)], with_factors = factors.products(
            *by_cell, *crossed
        )
        scores[:, is_factor], between = np.split(with_factors, [len(residuals)])
        squares[np.ix_(is_other, is_factor)] = between
        squares[np.ix_(is_factor, is_other)] = between.T
        sums[is_other], squares[np.ix_(is_other, is_other)], scores[:, is_other] = (
            others.products(weights, *residuals)
        )
        return sums, squares, scores
