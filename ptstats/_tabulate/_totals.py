"""Running totals of several sums over numbered cells, which may be too many to list.

Both classes are used alike. ``add(which, cells, amounts)`` adds each amount to its cell of one
sum, and ``occupied()`` gives the totals at the end.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ptstats._methods.core._arrays import Array

# The amounts that may gather before they are merged.
_WAITING = 2**21


class DenseTotals:
    """An array with every sum of every cell."""

    def __init__(self, sums: int, cells: int) -> None:
        self._values = np.zeros((sums, cells))

    def add(self, which: int, cells: Array, amounts: Array) -> None:
        np.add.at(self._values[which], cells, amounts)

    def occupied(self) -> tuple[Array, Array]:
        """Give the cells that hold anything, and their values as (sums, cells)."""
        cells = np.flatnonzero((self._values > 0).any(0))
        return cells, self._values[:, cells]


class SparseTotals:
    """The amounts as they come, merged from time to time. ``check`` limits the cells."""

    def __init__(self, sums: int, check: Callable[[int], None]) -> None:
        nothing: tuple[Array, Array] = np.zeros(0, np.int64), np.zeros(0)
        self._pieces = [[nothing] for _ in range(sums)]
        self._waiting, self._check = [0] * sums, check

    def add(self, which: int, cells: Array, amounts: Array) -> None:
        some = np.flatnonzero(amounts)
        self._pieces[which].append((cells[some], amounts[some]))
        self._waiting[which] += len(some)
        # Waiting for as many as are merged already keeps the work linear.
        if self._waiting[which] > max(_WAITING, len(self._pieces[which][0][0])):
            self._merged(which)

    def _merged(self, which: int) -> tuple[Array, Array]:
        """Add up what one sum has gathered. Return its cells, each once, and their totals."""
        cells, amounts = map(np.concatenate, zip(*self._pieces[which], strict=True))
        place, cells = pd.factorize(cells)
        self._check(len(cells))
        self._pieces[which], self._waiting[which] = [(cells, np.bincount(place, amounts))], 0
        return self._pieces[which][0]

    def occupied(self) -> tuple[Array, Array]:
        """Give the cells that hold anything, and their values as (sums, cells)."""
        merged = [self._merged(which) for which in range(len(self._pieces))]
        place, cells = pd.factorize(np.concatenate([of_sum for of_sum, _ in merged]))
        self._check(len(cells))
        values, first = np.zeros((len(merged), len(cells))), 0
        for row, (_, amounts) in zip(values, merged, strict=True):
            row[place[first : first + len(amounts)]] = amounts
            first += len(amounts)
        kept = (values > 0).any(0)
        return cells[kept], values[:, kept]


Totals = DenseTotals | SparseTotals
