"""Refusing a covariate that was made by hand from the exposure: as a product, or as a power.

A fit holds every covariate fixed while it changes the exposure, which such a column cannot be.
The effect is then that at one value of the other covariate, and a marginal one is wrong.

A product is any column that equals a function of the exposure times a function of one other
term, so it is found however the two were coded.
"""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from ptstats._data.cells._cells import Cells
from ptstats._data.values._readings import MANY_ROWS, literal
from ptstats._errors import InputError, show
from ptstats._methods.core._arrays import Array

_SAMPLE = 256  # entries, which rule out nearly every column at little cost
_MOST_LEVELS = 12  # of the exposure, or of a term that it may have been multiplied by
_FEWEST_DOSES = 10  # among fewer, a few powers can match any column
_ROUNDING = 1e-5  # of a column's size. A product may have been stored in single precision.
_ROUNDS = 30  # of fitting each side of a product in turn

Basis = Callable[[Array], Array]  # gives some columns at some entries, as (entries, columns)


def _is_spanned(values: Array, basis: Array) -> Array:
    """Mark the columns of ``values`` that are weighted sums of those of ``basis``."""
    residuals = values - basis @ np.linalg.lstsq(basis, values, rcond=1e-10)[0]
    return np.asarray(np.abs(residuals).max(0) <= _ROUNDING * np.abs(values).max(0))


