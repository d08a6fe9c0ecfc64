"""Reading typed 2 x 2 tables. They are cells already, so they need no tally."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._arguments import check_missing
from ptstats._data.cells._cells import Cells, Reading
from ptstats._data.cells._groups import Groups
from ptstats._data.cells._outcomes import Outcome
from ptstats._data.cells._strata_checks import refuse_stratum_of_totals
from ptstats._data.frames._columns import as_series
from ptstats._data.read import _table_shapes as shapes
from ptstats._data.tally._missing import blank_counts
from ptstats._data.tally._summands import further_sums
from ptstats._data.values._keys import Key, cleaned, key_of
from ptstats._data.values._numbers import amounts, true_zeros
from ptstats._data.values._readings import refuse_totals
from ptstats._errors import InputError, choose, counted, listing, show
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._sums import Sums
from ptstats._notes import Note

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
    array = shapes.as_array(tables)
    frame_rows, columns = shapes.frame_labels(tables)
    rows = shapes.rows_of_four(array, axis, is_list=array is not tables)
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
        shapes.refuse_margins(rows)
    if columns is not None:
        shapes.refuse_crosstab(columns)
        if not person_time:
            shapes.refuse_total_columns(columns, rows, totals=totals)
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
