"""Reading typed tables of groups by categories."""

from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.cells._cells import Cells, Reading
from ptstats._data.cells._groups import Categories, Groups
from ptstats._data.cells._outcomes import CATEGORICAL
from ptstats._data.read._table_shapes import as_array, frame_labels
from ptstats._data.read._tables import (
    complete_tables,
    given_labels,
    table_amounts,
    table_labels,
)
from ptstats._data.values._readings import MANY_ROWS
from ptstats._errors import InputError
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._sums import Sums


def _refuse_margins(counts: Array) -> None:
    """Refuse a row or column of totals. ``counts`` is shaped (tables, groups, categories)."""
    for axis, line in ((1, "row"), (2, "column")):
        *others, last = np.moveaxis(counts, axis, 0)
        # A few small counts can add up by chance.
        if len(others) > 1 and last.sum() >= MANY_ROWS and np.allclose(last, sum(others)):
            raise InputError(
                f"The last {line} of each table is the sum of the others. If it holds totals, "
                "leave it out. If it is one more level, give each cell a row of a frame, "
                "and use "
                "from_formula with freq_weights=."
            )


def _is_alphabetical(columns: pd.Index | None) -> bool:
    """Tell whether the columns are text that pandas.crosstab has named and sorted."""
    if columns is None or not columns.name or isinstance(columns, pd.CategoricalIndex):
        return False
    return columns.dtype.kind == "O" and len(columns) > 2 and columns.is_monotonic_increasing


def read_category_tables(tables: Any, strata: Any, groups: Any, missing: str | None) -> Cells:
    """Read tables whose rows are groups, the last of them the reference."""
    array = as_array(tables)
    frame_rows, columns = frame_labels(tables)
    array = array[None] if array.ndim == 2 else array
    if array.ndim != 3 or not len(array) or min(array.shape[1:]) < 2:
        raise InputError(
            f"The tables have the shape {array.shape}. Give a list of tables, each with two "
            "or more rows (groups) and columns (categories)."
        )
    _, group_count, category_count = array.shape
    rows = table_amounts(array.reshape(len(array), -1))
    rows, labels, dropped = complete_tables(
        rows, table_labels(strata, len(rows)), missing, may_be_zero=np.isfinite(rows).sum(1) > 0
    )
    counts = rows.reshape(-1, group_count, category_count)

    names = pd.Index([f"row {number + 1}" for number in range(group_count)])
    if groups is not None or frame_rows is not None:
        names = given_labels(
            "groups", frame_rows if groups is None else groups, group_count, "row"
        )
    levels = pd.RangeIndex(1, category_count + 1)
    if columns is not None:
        levels = given_labels("columns", columns, category_count, "column")
    _refuse_margins(counts)
    notes = tuple(filter(None, [dropped]))
    return Cells(
        outcome=CATEGORICAL,
        sums=Sums.from_dense({"totals": counts}, "stratum", "group", "category"),
        groups=Groups("group", "group", names, reference=group_count - 1),
        strata=labels,
        stratifiers=(labels.name,),
        reading=Reading("category", "category", counts.size, notes=notes, dropped=dropped),
        categories=Categories(levels.rename("category"), ordered=not _is_alphabetical(columns)),
    )
