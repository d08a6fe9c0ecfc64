"""Where the values of a curve's variable, or of a numeric modifier, lie in the data.

A comparison is doubtful outside their range, and also across bands of them that the model has
already adjusted for.
"""

from collections.abc import Iterator

import numpy as np

from ptstats import _phrases as say
from ptstats._data.cells._cells import Cells
from ptstats._inference._checks import CheckContext
from ptstats._inference._placed_notes import PlacedNote
from ptstats._inference._varying import VaryingComparison
from ptstats._methods.core._arrays import Array


def _values(cells: Cells) -> Array:
    """Return the variable's value in each entry of the cells."""
    axes = cells.sums.axes
    if cells.curve is not None:
        assert cells.groups is not None
        return np.asarray(cells.groups.labels.to_numpy(float)[axes["group"].places])
    assert cells.products and cells.products.modifier
    by_pattern = cells.products.modifier.value_of_pattern
    assert by_pattern is not None
    return np.asarray(by_pattern[axes["pattern"].places], float)


def _ranges(values: Array, places: Array, count: int) -> tuple[Array, Array]:
    """Return the least and greatest value at each place. An empty one has inf and -inf."""
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, places, values)
    np.maximum.at(high, places, values)
    return low, high


def extrapolated(context: CheckContext) -> Iterator[PlacedNote]:
    """Doubt the comparisons that reach outside the values of their own data set."""
    comparison, cells, shape = context.comparison, context.cells, context.estimate.point.shape
    if not isinstance(comparison, VaryingComparison) or comparison.variable is None:
        return
    name, at = say.column(comparison.variable_name), np.array(comparison.at)
    if cells.endpoints is None:  # a reference outside all the data has had its own doubt
        low, high = comparison.variable.values[[0, -1]]
        is_outside = (at < low) | (at > high)
        reason = name + f" runs only from {low:g} to {high:g}."
        remedy = "Keep at= within that range."
    else:
        ends = _ranges(_values(cells), cells.sums.cell_numbers("endpoint"), shape[0])
        low, high = (end[:, None] for end in ends)
        reference = at if comparison.points.reference is None else comparison.points.reference
        is_outside = (np.minimum(at, reference) < low) | (np.maximum(at, reference) > high)
        reason = name + " does not reach that far in these rows."
        remedy = "Keep at= and any reference= within their range."
    if is_outside.any():
        # Each point has a comparison for each group.
        where = np.broadcast_to(np.repeat(is_outside, shape[-1] // len(at), -1), shape)
        fact = "The estimate is an extrapolation, since " + reason
        yield PlacedNote(where, fact, remedy, doubt=True)


def _are_bands(values: Array, levels: Array, count: int) -> bool:
    """Tell whether some levels cut the values into ranges that do not overlap."""
    low, high = _ranges(values, levels, count)
    order = np.argsort(low)[: np.isfinite(low).sum()]
    low, high = low[order], high[order]
    return len(order) > 1 and bool((low < high).any() and (high[:-1] <= low[1:]).all())


def banded_by(cells: Cells) -> str | None:
    """Name a stratifier or covariate that is the variable in bands, as an age group is age.

    The model then estimates the variable's effect within the bands, and leaves out whatever
    steps there are between them.
    """
    values, axes = _values(cells), cells.sums.axes
    for name, key in cells.stratum_keys().items():
        if _are_bands(values, key.codes[axes["stratum"].places], len(key.labels)):
            return name
    if cells.covariates is None:
        return None
    modifying = cells.products.terms if cells.products else []
    for term, column in zip(cells.covariates.terms, cells.covariates.matrix, strict=True):
        # Of a categorical term, the column of its first or last band shows the cut.
        if term not in modifying and len(np.unique(column[:64])) <= 2:
            is_high = column == column.max()
            is_two_valued = (is_high | (column == column.min())).all()
            if is_two_valued and _are_bands(values, 1 * is_high[axes["pattern"].places], 2):
                return term
    return None


def band_words(name: str, bands: str) -> tuple[str, str]:
    """Give the fact and the remedy for a variable, ``name``, that ``bands`` cuts up."""
    fact = (
        say.column(bands)
        + " holds bands of "
        + say.column(name)
        + ", so its effect is estimated within them, and leaves out the steps between them."
    )
    return fact, f"For its whole effect, leave {bands} out of the formula."


def banded_curve(context: CheckContext) -> Iterator[PlacedNote]:
    """Doubt a curve that is adjusted for bands of its own variable."""
    cells = context.cells
    if cells.curve is not None and (bands := banded_by(cells)) is not None:
        everywhere = np.ones(context.estimate.point.shape, bool)
        yield PlacedNote(everywhere, *band_words(cells.curve.variable.name, bands), doubt=True)
