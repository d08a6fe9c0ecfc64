"""Reading typed tables, of two outcomes or of many. They are cells already."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._arguments import check_missing
from ptstats._data.cells._cells import Cells, Reading
from ptstats._data.cells._groups import Categories, Groups
from ptstats._data.cells._outcomes import CATEGORICAL, Outcome
from ptstats._data.cells._strata_checks import refuse_stratum_of_totals
from ptstats._data.frames._columns import as_series
from ptstats._data.tally._missing import blank_counts
from ptstats._data.tally._tally import further_sums
from ptstats._data.values._keys import Key, cleaned, key_of
from ptstats._data.values._labels import truth
from ptstats._data.values._numbers import amounts, true_zeros
from ptstats._data.values._readings import MANY_ROWS, is_named_total, is_no_event, refuse_totals
from ptstats._errors import InputError, choose, counted, listing, show
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._sums import Sums
from ptstats._notes import Note

# ---- The shapes in which typed 2 x 2 tables come, and the signs that one is misread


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


# ---- Reading typed 2 x 2 tables. They are cells already, so they need no tally


_UNNAMED_ROWS = Groups("group", "group", pd.Index(["row 2", "row 1"]))
_FIRST_COLUMN = say.aside("column 1")  # the event, which means nothing to a table's reader


def table_amounts(rows: Array) -> Array:
    """Check a row of numbers for each table. A message numbers the tables from 1."""
    if rows.dtype.kind in "iuf" and rows.min() >= 0 and rows.max() < np.inf:
        return true_zeros(rows.astype(float))
    table = np.arange(rows.size) // rows.shape[1] + 1
    return amounts("tables", pd.Series(rows.ravel(), table)).astype(float).reshape(rows.shape)


def given_labels(keyword: str, labels: Any, count: int, each: str) -> pd.Index:
    """Check that ``keyword=`` gave ``count`` different labels, and keep their order.

    ``each`` says what they label, such as "row", for the message.
    """
    key = cleaned(key_of(keyword, as_series(labels, keyword)))
    if len(key.codes) != count or len(np.unique(key.codes[key.codes >= 0])) != count:
        repeated = key.labels[np.bincount(key.codes + 1, minlength=len(key.labels) + 1)[1:] > 1]
        fault = (
            f"repeats {listing(repeated)}" if len(repeated) else f"has {listing(list(labels))}"
        )
        raise InputError(
            f"{keyword}= must give {count:,} different labels, one for each {each} and "
            f"none blank; it {fault}."
        )
    return key.labels[key.codes]


def table_labels(strata: Any, count: int) -> pd.Index:
    """Label the tables by ``strata=``, or else number them from 1."""
    if strata is None:
        return pd.RangeIndex(1, count + 1, name="stratum")
    name = getattr(strata, "name", None)
    labels = given_labels("strata", strata, count, "table")
    return labels.rename(name if isinstance(name, str) and name else "stratum")


def complete_tables(
    rows: Array, labels: pd.Index, missing: str | None, *, may_be_zero: Array
) -> tuple[Array, pd.Index, Note | None]:
    """Drop each table that has a missing count. Give the rest, their labels and a note.

    ``missing`` is the user's keyword. ``may_be_zero`` marks the tables whose blanks could stand
    for 0.
    """
    check_missing(missing)
    lacking = np.isnan(rows).any(1)
    if not lacking.any():
        return rows, labels, None
    which = f"{counted(lacking.sum(), 'table')} with a missing value: " + say.values(
        labels[lacking]
    )
    if missing == "raise":
        raise InputError(f'Found {which}. Fill them in, or pass missing="drop".')
    if missing is None and (lacking & may_be_zero).any():
        raise blank_counts("tables", f"table {listing(labels[lacking & may_be_zero])}")
    if lacking.all():
        raise InputError("No tables are left: each has a missing value.")
    return rows[~lacking], labels[~lacking], Note("Dropped " + which + ".", footnote=True)


def _groups(given: Any, frame_rows: pd.Index | None) -> Groups:
    """Name the two rows. The second is the reference, and comes first."""
    if given is not None:
        return replace(_UNNAMED_ROWS, labels=given_labels("groups", given, 2, "row")[::-1])
    if frame_rows is not None:
        return replace(_UNNAMED_ROWS, labels=pd.Index([str(row) for row in frame_rows[::-1]]))
    return _UNNAMED_ROWS


def _refuse(faulty: Array, strata: pd.Index, fault: str) -> None:
    """Refuse the first table with a ``fault``. ``faulty`` is shaped (groups, tables)."""
    if faulty.any():
        raise InputError(f"Table {show(strata[faulty.any(0).argmax()])} has {fault}")


def read_tables(
    outcome: Outcome,
    tables: Any,
    strata: Any,
    axis: int | None,
    groups: Any,
    *,
    totals: bool | None,
    missing: str | None,
) -> Cells:
    """Read tables whose row 1 is compared with row 2, with events in column 1."""
    person_time = outcome.person_time
    if totals is not None:
        choose("value of totals=", totals, (False, True), "Here it says what column 2 holds.")
    if totals and person_time:
        raise InputError("Column 2 is the person-time already. Leave out totals=.")
    if type(tables).__name__ == "StratifiedTable":
        tables, axis = tables.table, 2
    array = as_array(tables)
    frame_rows, columns = frame_labels(tables)
    rows = rows_of_four(array, axis, is_list=array is not tables)
    if not len(rows):
        raise InputError("There are no tables.")
    is_stack = array.ndim == 3 and array.shape[2] != 2
    if is_stack and (columns is not None or frame_rows is not None):
        raise InputError(
            f"Each table must be 2 x 2, but these have {array.shape[2]} columns. Leave out "
            "any column of totals."
        )
    if isinstance(tables, pd.DataFrame) and tables.shape[1] == 4:
        # Each row of such a frame is a table, so its index names strata and not groups.
        frame_rows = None
        if strata is None and tables.index.is_unique:
            strata = tables.index
    rows = table_amounts(rows)
    # A blank is no 0 if it is a denominator, or if its whole group is blank.
    is_blank = np.isnan(rows)
    is_unknown = is_blank[:, 1::2] & (is_blank[:, ::2] | bool(person_time or totals))
    rows, labels, dropped = complete_tables(
        rows, table_labels(strata, len(rows)), missing, may_be_zero=is_unknown.sum(1) == 0
    )

    # Each is shaped (groups, tables), with the reference, which is typed second, first.
    events, second = rows.T[[2, 0]], rows.T[[3, 1]]
    sizes = second if person_time or totals else events + second
    if person_time:
        fault = "events but no person-time, so a rate is infinite. Correct the time."
        _refuse((events > 0) & (sizes == 0), labels, fault)
    elif totals:
        _refuse(events > sizes, labels, "more events than its total. Correct it.")
    notes = [] if dropped is None else [dropped]
    if axis is None and strata is not None:
        key = Key(labels.name, np.arange(len(labels)), labels)
        refuse_totals(key, events.sum(0), sizes.sum(0))
    if axis is None and is_stack:
        refuse_margins(rows)
    if columns is not None:
        refuse_crosstab(columns)
        if not person_time:
            refuse_total_columns(columns, rows, totals=totals)
    second_role = "time" if person_time else "people" if totals else "nonevents"
    values = {"events": events, "totals": sizes}
    values |= further_sums({"events": events, second_role: second})
    if person_time:
        values["rows"] = np.ones(events.shape)
    reading = Reading(
        outcome="column 1 + column 2" if second_role == "nonevents" else "column 1",
        event=_FIRST_COLUMN
        if columns is None
        else _FIRST_COLUMN + say.aside(", ") + say.value(None, columns[0]),
        rows=events.size,
        time="column 2" if person_time else None,
        notes=tuple(notes),
        dropped=dropped,
    )
    sums = Sums.from_dense(values, "group", "stratum")
    cells = Cells(outcome, sums, _groups(groups, frame_rows), labels, (labels.name,), reading)
    if axis is None:
        refuse_stratum_of_totals(cells)
    return cells


# ---- Reading typed tables of groups by categories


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
