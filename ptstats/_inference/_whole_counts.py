"""Whole counts, which the conditional methods need."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ptstats._data.cells._cells import Cells
from ptstats._errors import InputError, show
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._counts import Counts
from ptstats._methods.core._scored_cells import ScoredCells
from ptstats._methods.regression._data import Regression

_Data = TypeVar("_Data", Counts, ScoredCells, Regression)


def is_fractional(counts: Array) -> Array:
    """Mark the counts that are further from a whole number than summing could put them."""
    return np.abs(counts - np.rint(counts)) > 1e-7


def counted_sums(data: Counts | ScoredCells | Regression) -> dict[str, Array]:
    """Give the sums that count events or people, and not time."""
    names = ["events"] if data.person_time else ["events", "totals"]
    sums = data.sums.values if isinstance(data, Regression) else data.sums
    return {name: sums[name] for name in names}


def whole_counts(cells: Cells, data: _Data, purpose: str) -> _Data:
    """Return a method's input with its counts as exact integers, or refuse fractional ones.

    Summing weights can leave 2.9999999999 for 3, which is rounded away. ``cells`` give the
    labels for the error, and ``purpose`` is its subject.
    """
    rounded = {}
    for name, amount in counted_sums(data).items():
        if (amount == np.rint(amount)).all():
            continue
        if is_fractional(amount).any():
            where = np.unravel_index(is_fractional(amount).argmax(), amount.shape)
            place = advice = ""
            # Only `Counts` has the strata as its last axis, and "mh" as an alternative.
            if isinstance(data, Counts):
                advice = ' Use method="mh" and its usual tests, which take fractions.'
                place = (
                    "" if cells.endpoints else f" in stratum {show(cells.strata[where[-1]])}"
                )
            raise InputError(
                f"{purpose} needs whole counts, but {show(cells.reading.outcome)} has "
                f"{amount[where]:.10g}{place}.{advice}"
            )
        rounded[name] = np.rint(amount)
    if not rounded:
        return data
    if isinstance(data, Regression):
        return replace(data, sums=replace(data.sums, values=data.sums.values | rounded))
    return replace(data, sums=data.sums | rounded)
