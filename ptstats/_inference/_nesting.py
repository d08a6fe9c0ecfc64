"""Which terms of a regression must be tested together with another.

A main effect alone would test only the effect where its modifier is coded 0, and age without
its square only the slope at an age of 0. So a term is tested with all that is built on it. That
is decided from the terms' variables and columns, so that it does not depend on how they are
spelt.
"""

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ptstats._methods.core._arrays import Array

Factors = dict[str, frozenset[str]]  # a term's variables: their codes, and the columns of each

_SAMPLE = 2_000
_HIGHEST_POWER = 4
_FEWEST_VALUES = 10  # among fewer, a column of the data can be a power of another by chance
_ROUNDING = 1e-6  # of a column's spread


def _fits(values: Array, basis: Array) -> Array:
    """Mark the rows of ``values`` that are a constant plus a weighted sum of ``basis``'s."""
    values, basis = (x - x.mean(1, keepdims=True) for x in (values, basis))
    residuals = values.T - basis.T @ np.linalg.lstsq(basis.T, values.T, rcond=1e-10)[0]
    return np.asarray(np.abs(residuals).max(0) <= _ROUNDING * np.ptp(values, axis=1))


def _distinct(*columns: Array) -> int:
    return len(np.unique(np.vstack(columns).round(8), axis=1).T)


class Nesting:
    """The order among some terms.

    ``factors`` has each term's variables. ``matrices`` are blocks of the design, shaped
    (columns, rows), each with the term of every column.
    """

    def __init__(
        self, factors: dict[str, Factors], matrices: Sequence[tuple[Array, list[str]]]
    ) -> None:
        self._factors = factors
        self._made_from = {code: x for term in factors.values() for code, x in term.items()}
        # Pairs of variables, by their codes. The second is built on the first, or spans it.
        self._built_on, self._spanned_by = set[tuple[str, str]](), set[tuple[str, str]]()
        for matrix, terms in matrices:
            sample = matrix[:, :: matrix.shape[1] // _SAMPLE + 1]
            alone = [term for term in dict.fromkeys(terms) if len(factors[term]) == 1]
            self._order({term: sample[np.equal(terms, term)] for term in alone})
        # An expression of several columns is built on the lowest term of each.
        higher = {
            second for first, second in self._built_on if (second, first) not in self._built_on
        }
        self._built_on |= {
            (first, second)
            for first, second in itertools.permutations(self._made_from, 2)
            if self._made_from[first] < self._made_from[second] and first not in higher
        }

    def _powers(self, columns: dict[str, Array]) -> list[dict[str, int]]:
        """For each term of one column, give the degree of those that are polynomials in it."""
        singles = [code for code, x in columns.items() if len(x) == 1 and np.ptp(x)]
        values, found = np.array([columns[code][0] for code in singles]), []
        for base, row in zip(singles, values, strict=True):
            count, degrees = len(np.unique(row)), dict[str, int]()
            powers = ((row - row.mean()) / row.std()) ** np.arange(1, _HIGHEST_POWER + 1)[
                :, None
            ]
            for degree in range(min(_HIGHEST_POWER, count - 1), 0, -1):
                fitted = list(itertools.compress(singles, _fits(values, powers[:degree])))
                if len(fitted) == 1:  # the base itself
                    degrees[base] = 1
                    break
                for code in fitted:
                    if (
                        count >= _FEWEST_VALUES
                        or self._made_from[code] == self._made_from[base]
                    ):
                        degrees[code] = degree
            found.append(degrees)
        return found

    def _order(self, columns: dict[str, Array]) -> None:
        """Order the terms that are one variable, from their ``columns``."""
        settled = set[tuple[str, str]]()
        # The true base has the most powers of itself, and the lowest.
        for degrees in sorted(self._powers(columns), key=lambda x: (-len(x), sum(x.values()))):
            pairs = set(itertools.permutations(degrees, 2)) - settled
            self._built_on |= {
                (low, high) for low, high in pairs if degrees[low] <= degrees[high]
            }
            settled |= pairs
        shared = Counter(self._made_from[code] for code in columns)
        related = [code for code in columns if shared[self._made_from[code]] > 1]
        for first, second in set(itertools.permutations(related, 2)) - settled:
            if self._made_from[first] != self._made_from[second]:
                continue
            if _fits(columns[first], columns[second]).all():  # as a spline spans its variable
                self._spanned_by.add((first, second))
                self._built_on.add((first, second))
            elif _distinct(columns[first]) == _distinct(columns[first], columns[second]):
                self._built_on.add((first, second))  # a function of it, such as a step

    def _is_under(self, low: str, high: str, order: set[tuple[str, str]]) -> bool:
        """Tell whether each variable of one term is in another, or is under one that is."""
        return all(
            any(code == other or (code, other) in order for other in self._factors[high])
            for code in self._factors[low]
        )

    def tested_with(self, term: str) -> set[str]:
        """Give the terms that are built on a term, or on one whose columns it spans."""
        within = [
            other
            for other, factors in self._factors.items()
            if len(factors) == len(self._factors[term])
            and self._is_under(other, term, self._spanned_by)
        ]
        return {
            other
            for other in self._factors
            if any(self._is_under(low, other, self._built_on) for low in within)
        }
