"""Reading typed tables of groups by categories."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import InputError, listing
from ptstats._notes import Note, doubt
from ptstats.data.cells._cells import Cells, Reading
from ptstats.data.cells._groups import Categories, Groups
from ptstats.data.cells._outcomes import CATEGORICAL
from ptstats.data.read._table_shapes import as_array, frame_labels
from ptstats.data.read._tables import complete_tables, given_labels, table_amounts, table_labels
from ptstats.methods.core._arrays import Array
from ptstats.methods.core._sums import Sums


def _doubts(counts: Array, columns: pd.Index | None) -> Iterator[Note]:
    """Find margins, and columns in an accidental order.

    ``counts`` is shaped (tables, groups, categories).
    """
    for axis, line in ((1, "row"), (2, "column")):
        lines = np.moveaxis(counts, axis, 0)
        if len(lines) > 2 and lines.any() and np.allclose(lines[-1], lines[:-1].sum(0)):
            yield doubt(
                f"The last {line} of each table is the sum of the others, and "
                "is read as one more level.",
                "If it holds totals, leave it out.",
            )
    # pandas.crosstab names its columns, and sorts text by the alphabet.
    if columns is not None and columns.name and columns.dtype.kind == "O":
        is_plain = not isinstance(columns, pd.CategoricalIndex)
        if is_plain and len(columns) > 2 and columns.is_monotonic_increasing:
            yield doubt(
                "The columns are taken to run from the lowest category to the "
                f"highest: {listing(columns)}.",
                "If they do not, reorder them.",
            )


def read_category_tables(tables: Any, strata: Any, groups: Any) -> Cells:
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
    rows, labels, dropped = complete_tables(rows, table_labels(strata, len(rows)))
    counts = rows.reshape(-1, group_count, category_count)

    names = pd.Index([f"row {number + 1}" for number in range(group_count)])
    if groups is not None or frame_rows is not None:
        names = given_labels(
            "groups", frame_rows if groups is None else groups, group_count, "row"
        )
    levels = pd.RangeIndex(1, category_count + 1)
    if columns is not None:
        levels = given_labels("columns", columns, category_count, "column")
    notes = (*filter(None, [dropped]), *_doubts(counts, columns))
    return Cells(
        outcome=CATEGORICAL,
        sums=Sums.from_dense({"totals": counts}, "stratum", "group", "category"),
        groups=Groups("group", "group", names, reference=group_count - 1),
        strata=labels,
        stratifiers=(labels.name,),
        reading=Reading("category", "category", counts.size, notes=notes, dropped=dropped),
        categories=Categories(levels.rename("category"), ordered=True),
    )
