"""Signs that a covariate was made by hand from the exposure: as a product, or as a power.

A fit holds every covariate fixed while it changes the exposure, which such a column cannot be.
The effect is then that at one value of the other covariate, and a marginal one is wrong.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ptstats import _phrases as say
from ptstats._notes import Note, doubt
from ptstats.data.cells._cells import Cells
from ptstats.data.cells._covariates import Covariates
from ptstats.data.values._readings import MANY_ROWS
from ptstats.methods.core._arrays import Array

_SAMPLE = 256  # entries, which rule out nearly every column at little cost
_MOST_LEVELS = 12  # of a stratifier that the exposure may have been multiplied by
_FEWEST_DOSES = 10  # among fewer, a few powers can match any column
_ROUNDING = 1e-5  # of a column's spread. A product may have been stored in single precision.


def _raw(covariates: Covariates, columns: Array, patterns: Array) -> Array:
    """Give some columns as they were before centring and scaling, with their zeros exact."""
    centres, scales = covariates.centres[columns, None], covariates.scales[columns, None]
    values = covariates.matrix[np.ix_(columns, patterns)] * scales + centres
    return np.where(np.abs(values) > 1e-12 * (np.abs(centres) + scales), values, 0.0)


def _lines_through(values: Array, columns: Array) -> Array:
    """Mark the rows of ``columns`` of which ``values`` are a straight line that is not flat."""
    size = np.abs(values).max()
    values, columns = values - values.mean(), columns - columns.mean(1, keepdims=True)
    squares = (columns * columns).sum(1)
    slopes = columns @ values / np.where(squares > 1e-18, squares, np.inf)
    is_flat = np.ptp(values) <= _ROUNDING * size
    return (np.abs(values - slopes[:, None] * columns).max(1) <= _ROUNDING * size) & ~is_flat


class _Multipliers:
    """What the exposure may have been multiplied by, each with its term in ``terms``.

    The covariates' columns come first, and then a 0/1 column for each level of a stratifier.
    """

    def __init__(self, cells: Cells) -> None:
        assert cells.covariates
        self._axes, self._matrix = cells.sums.axes, cells.covariates.matrix
        self.terms, self._by_stratum = list(cells.covariates.terms), list[Array]()
        for name, key in cells.stratum_keys().items():
            if 1 < len(key.labels) <= _MOST_LEVELS:
                self.terms += [name] * len(key.labels)
                self._by_stratum += [key.codes == level for level in range(len(key.labels))]

    def values(self, which: Array, entries: Array | slice) -> Array:
        """Give some of them, in order, shaped (multipliers, entries)."""
        pattern, stratum = (self._axes[axis].places[entries] for axis in ("pattern", "stratum"))
        count = len(self._matrix)
        levels = [self._by_stratum[place - count][stratum] for place in which[which >= count]]
        return np.vstack([self._matrix[np.ix_(which[which < count], pattern)], *levels])


def _multiplied(
    cells: Cells, multipliers: _Multipliers, column: int, entries: Array | slice, others: Array
) -> Array | None:
    """Give those of the ``others`` that a column could be the exposure times, in some entries.

    The other covariate may have been centred first. None says that the entries cannot tell,
    because the column is 0 in all of them.
    """
    assert cells.covariates and cells.groups
    group, pattern = (cells.sums.axes[axis].places[entries] for axis in ("group", "pattern"))
    (values,) = _raw(cells.covariates, np.array([column]), pattern)
    if not values.any():
        return None
    if cells.groups.is_slope:
        exposure = cells.groups.labels.to_numpy(float)[group]
    else:  # 1 in the groups in which the column is ever anything but 0
        exposure = (np.bincount(group, values != 0) > 0)[group] * 1.0
    exposed = exposure != 0
    if np.ptp(exposure) == 0 or values[~exposed].any():
        return others[:0]
    candidates = multipliers.values(others, entries)
    matches = _lines_through(values[exposed] / exposure[exposed], candidates[:, exposed])
    if not exposed.all():  # two measures of the same dose are both constant in the unexposed
        matches &= np.ptp(candidates[:, ~exposed], axis=1) > 0
    return others[matches]


def _worth_trying(cells: Cells, multipliers: _Multipliers, sample: Array) -> Array:
    """Give the columns that are a whole term, and that a sample of entries leaves suspect."""
    covariates, groups = cells.covariates, cells.groups
    assert covariates and groups
    widths = Counter(covariates.terms)
    columns = np.flatnonzero([widths[term] == 1 for term in covariates.terms])
    group, pattern = (cells.sums.axes[axis].places[sample] for axis in ("group", "pattern"))
    values = _raw(covariates, columns, pattern)
    if not groups.is_slope:  # a product is 0 throughout some group
        nonzero_in_group = (values != 0) @ (group[:, None] == np.unique(group))
        return columns[~nonzero_in_group.all(1) | (nonzero_in_group.shape[1] == 1)]
    # A product is a weighted sum of the exposure and of the exposure times another column, so
    # with the exposure's part taken out of both, the two are parallel.
    dose = groups.labels.to_numpy(float)[group]
    dose = dose / (np.linalg.norm(dose) or 1)
    products = multipliers.values(np.arange(len(multipliers.terms)), sample) * dose
    ours, theirs = (x - np.outer(x @ dose, dose) for x in (values, products))
    lengths = np.outer(np.linalg.norm(ours, axis=1), np.linalg.norm(theirs, axis=1))
    return columns[(np.abs(ours @ theirs.T) >= (1 - _ROUNDING) * lengths).any(1)]


def _power_doubts(cells: Cells, sample: Array) -> Iterator[Note]:
    """Doubt each covariate of a slope that is a square, cube or logarithm of the exposure."""
    covariates, groups = cells.covariates, cells.groups
    assert covariates and groups
    group, pattern = (cells.sums.axes[axis].places[sample] for axis in ("group", "pattern"))
    dose = groups.labels.to_numpy(float)[group]
    if len(np.unique(dose)) < _FEWEST_DOSES:
        return
    basis = np.vander((dose - dose.mean()) / dose.std(), 4)
    if dose.min() > 0:
        basis = np.c_[basis, np.log(dose), np.sqrt(dose)]
    values = covariates.matrix[:, pattern].T  # each has a spread of about 1
    residuals = values - basis @ np.linalg.lstsq(basis, values, rcond=1e-12)[0]
    spread = np.ptp(values, axis=0)
    is_power = (np.abs(residuals).max(0) < _ROUNDING * spread) & (spread > 0)
    for term, used in dict.fromkeys(
        (covariates.terms[i], covariates.variables_of[i]) for i in np.flatnonzero(is_power)
    ):
        if term in used:  # an expression of the exposure's column has had its own doubt
            yield doubt(
                say.column(term)
                + " seems to be made from "
                + say.column(groups.name)
                + ", but is held fixed like any covariate, so the slope is not its effect.",
                f"Leave it out. For a curve, write rcs({groups.code}, 4).",
            )


def hidden_product_doubts(cells: Cells) -> Iterator[Note]:
    """Doubt each covariate that is 0 throughout a group, and follows another elsewhere."""
    covariates, groups, count = cells.covariates, cells.groups, len(cells.sums)
    if covariates is None or groups is None or cells.curve:
        return
    # Among a few people, two columns can agree by chance.
    if not cells.outcome.person_time and cells.sums.values["totals"].sum() < MANY_ROWS:
        return
    sample = np.linspace(0, count - 1, min(count, _SAMPLE)).astype(np.intp)
    if groups.is_slope:
        yield from _power_doubts(cells, sample)
    multipliers = _Multipliers(cells)
    for column in _worth_trying(cells, multipliers, sample).tolist():
        used = covariates.variables_of[column]
        is_other = np.ones(len(multipliers.terms), bool)
        is_other[: len(covariates.terms)] = [
            not set(used) <= set(x) for x in covariates.variables_of
        ]
        others = np.flatnonzero(is_other)
        suspects = _multiplied(cells, multipliers, column, sample, others)
        if suspects is None or (len(suspects) and count > _SAMPLE):
            among = others if suspects is None else suspects
            suspects = _multiplied(cells, multipliers, column, slice(None), among)
        if suspects is not None and len(suspects):
            term, other = covariates.terms[column], multipliers.terms[suspects[0]]
            yield doubt(
                say.column(term)
                + " seems to be a product of "
                + say.column(groups.name)
                + " and "
                + say.column(other)
                + ", but is held fixed like any covariate, so the effect shown is not the "
                "effect in these people.",
                f"Leave it out, and write {groups.code} * {other}.",
            )