def _crossed(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def _is_product(values: Array, exposure: Array, other: Array) -> bool:
    """Tell whether a column is a sum of the exposure's columns times a sum of the other's."""
    crossed = _crossed(exposure, other)
    if _is_spanned(values, np.hstack([exposure, other])) or not _is_spanned(values, crossed):
        return False
    # A product's coefficients have rank 1. Empty cells leave some of them undetermined, so the
    # leading singular vector is only a start, and each side is then fitted given the other.
    coefficients = np.linalg.lstsq(crossed, values, rcond=1e-10)[0]
    side = exposure @ np.linalg.svd(coefficients.reshape(exposure.shape[1], -1))[0][:, 0]
    for basis in [other, exposure] * _ROUNDS:
        if _is_spanned(values, scaled := basis * side[:, None]):
            return True
        side = basis @ np.linalg.lstsq(scaled, values, rcond=1e-10)[0]
    return False


class _Suspects:
    """The covariates that are one column, and what each may be a product of."""

    def __init__(self, cells: Cells) -> None:
        assert cells.covariates and cells.groups
        self._cells, self.covariates, self.groups = cells, cells.covariates, cells.groups
        self._group, self._pattern, self._stratum = (
            cells.sums.axes[axis].places for axis in ("group", "pattern", "stratum")
        )
        widths = Counter(self.covariates.terms)
        self._is_open = np.array(
            [cells.reading.literal.isdisjoint(used) for used in self.covariates.variables_of]
        )
        is_alone = [widths[term] == 1 for term in self.covariates.terms]
        self.columns = np.flatnonzero(self._is_open & is_alone)

    def raw(self, columns: Array, entries: Array) -> Array:
        """Give some columns as they were before centring and scaling."""
        covariates = self.covariates
        values = covariates.matrix[np.ix_(columns, self._pattern[entries])].T
        return np.asarray(values * covariates.scales[columns] + covariates.centres[columns])

    def dose(self, entries: Array) -> Array:
        return np.asarray(self.groups.labels.to_numpy(float)[self._group[entries]])

    def exposure(self, entries: Array) -> Array:
        """Give an indicator of each group, or else a constant and the dose."""
        if not self.groups.is_slope and len(self.groups.labels) <= _MOST_LEVELS:
            return np.eye(len(self.groups.labels))[self._group[entries]]
        dose = self.dose(entries) if self.groups.is_numeric else self._group[entries]
        return np.vander((dose - dose.mean()) / (dose.std() or 1), 2)

    def others(self) -> Iterator[tuple[str, tuple[str, ...], Basis]]:
        """Yield each term and stratifier, its variables, and its columns with a constant."""
        covariates = self.covariates
        for term in dict.fromkeys(covariates.terms):
            columns = np.flatnonzero(np.equal(covariates.terms, term))

            def of_term(entries: Array, columns: Array = columns) -> Array:
                values = covariates.matrix[np.ix_(columns, self._pattern[entries])]
                return np.vstack([np.ones(len(entries)), values]).T

            if len(columns) < _MOST_LEVELS and self._is_open[columns[0]]:
                yield term, covariates.variables_of[columns[0]], of_term
        for name, key in self._cells.stratum_keys().items():

            def of_strata(entries: Array, codes: Array = key.codes) -> Array:
                return np.eye(codes.max() + 1)[codes[self._stratum[entries]]]

            if 1 < len(key.labels) <= _MOST_LEVELS:
                yield f"C({name})", (name,), of_strata

    def telling_entries(self, column: int, sample: Array) -> Array:
        """Add to a sample the entries that a rare column would need, to be seen to vary."""
        values = self.covariates.matrix[column][self._pattern]
        rare = np.flatnonzero(values != np.median(values[sample]))
        return np.union1d(sample, rare[:: len(rare) // (4 * _SAMPLE) + 1])


def _refuse_powers(suspects: _Suspects, sample: Array) -> None:
    """Refuse a covariate of a slope that is a square, cube or logarithm of the exposure."""
    dose, covariates, groups = suspects.dose(sample), suspects.covariates, suspects.groups
    if len(np.unique(dose)) < _FEWEST_DOSES:
        return
    basis = np.vander((dose - dose.mean()) / dose.std(), 4)
    if dose.min() > 0:
        basis = np.c_[basis, np.log(dose), np.sqrt(dose)]
    values = suspects.raw(suspects.columns, sample)
    is_power = _is_spanned(values - values[0], basis) & (np.ptp(values, axis=0) > 0)
    for column in suspects.columns[is_power]:
        name = covariates.variables_of[column][0]
        raise InputError(
            f"The covariate {show(name)} seems to be made from {show(groups.name)}. For the "
            f"effect of {show(groups.name)}, leave it out, and for a curve write "
            f"rcs({groups.code}, 4). For the slope with it held fixed, write {literal(name)}."
        )


def _products(suspects: _Suspects, sample: Array) -> Iterator[tuple[int, int, str]]:
    """Yield each product's number of values, its column, and what the exposure multiplies."""
    values, exposure = suspects.raw(suspects.columns, sample), suspects.exposure(sample)
    telling: dict[int, Array] = {}
    for term, variables, basis in suspects.others():
        other = basis(sample)
        for column in suspects.columns[_is_spanned(values, _crossed(exposure, other))].tolist():
            if set(suspects.covariates.variables_of[column]) <= set(variables):
                continue
            if column not in telling:
                telling[column] = suspects.telling_entries(column, sample)
            entries = telling[column]
            (own,) = suspects.raw(np.array([column]), entries).T
            if _is_product(own, suspects.exposure(entries), basis(entries)):
                yield len(np.unique(own)), column, term


def refuse_hidden_products(cells: Cells) -> None:
    """Refuse a covariate that is the exposure times another term, or a power of it."""
    if cells.groups is None or cells.curve:
        return
    # Among a few people, two columns can agree by chance.
    if not cells.outcome.person_time and cells.sums.values["totals"].sum() < MANY_ROWS:
        return
    suspects, count = _Suspects(cells), len(cells.sums)
    if not len(suspects.columns):
        return
    sample = np.linspace(0, count - 1, min(count, _SAMPLE)).astype(np.intp)
    if cells.groups.is_slope:
        _refuse_powers(suspects, sample)
    # With codes of 1 and 2, the other factor is also the product over the exposure. Of the two,
    # the product has more values, or else comes later in the formula.
    if found := max(_products(suspects, sample), default=None):
        _, column, other = found
        name = suspects.covariates.variables_of[column][0]
        raise InputError(
            f"The covariate {show(suspects.covariates.terms[column])} is "
            f"{show(cells.groups.name)} times {other}, so it "
            "cannot stay fixed while the exposure changes. For an effect that varies, leave it "
            f"out and write {cells.groups.code} * {other}. To hold it fixed all the same, as a "
            f"GLM's coefficient does, write {literal(name)}."
        )
