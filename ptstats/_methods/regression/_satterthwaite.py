"""The degrees of freedom of the bias-reduced sandwich.

If the model is true, the sandwich of one contrast is a quadratic form in the errors, whose
matrix P has a row and a column for each unit. Its mean is trace(P), and Satterthwaite's degrees
of freedom are trace(P)^2 / trace(P P). For several contrasts at once, each entry of P is itself
a matrix. The degrees of freedom are then those of the Wishart distribution with the same total
variance, as in Pustejovsky and Tipton's (2018) approximation by Hotelling's T-squared.

With a for a unit's corrected contrast and L for its leverage, P = D - B B'. D is diagonal, and
holds each unit's a'La. B has each unit's La as a row. P itself is never formed.
"""

import numpy as np

from ptstats._methods.core._arrays import Array, divide
from ptstats._methods.regression._leverage import Leverages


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
