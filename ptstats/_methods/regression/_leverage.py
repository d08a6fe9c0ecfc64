"""The bias-reduced sandwich: the units' leverage, its correction and its degrees of freedom."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ptstats._methods.core._arrays import Array, divide

# ---- The leverage of the independent units, and the correction of a sandwich that it gives
#
# A unit's residuals are too small, because the fit has leaned towards them. Its leverage L,
# which is its share of the information, says by how much. Bell and McCaffrey (2002) undo that
# with (1 - L)^(-1/2), and Pustejovsky and Tipton (2018) let L have eigenvalues of 1. This is
# CR2.
#
# The units are taken a batch at a time, so the memory does not grow with the data. Within a
# batch the arrays are shaped (units, terms, ...), where a term is one term of the log
# likelihood, and short units are padded with terms that have no information.
#
# Each term has a row z of the design matrix, in coordinates in which the whole information is
# the identity: its whitened columns, and one more number for the intercept of its own stratum.
# With W for the terms' information, a unit's leverage is Z'WZ.


_BATCH = 2**16  # numbers in one array of a batch
_WHOLE_LEVERAGE = 1 - 1e-9  # past this, an eigenvalue is 1
# Under this leverage a dozen terms of a series are enough, which is quicker than eigenvalues.
_SMALL_LEVERAGE = 0.2
_MOST_DECOMPOSED = 2**22  # multiplications for one unit, past which the series is used anyway
_MOST_IN_THE_SERIES = 300  # which serves eigenvalues up to about 0.98


def padded_batches(starts: Array, width: int) -> Iterator[tuple[Array, Array, Array]]:
    """Split the units into batches of like size, for arrays that are ``width`` numbers deep.

    The terms are in order of unit, and ``starts`` has each unit's first and then their total.
    Yield the units of a batch, their terms, and a mask of the terms that are not padding.
    """
    sizes = np.diff(starts)
    by_size = np.argsort(sizes, kind="stable")
    sizes, stop = sizes[by_size], len(sizes)
    while stop:
        length = sizes[stop - 1]
        start = max(stop - _BATCH // (length * width) - 1, 0)
        # Padding may double a unit. A small batch is quicker whole, however much is wasted.
        if (stop - start) * length * width > _BATCH // 8:
            start = max(start, int(np.searchsorted(sizes, length // 2, "right")))
        units, last = by_size[start:stop], sizes[start:stop, None] - 1
        steps = np.arange(length)
        yield units, starts[units, None] + np.minimum(steps, last), steps <= last
        stop = start


class Leverages:
    """The leverages of a batch of units.

    ``whitened`` is shaped (units, terms, columns), and the other arrays (units, terms).
    ``intercept`` is each term's coordinate for the intercept of its ``stratum``, and is 0 if it
    has none. A unit's terms are in order of stratum.
    """

    def __init__(
        self, whitened: Array, intercept: Array, stratum: Array, information: Array
    ) -> None:
        self.whitened, self.information = whitened, information[..., None]
        self._intercept = intercept[..., None]
        # A term without an intercept adds nothing, so it joins the stratum before it.
        self._stratum = np.maximum.accumulate(np.where(intercept > 0, stratum, -1), 1)

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        """Where each unit's share of a stratum starts among all the terms, and its length."""
        starts = np.flatnonzero(np.diff(self._stratum, prepend=-2))
        return starts, np.diff(starts, append=self._stratum.size)

    def _sum_in_cells(self, values: Array) -> Array:
        return np.add.reduceat(values.reshape(-1, values.shape[-1]), self._cells[0])

    @cached_property
    def _gram(self) -> Array:
        """Z Z', shaped (units, terms, terms)."""
        if self.whitened.shape[1] == 1:
            squares = np.einsum("utc,utc->ut", self.whitened, self.whitened)
            return squares[..., None] + self._intercept**2
        shares_a_stratum = self._stratum[:, :, None] == self._stratum[:, None]
        of_intercepts = self._intercept * self._intercept.swapaxes(1, 2) * shares_a_stratum
        return self.whitened @ self.whitened.swapaxes(1, 2) + of_intercepts

    def gram_times(self, values: Array) -> Array:
        """Multiply values shaped (units, terms, k) by each unit's Z Z'."""
        _, terms, columns = self.whitened.shape
        if terms == 1:
            return self._gram * values
        if terms <= columns:
            return self._gram @ values
        by_cell = self._sum_in_cells(self._intercept * values)
        of_intercepts = np.repeat(by_cell, self._cells[1], 0).reshape(values.shape)
        of_intercepts *= self._intercept
        return self.whitened @ (self.whitened.swapaxes(1, 2) @ values) + of_intercepts

    def transposed_times(self, values: Array, strata: int) -> Array:
        """Multiply by each unit's Z', giving an array shaped (units, columns + strata, k)."""
        units, terms, count = values.shape
        of_intercepts, starts = np.zeros((units, strata + 1, count)), self._cells[0]
        by_cell = self._sum_in_cells(self._intercept * values)
        # Terms that have no stratum go to the spare place at the end.
        of_intercepts[starts // terms, self._stratum.ravel()[starts]] = by_cell
        return np.hstack([self.whitened.swapaxes(1, 2) @ values, of_intercepts[:, :-1]])

    @cached_property
    def greatest(self) -> float:
        """A bound on the eigenvalues: the columns' trace, plus any one intercept's share."""
        squares = np.einsum("utc,utc->ut", self.whitened, self.whitened)
        of_columns = (self.information[..., 0] * squares).sum(1).max()
        return float(
            of_columns + self._sum_in_cells(self.information * self._intercept**2).max()
        )

    @cached_property
    def _decomposition(self) -> tuple[Array, Array] | None:
        """The eigenvalues and eigenvectors of root(W) Z Z' root(W), whose nonzero ones are L's.

        It is None if the leverages are so small, or the units so large, that a series is
        better.
        """
        units, terms, columns = self.whitened.shape
        if self.greatest < _SMALL_LEVERAGE:
            return None
        # Each unit numbers its own strata from 0.
        place = np.cumsum(np.diff(self._stratum, prepend=self._stratum[:, :1]) > 0, 1, np.intp)
        strata = int(place.max()) + 1
        smaller, larger = sorted([terms, columns + strata])
        if smaller**2 * larger > _MOST_DECOMPOSED:
            return None
        root = np.sqrt(self.information)
        if terms == smaller:
            return np.linalg.eigh(root * self._gram * root.swapaxes(1, 2))
        intercepts = np.zeros((units, terms, strata))
        np.put_along_axis(intercepts, place[..., None], self._intercept, -1)
        rows = root * np.concatenate([self.whitened, intercepts], -1)
        vectors, singular_values, _ = np.linalg.svd(rows, full_matrices=False)
        return singular_values**2, vectors

    @property
    def whole(self) -> int:
        """The number of eigenvalues of 1. Each is a parameter that rests on one unit alone."""
        found = self._decomposition
        return 0 if found is None else int((found[0] > _WHOLE_LEVERAGE).sum())

    def _by_series(self, influence: Array) -> Array:
        """Sum the binomial series of (1 - L)^(-1/2), which needs no matrix of the strata.

        At an eigenvalue of 1 it stops at a finite factor. That is harmless, since the residuals
        have no part in that direction.
        """
        total, term = influence.copy(), influence
        negligible = 1e-9 * np.abs(influence).max((0, 1))
        for order in range(1, _MOST_IN_THE_SERIES):
            term = self.gram_times(self.information * term)
            term *= (order - 0.5) / order
            total += term
            # The next term would be smaller than this one by the leverage, at least.
            if (np.abs(term).max((0, 1)) * min(self.greatest, 1) <= negligible).all():
                break
        return total

    def corrected(self, influence: Array) -> Array:
        """Turn each unit's influences Z c into Z (1 - L)^(-1/2) c, for several contrasts c."""
        if influence.shape[1] == 1:  # one term, whose leverage is a single number
            leverage = self.information * self._gram
            return influence * (1 + leverage * _correction_over(leverage))
        if self._decomposition is None:
            return self._by_series(influence)
        (values, vectors), root = self._decomposition, np.sqrt(self.information)
        along = _correction_over(values)[..., None] * (
            vectors.swapaxes(1, 2) @ (root * influence)
        )
        return influence + self.gram_times(root * (vectors @ along))


def _correction_over(leverage: Array) -> Array:
    """Give ((1 - L)^(-1/2) - 1) / L for some eigenvalues. At 1, the power counts as 0."""
    is_whole = leverage > _WHOLE_LEVERAGE
    root = np.sqrt(np.where(is_whole, 1, 1 - leverage))
    # Written without the subtraction, which would cancel.
    return np.where(is_whole, -1, 1 / (root * (1 + root)))


# ---- The degrees of freedom of the bias-reduced sandwich
#
# If the model is true, the sandwich of one contrast is a quadratic form in the errors, whose
# matrix P has a row and a column for each unit. Its mean is trace(P), and Satterthwaite's
# degrees of freedom are trace(P)^2 / trace(P P). For several contrasts at once, each entry of P
# is itself a matrix. The degrees of freedom are then those of the Wishart distribution with the
# same total variance, as in Pustejovsky and Tipton's (2018) approximation by Hotelling's
# T-squared.
#
# With a for a unit's corrected contrast and L for its leverage, P = D - B B'. D is diagonal,
# and holds each unit's a'La. B has each unit's La as a row. P itself is never formed.


def _trace_of_product(first: Array, second: Array) -> Array:
    return np.asarray((first * second.swapaxes(-1, -2)).sum((-1, -2)))


def _cross_terms(rows: Array) -> float:
    """Give the part of the total variance that is in B alone, shaped (units, axes, contrasts).

    That is the sum over the contrasts s and t of trace(Bs Bs' Bt Bt') + trace(Bs Bt' Bs Bt').
    The products are taken over whichever is longer, the units or the axes.
    """
    units, axes, _ = rows.shape
    if units < axes:
        stacked = rows.transpose(2, 0, 1)
        flat = rows.reshape(units, -1)
        crossed = (each @ stacked.swapaxes(1, 2) for each in stacked)
        return float(
            ((flat @ flat.T) ** 2).sum() + sum(_trace_of_product(x, x).sum() for x in crossed)
        )
    stacked = np.ascontiguousarray(rows.transpose(2, 1, 0))
    crossed = (stacked @ each.T for each in stacked)
    return float(sum((x * (x + x.swapaxes(1, 2))).sum() for x in crossed))


class Satterthwaite:
    """Sums over the units, from which the degrees of freedom of some contrasts follow.

    Each contrast is taken alone, unless they are to be tested ``jointly``. Their model-based
    covariance must then be the identity.

    The exact figure needs all of B, which has a column for each of the fit's ``strata``. Where
    that is too large, ``strata`` is None, and trace(P D) stands in for trace(P P). It is never
    smaller, so the limits err on the wide side, and it is the same if the units are alike.
    """

    def __init__(self, count: int, strata: int | None, *, jointly: bool) -> None:
        self._jointly, self._strata = jointly, strata
        self.mean = np.zeros(count)  # trace(P) for each contrast
        self._bound, self._of_d = np.zeros((2, 1 if jointly else count))
        self._rows: list[Array] = []

    def add(self, leverages: Leverages, corrected: Array, copies: Array) -> None:
        """Add a batch, from its corrected influences. A unit stands for so many ``copies``."""
        weighted = leverages.information * corrected
        left_over = corrected - leverages.gram_times(weighted)
        # Each unit's entries of D and of P, for each contrast with itself.
        d, p = (np.einsum("utk,utk->uk", weighted, x) for x in (corrected, left_over))
        self.mean += copies @ p
        if self._jointly:
            # The same traces come from a matrix of contrasts or of terms, so take the smaller.
            if corrected.shape[1] < corrected.shape[2]:
                d_matrix, p_matrix = (
                    x @ weighted.swapaxes(1, 2) for x in (corrected, left_over)
                )
            else:
                d_matrix, p_matrix = (
                    weighted.swapaxes(1, 2) @ x for x in (corrected, left_over)
                )
            d, p = d.sum(1), p.sum(1)
            self._bound += copies @ (d * p + _trace_of_product(d_matrix, p_matrix))
            self._of_d += copies @ (d * d + _trace_of_product(d_matrix, d_matrix))
        else:
            self._bound += 2 * copies @ (d * p)
            self._of_d += 2 * copies @ (d * d)
        if self._strata is not None:
            rows = leverages.transposed_times(weighted, self._strata)
            self._rows.append(rows * np.sqrt(copies)[:, None, None])

    @property
    def df(self) -> Array:
        """The degrees of freedom of each contrast, or the one figure of a joint test."""
        total, count = self._bound, len(self.mean)
        if self._strata is not None:
            rows = np.concatenate(self._rows)
            parts = [rows] if self._jointly else np.split(rows, count, -1)
            total = 2 * self._bound - self._of_d + list(map(_cross_terms, parts))
        if self._jointly:
            return divide(count * (count + 1) * self.mean.mean() ** 2, total)
        return divide(2 * self.mean**2, total)
