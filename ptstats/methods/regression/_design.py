"""A design matrix that is never formed whole, with an intercept absorbed for each stratum."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ptstats.methods.core._arrays import Array, divide_or_zero

_CHUNK = 2**16  # numbers at a time, so that they stay in the processor's cache
# A column is determined by the earlier ones if they leave under this share of its variance,
# and by the strata if they leave under the second. Rounding alone leaves far less of each.
_COLLINEAR, _CONSTANT = 1e-11, 1e-20


class Block(NamedTuple):
    """Some columns: a ``table`` shaped (columns, patterns), and each entry's pattern."""

    table: Array
    places: Array


class Design:
    """The columns of some entries, which come a stratum after another.

    ``centres`` holds a value of each column for each run. Subtracting it changes no
    coefficient, since the run's intercept takes it up, and keeps sums from cancelling.
    """

    def __init__(self, blocks: Sequence[Block], stratum: Array) -> None:
        self.blocks = blocks
        self.starts = np.flatnonzero(np.diff(stratum, prepend=-1))
        self.strata = stratum[self.starts]
        self.lengths = np.diff(self.starts, append=len(stratum))
        self._ends = np.cumsum([len(block.table) for block in blocks])
        self.width = int(self._ends[-1])
        self.centres = np.zeros((self.width, len(self.starts)))

    def __len__(self) -> int:
        return int(self.lengths.sum())

    def where(self, entries: Array) -> "Design":
        blocks = [Block(table, places[entries]) for table, places in self.blocks]
        return Design(blocks, self.spread(self.strata)[entries])

    def sum(self, by_entry: Array) -> Array:
        """Sum over the entries of each run."""
        return np.add.reduceat(by_entry, self.starts)

    def greatest(self, by_entry: Array) -> Array:
        return np.maximum.reduceat(by_entry, self.starts)

    def spread(self, by_run: Array) -> Array:
        return np.repeat(by_run, self.lengths, -1)

    def times(self, coefficients: Array) -> Array:
        """Give each entry's linear predictor, without its intercept."""
        parts = zip(np.split(coefficients, self._ends[:-1]), self.blocks, strict=True)
        total, *others = ((own @ table).take(places) for own, (table, places) in parts)
        return sum(others, total)

    def chunks(self) -> Iterator[tuple[slice, slice, Array, Array]]:
        """Yield some entries, their runs, where those start among them, and centred columns."""
        step, count = max(_CHUNK // self.width, 512), len(self)
        firsts = np.arange(0, count, step)
        lasts = np.minimum(firsts + step, count)
        lows, highs = (np.searchsorted(self.starts, x, "right") for x in (firsts, lasts - 1))
        for first, last, low, high in zip(firsts, lasts, lows - 1, highs, strict=True):
            x = np.empty((self.width, last - first))
            for (table, places), end in zip(self.blocks, self._ends, strict=True):
                # "wrap" skips a check and a copy; no place is out of range.
                table.take(places[first:last], 1, x[end - len(table) : end], "wrap")
            starts = np.maximum(self.starts[low:high] - first, 0)
            centres = self.centres[:, low:high]
            if high - low > 1:
                centres = np.repeat(centres, np.diff(starts, append=last - first), 1)
            x -= centres
            yield slice(first, last), slice(low, high), starts, x

    def sums(self, weights: Array) -> Array:
        """Sum the centred columns over each run, with weights that may be complex."""
        sums = np.zeros(self.centres.shape, weights.dtype)
        for entries, runs, starts, x in self.chunks():
            sums[:, runs] += np.add.reduceat(x * weights[entries], starts, 1)
        return sums

    def centre(self, weights: Array) -> None:
        self.centres += divide_or_zero(self.sums(weights), self.sum(weights))

    def products(self, weights: Array, *residuals: Array) -> tuple[Array, Array, Array]:
        """Give the weighted sums of the centred columns by run, X'WX, and X'r for each r."""
        sums, squares = np.zeros(self.centres.shape), np.zeros((self.width, self.width))
        scores = np.zeros((len(residuals), self.width))
        for entries, runs, starts, x in self.chunks():
            weighted = x * weights[entries]
            sums[:, runs] += np.add.reduceat(weighted, starts, 1)
            squares += weighted @ x.T
            for score, residual in zip(scores, residuals, strict=True):
                score += x @ residual[entries]
        return sums, squares, scores

    def absorbed(self, weights: Array, *residuals: Array) -> tuple[Array, Array]:
        """Give X'WX and each X'r with the intercepts eliminated, and move to these centres.

        The last centres are near these weights' means, so correcting for the difference
        loses no precision, and saves a pass over the data.
        """
        sums, squares, scores = self.products(weights, *residuals)
        shift = divide_or_zero(sums, self.sum(weights))
        self.centres += shift
        for score, residual in zip(scores, residuals, strict=True):
            score -= shift @ self.sum(residual)
        return squares - shift @ sums.T, scores

    def covariance(self) -> Array:
        """Give the columns' covariance within runs, with 0 for one that is constant there."""
        first = [table[:, places[self.starts]] for table, places in self.blocks]
        # Measured from its run's first entry, a constant column is exactly 0.
        self.centres = np.vstack(first).astype(float)
        covariance = self.absorbed(np.ones(len(self)))[0] / len(self)
        varies = np.diagonal(covariance) > _CONSTANT * (1 + (self.centres**2).mean(1))
        return covariance * np.outer(varies, varies)


def independent_columns(covariance: Array, allowed: Array) -> tuple[Array, Array]:
    """Keep each allowed column that the earlier ones do not determine.

    Also gives a matrix whose row for each other allowed column marks it, and the columns
    that determine it.
    """
    scale = divide_or_zero(1, np.sqrt(np.diagonal(covariance)))
    correlation = covariance * np.outer(scale, scale)
    kept, factor = np.zeros(len(allowed), bool), np.zeros(covariance.shape)
    for column in np.flatnonzero(allowed):  # Cholesky's method, passing over a pivot of 0
        rest = correlation[column] - factor[:column, column] @ factor[:column]
        if rest[column] > _COLLINEAR:
            kept[column], factor[column] = True, rest / np.sqrt(rest[column])
    lost = allowed & ~kept
    ties = np.diag(lost)
    weights = np.linalg.solve(correlation[kept][:, kept], correlation[kept][:, lost])
    ties[np.ix_(lost, kept)] = np.abs(weights.T) > 1e-5
    return kept, ties
