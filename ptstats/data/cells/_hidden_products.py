"""The sign that a covariate was made by hand as the exposure times another covariate.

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
from ptstats.data.values._doubts import MANY_ROWS
from ptstats.methods.core._arrays import Array

_SAMPLE = 256  # entries, which rule out nearly every column at little cost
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


def _multiplied(
    cells: Cells, column: int, entries: Array | slice, others: Array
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
    candidates = cells.covariates.matrix[np.ix_(others, pattern)]
    matches = _lines_through(values[exposed] / exposure[exposed], candidates[:, exposed])
    if not exposed.all():  # two measures of the same dose are both constant in the unexposed
        matches &= np.ptp(candidates[:, ~exposed], axis=1) > 0
    return others[matches]


def _worth_trying(cells: Cells, sample: Array) -> Array:
    """Give the columns that are a whole term, and that a sample of entries leaves suspect."""
    covariates, groups = cells.covariates, cells.groups
    assert covariates and groups
    widths = Counter(covariates.terms)
    pairs = zip(covariates.terms, covariates.variables_of, strict=True)
    columns = np.flatnonzero([widths[term] == len(used) == 1 for term, used in pairs])
    group, pattern = (cells.sums.axes[axis].places[sample] for axis in ("group", "pattern"))
    values = _raw(covariates, columns, pattern)
    if not groups.is_slope:  # a product is 0 throughout some group
        nonzero_in_group = (values != 0) @ (group[:, None] == np.unique(group))
        return columns[~nonzero_in_group.all(1) | (nonzero_in_group.shape[1] == 1)]
    # A product is a weighted sum of the exposure and of the exposure times another column, so
    # with the exposure's part taken out of both, the two are parallel.
    dose = groups.labels.to_numpy(float)[group]
    dose = dose / (np.linalg.norm(dose) or 1)
    ours, theirs = (
        x - np.outer(x @ dose, dose) for x in (values, covariates.matrix[:, pattern] * dose)
    )
    lengths = np.outer(np.linalg.norm(ours, axis=1), np.linalg.norm(theirs, axis=1))
    return columns[(np.abs(ours @ theirs.T) >= (1 - _ROUNDING) * lengths).any(1)]


def hidden_product_doubts(cells: Cells) -> Iterator[Note]:
    """Doubt each covariate that is 0 throughout a group, and follows another elsewhere."""
    covariates, groups, count = cells.covariates, cells.groups, len(cells.sums)
    if covariates is None or groups is None or cells.curve or len(covariates.names) < 2:
        return
    # Among a few people, two columns can agree by chance.
    if not cells.outcome.person_time and cells.sums.values["totals"].sum() < MANY_ROWS:
        return
    sample = np.linspace(0, count - 1, min(count, _SAMPLE)).astype(np.intp)
    for column in _worth_trying(cells, sample).tolist():
        used = set(covariates.variables_of[column])
        others = np.flatnonzero([used.isdisjoint(x) for x in covariates.variables_of])
        suspects = _multiplied(cells, column, sample, others)
        if suspects is None or (len(suspects) and count > _SAMPLE):
            suspects = _multiplied(
                cells, column, slice(None), others if suspects is None else suspects
            )
        if suspects is not None and len(suspects):
            term, other = covariates.terms[column], covariates.terms[suspects[0]]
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
