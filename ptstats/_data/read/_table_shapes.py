"""The shapes in which typed 2 x 2 tables come, and the signs that one is misread."""

from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.values._labels import truth
from ptstats._data.values._readings import is_named_total, is_no_event
from ptstats._errors import InputError, listing, show
from ptstats._methods.core._arrays import Array


def as_array(tables: Any) -> Array:
    """Give numbers as they are, and anything else as objects, to be checked later."""
    if isinstance(tables, np.ndarray):
        return tables
    try:
        array = np.array(tables)
        return array if array.dtype.kind in "iuf" else np.array(tables, dtype=object)
    except ValueError as error:
        raise InputError("The tables differ in shape; give each the same one.") from error


def rows_of_four(array: Array, axis: int | None, *, is_list: bool) -> Array:
    """Give the tables as an array shaped (tables, 4), with the cells a, b, c and d.

    ``axis`` is the one that the user says runs over the tables. ``is_list`` says that they
    passed a list, whose items are then the tables.
    """
    if array.ndim == 3:
        if axis is None and not is_list and array.shape == (2, 2, 2):
            raise InputError(
                "A 2 x 2 x 2 array is ambiguous. Pass axis=0 if array[0] is the first "
                "table, or axis=2 if array[:, :, 0] is, as in statsmodels."
            )
        if axis is None:
            # statsmodels stacks its tables on the last axis.
            axis = 0 if array.shape[1:] == (2, 2) else 2
        if axis not in range(-3, 3):
            raise InputError(f"axis={axis!r} is not an axis of the tables: use 0 or 2.")
        stacked = np.moveaxis(array, int(axis), 0) if axis else array
        if stacked.shape[1:] == (2, 2):
            return stacked.reshape(-1, 4)
    elif axis not in (None, 0):
        raise InputError("axis= is for a three-dimensional array of tables.")
    elif array.shape == (2, 2) or (array.ndim in (1, 2) and array.shape[-1] == 4):
        return array.reshape(-1, 4)
    raise InputError(
        f"The tables have the shape {array.shape}. Give one 2 x 2 table, a list of "
        "them, a 2 x 2 x k array, or rows of four numbers, all without margins."
    )


def frame_labels(tables: Any) -> tuple[pd.Index | None, pd.Index | None]:
    """Give the row and column labels of tables that came as DataFrames.

    Either is None if the tables have none, or only pandas' default numbers.
    """
    parts = tables if isinstance(tables, list | tuple) else [tables]
    frames = [part for part in parts if isinstance(part, pd.DataFrame)]
    if not frames:
        return None, None
    rows, columns = frames[0].axes
    for frame in frames:
        if not (frame.index.equals(rows) and frame.columns.equals(columns)):
            raise InputError(
                "Tables are read by position, but their labels differ: "
                f"{listing([*rows, *columns])} against "
                f"{listing([*frame.index, *frame.columns])}. Put them in one order."
            )
    labels = [
        None if isinstance(axis, pd.RangeIndex) and not axis.name else axis
        for axis in (rows, columns)
    ]
    return labels[0] if rows.is_unique else None, labels[1]


def refuse_margins(rows: Array) -> None:
    """Refuse, as a 2 x 2 x k array, two tables that each have a column of totals."""
    if len(rows) > 2 and rows.any() and np.allclose(rows[-1], rows[:-1].sum(0)):
        raise InputError(
            "The last column of the tables is the sum of the others. If they are two tables "
            f"with a column of totals, leave it out. If they are a 2 x 2 x {len(rows)} array, "
            "pass axis=2."
        )


def refuse_crosstab(columns: pd.Index) -> None:
    """Refuse the columns of `pandas.crosstab`, which sorts the event into the second."""
    outcomes = columns.get_level_values(-1)
    first, second = map(is_no_event, outcomes[:2].tolist())
    is_sorted = bool(outcomes.name) and outcomes.is_monotonic_increasing
    are_outcomes = len(outcomes) == 2 or columns.nlevels > 1
    if are_outcomes and (first or is_sorted) and not (second or truth(outcomes[0])):
        raise InputError(
            f"The table's columns are {listing(columns)}, and the first would be the event. If "
            f"the event is {show(outcomes[1])}, pass table.iloc[:, "
            f"{[1, 0, 3, 2][: len(columns)]}]. If it is "
            f"{show(outcomes[0])}, pass table.to_numpy()."
        )


def refuse_total_columns(columns: pd.Index, rows: Array, *, totals: bool | None) -> None:
    """Refuse columns that are named like totals, and would not be read as totals.

    ``rows`` is shaped (tables, 4), and ``totals`` is the user's ``totals=``.
    """
    names = columns.get_level_values(-1).tolist()
    named = [is_named_total(name) for name in names]
    if len(names) == 2:  # the two groups share their headings
        named *= 2
    if named == [False, True, False, True]:
        if totals is None and (rows[:, 1::2] >= rows[:, ::2]).all():
            raise InputError(
                f"The columns are {listing(names)}. If those named like totals are "
                "totals, pass "
                "totals=True. If they count the non-events, pass totals=False."
            )
    elif sum(named) == 2:
        raise InputError(
            f"The columns are {listing(names)}, and are read by position. If two are totals, "
            "put each after its group's events, and pass totals=True. If the order is right, "
            "pass table.to_numpy()."
        )
