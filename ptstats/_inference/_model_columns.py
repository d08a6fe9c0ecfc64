"""The columns of a regression, contrasts of them, and which must be tested together."""

import itertools
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ptstats._data.cells._cells import Cells
from ptstats._inference._variance import variance_fields
from ptstats._limits import COLUMNS, DESIGN_ENTRIES
from ptstats._methods.core._arrays import Array
from ptstats._methods.regression._data import Columns, Regression, with_products

# ---- Which terms of a regression must be tested together with another
#
# A main effect alone would test only the effect where its modifier is coded 0, and age without
# its square only the slope at an age of 0. So a term is tested with all that is built on it.
# That is decided from the terms' variables and columns, so that it does not depend on how they
# are spelt.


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


# ---- The columns of a regression, and contrasts of its coefficients
#
# A comparison is the difference between two rows of the design matrix. Callers say how the rows
# differ in the model's *raw* columns, which are those that a GLM would show. The fit's own
# columns are centred and scaled, and this is the one place that knows how.


class ModelColumns:
    """The covariates' columns, then the exposure's, then the products of the two.

    Attributes
    ----------
    exposure : array shaped (the exposure's columns, groups)
        The raw columns at each value of the exposure: indicators, a dose or a spline's basis.
    covariate_terms : list of str
        The formula's term for each covariate column.
    modifiers : array of int
        The positions of the covariate columns that multiply the exposure's. The products hold
        all of the exposure's columns for the first of these, then for the second, and so on.
    width : int
        The number of columns in all. The strata's intercepts are not among them.
    """

    def __init__(self, cells: Cells) -> None:
        groups, covariates = cells.groups, cells.covariates
        assert groups is not None
        self._cells, self._groups = cells, groups
        if groups.is_slope:
            values = groups.labels.to_numpy(float)
            self.exposure = (
                cells.curve.variable.columns(values) if cells.curve else values[None]
            )
            # Centring and scaling keep the information well conditioned, whatever the unit.
            self._centres, spread = (
                self.exposure.mean(1, keepdims=True),
                self.exposure.std(1, keepdims=True),
            )
            self._scales = np.where(spread > 0, spread, 1.0)
        else:  # indicators, which are a good size as they are
            COLUMNS.check(len(groups.compared))
            self.exposure = np.eye(len(groups.labels))[groups.compared]
            self._centres, self._scales = (
                np.zeros((len(self.exposure), 1)),
                np.ones((len(self.exposure), 1)),
            )
        self.covariate_terms = covariates.terms if covariates else []
        self._covariate_centres = (covariates.centres if covariates else np.zeros(0))[:, None]
        self._covariate_scales = (covariates.scales if covariates else np.zeros(0))[:, None]
        multiplied = cells.products.terms if cells.products else []
        self.modifiers = np.flatnonzero([term in multiplied for term in self.covariate_terms])
        self.width = len(self.covariate_terms) + len(self.exposure) * (1 + len(self.modifiers))
        if len(self.modifiers):
            COLUMNS.check(self.width)
            DESIGN_ENTRIES.check((self.width - len(self.covariate_terms)) * len(cells.sums))

    @cached_property
    def terms(self) -> list[str]:
        """Each column's term, as the formula writes it."""
        curve, products, count = self._cells.curve, self._cells.products, len(self.exposure)
        own = curve.term_of_column if curve else [self._groups.code] * count
        names = dict(zip(products.terms, products.names, strict=True)) if products else {}
        crossed = [names[self.covariate_terms[column]] for column in self.modifiers]
        return [*self.covariate_terms, *own, *np.repeat(crossed, count).tolist()]

    @cached_property
    def nesting(self) -> Nesting:
        """The order among the terms, which says what a test of each must include."""
        covariates, products = self._cells.covariates, self._cells.products
        own = self.terms[len(self.covariate_terms) :][: len(self.exposure)]
        factors = {term: {term: frozenset([self._groups.name])} for term in own}
        matrices = [((self.exposure - self._centres) / self._scales, own)]
        if covariates is not None:
            factors |= covariates.factors
            matrices.append((covariates.matrix, covariates.terms))
        for term, name in zip(products.terms, products.names, strict=True) if products else ():
            factors[name] = factors[own[0]] | factors[term]
        return Nesting(factors, matrices)

    def effects(self, change: Array, modifiers: Array | None = None) -> Array:
        """Give the contrasts for some changes in the exposure, shaped (changes, columns).

        ``change`` is in its raw columns, and ``modifiers`` holds the raw values at which the
        modifiers' columns stay. Each is shaped (columns, changes). From None they stay at their
        means.
        """
        held = np.zeros((len(self.modifiers), change.shape[1]))
        if modifiers is not None:
            held = (
                modifiers - self._covariate_centres[self.modifiers]
            ) / self._covariate_scales[self.modifiers]
        unchanged = np.zeros((len(self.covariate_terms), change.shape[1]))
        return np.vstack([unchanged, with_products(change / self._scales, held)]).T

    def covariate_effects(self, change: Array) -> Array:
        """Return the contrasts for some changes in the covariates, shaped (changes, columns).

        ``change`` is in their raw columns, and is shaped (covariate columns, changes). As in a
        GLM, a modifier's own effect is that in the reference group, or at a dose of 0.
        """
        scaled = change / self._covariate_scales
        # A raw exposure of 0 is not 0 once it is centred, so a modifier moves its products too.
        at_zero = np.repeat(-self._centres / self._scales, change.shape[1], 1)
        own = with_products(at_zero, scaled[self.modifiers])
        own[: len(at_zero)] = 0  # but the exposure itself stays where it is
        return np.vstack([scaled, own]).T

    def regression(self) -> Regression:
        """Give a regression whose comparisons are the exposure's own coefficients."""
        cells, groups, count = self._cells, self._groups, len(self.exposure)
        # A column that lay far from 0 lost digits when it was centred. These ratios say how
        # many, so that the regression can tell rounding error from a real difference.
        of_covariates = np.abs(self._covariate_centres / self._covariate_scales)
        of_exposure = np.abs(self._centres / self._scales)
        # A product has the rounding error of both its factors.
        of_products = of_covariates[self.modifiers] + of_exposure.T
        factors = []
        for term, coded in cells.covariates.coded.items() if cells.covariates else ():
            first = self.covariate_terms.index(term)
            own = range(first, first + self.covariate_terms.count(term))
            factors.append((own, coded.level_of_pattern))
        columns = Columns(
            cells.covariates.matrix if cells.covariates else np.zeros((0, 1)),
            (self.exposure - self._centres) / self._scales,
            self.modifiers,
            np.concatenate([of_covariates, of_exposure, of_products], axis=None),
            factors,
        )
        return Regression(
            cells.sums,
            columns,
            self.effects(np.eye(count)),
            None
            if groups.is_slope
            else np.array([groups.compared, [groups.reference] * count]),
            cells.outcome.person_time,
            tests_dispersion=cells.may_be_overdispersed and cells.needs_fitted_values,
            **variance_fields(cells),
        )
