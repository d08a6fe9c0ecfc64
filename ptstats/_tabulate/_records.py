"""One batch of follow-up records, read and checked."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.cells._groups import is_binary, refuse_spoilt_numbers
from ptstats._data.frames._columns import Frame
from ptstats._data.values._keys import Key, cleaned, in_order, key_of
from ptstats._data.values._labels import truth
from ptstats._data.values._numbers import DAYS_PER_YEAR, amounts, is_text, row_name
from ptstats._errors import InputError, listing, show
from ptstats._methods.core._arrays import Array
from ptstats._tabulate._dates import Order
from ptstats._tabulate._followup_checks import (
    AGES_DISAGREE,
    LONGEST_FOLLOW_UP,
    LONGEST_LIFE,
    Rows,
    impossible_numbers,
    in_the_future,
)
from ptstats._tabulate._plan import Timing
from ptstats._tabulate._times import Times, on_one_clock, plain_numbers, times, tolerance


def event_counts(name: str, column: pd.Series) -> Array:
    """Give each record's events, with NaN for missing."""
    if not is_text(column):
        return amounts(name, column).astype(float, copy=False)
    key = in_order(cleaned(key_of(name, column)))
    if not is_binary(key.labels):

        def row_of(label: Any) -> str:
            return row_name(column, (key.codes == key.labels.get_loc(label)).argmax())

        refuse_spoilt_numbers(name, key.labels, row_of)
        raise InputError(
            f"{show(name)} must count events or be yes/no, but has {listing(key.labels)}. "
            "Pass a column that is True for the event."
        )
    return np.append([float(bool(truth(label))) for label in key.labels], np.nan)[key.codes]


def is_dated(columns: dict[str, Times]) -> bool:
    """Tell whether times are dates, and refuse a mix of dates and numbers."""
    kinds = {name: each.dated for name, each in columns.items()}
    if len(set(kinds.values())) > 1:  # a column with no values is of either kind
        kinds = {
            n: dated for n, dated in kinds.items() if not np.isnan(columns[n].values).all()
        }
    if len(set(kinds.values())) > 1:
        raise InputError(
            f"Only {listing([name for name, dated in kinds.items() if dated])} of "
            f"{listing(columns)} hold dates. Give all of them as dates, or all as numbers."
        )
    return any(kinds.values())


class Records:
    """The columns of times of some records, read onto one axis.

    ``places`` has each record's place in the whole data, if these are one batch of them.

    Attributes
    ----------
    times : dict of arrays
        Each of the columns in ``names``, with NaN for missing.
    start, exit, end, birth : arrays
        ``end`` is when follow-up stops. With a calendar, times are whole days and that is
        the day after ``exit``. ``birth`` is None until it is known.
    is_timed : bool
        False if every exit is missing, so that dates cannot be told from numbers.
    tolerance : float
        Times this near to each other are the same.
    errors, doubts : dict
        The rows with each fault, by its wording. Errors are certain, and doubts have a second
        reading. They are gathered and not raised, so that a message can count those of every
        batch.
    """

    def __init__(
        self,
        frame: Frame,
        timing: Timing,
        names: list[str],
        orders: dict[str, Order],
        places: Array | None = None,
    ) -> None:
        self._frame, self._timing, self._places = frame, timing, places
        self.errors: dict[str, Rows] = {}
        self.doubts: dict[str, Rows] = {}
        columns = {name: times(name, frame.column(name), orders.get(name)) for name in names}
        self.axis = axis = timing.axis(dated=is_dated(columns))
        self.is_timed = not np.isnan(columns[timing.exit].values).all()
        if self.is_timed and axis.dated and timing.entry is None:
            raise InputError("Dated records need entry=, the column of their first dates.")
        if self.is_timed and axis.calendar and axis.year == 1:
            raise InputError(
                'calendar=True counts days. Give dates, or numbers with unit="days".'
            )
        self._as_read, columns = columns, self._on_axis(columns)
        self.tolerance = tolerance(columns.values(), axis.year)
        self.times = {name: column.values for name, column in columns.items()}
        self.exit = self.times[timing.exit]
        self.start = (
            np.zeros(len(self.exit)) if timing.entry is None else self.times[timing.entry]
        )
        self.end = self.exit + 1 if axis.calendar else self.exit
        self.birth: Array | None = None

    def _on_axis(self, columns: dict[str, Times]) -> dict[str, Times]:
        """Cut times to whole days for a calendar, or else put zoned ones on one clock."""
        if self.axis.calendar:
            return {
                name: replace(read, values=np.floor(read.values), rounding=0)
                for name, read in columns.items()
            }
        if self._timing.entry is None:
            return columns
        return on_one_clock(columns, self._timing.entry, self._timing.exit)

    def further_times(self, name: str, column: pd.Series, record: Array) -> Array:
        """Read times from another table, such as onsets, onto the same axis.

        ``record`` has the position among these records of each of that table's rows.
        """
        further = f"{name} "  # which is no name of these records' columns
        columns = {n: each.take(record) for n, each in self._as_read.items()}
        columns[further] = times(name, column)
        is_dated(columns)  # to refuse a mix of dates and numbers
        return self._on_axis(columns)[further].values

    def _note_fault(
        self,
        faults: dict[str, Rows],
        fault: str,
        rows: Array,
        name: Callable[[int], str] | None = None,
    ) -> None:
        """File the marked ``rows`` under a fault, if there are any. ``name`` words a row."""
        if rows.any():
            places = np.arange(len(rows)) if self._places is None else self._places
            faults[fault] = Rows.where(rows, places, name or self._row_label)

    def _row_label(self, row: int) -> str:
        return show(self._frame.index[row])

    def read_entry_ages(self, name: str) -> Array:
        """Work out the births from the ages at entry, in years. Mark those with no age."""
        ages = plain_numbers(name, self._frame.column(name))
        faulty = (ages.values < 0) | (ages.values == np.inf)
        self._note_fault(self.errors, f"{show(name)} is negative or infinite", faulty)
        self.birth = self.start - np.where(faulty, np.nan, ages.values) * self.axis.year
        self.tolerance = max(self.tolerance, 2 * ages.rounding * self.axis.year)
        return np.isnan(ages.values)

    def check(self, finite: list[str], birth: str | None) -> None:
        """Find times that are infinite, out of order, or impossible."""
        if birth is not None:
            self.birth = self.times[birth]
        entry = "0" if self._timing.entry is None else show(self._timing.entry)
        for name in dict.fromkeys([*finite, *filter(None, [birth])]):
            self._note_fault(
                self.errors, f"{show(name)} is infinite", np.isinf(self.times[name])
            )
        if self.errors:
            return
        year, longest = self.axis.year, LONGEST_LIFE * self.axis.year
        length, exit = self.exit - self.start, show(self._timing.exit)
        fault = f"The exit ({exit}) is before entry ({entry})"
        self._note_fault(self.errors, fault, length < -self.tolerance)
        self._note_fault(
            self.doubts,
            f"Follow-up to {exit} passes {LONGEST_FOLLOW_UP} years",
            length > LONGEST_FOLLOW_UP * year,
        )
        if birth is not None:
            fault = f"The entry ({entry}) is before birth ({show(birth)})"
            self._note_fault(
                self.errors, fault, self.start - self.times[birth] < -self.tolerance
            )
        if self.birth is not None:
            too_old = self.exit - self.birth > longest
            self._note_fault(self.doubts, f"Age passes {LONGEST_LIFE} years", too_old)
        if self.axis.dated or year == 1:  # a number of days may count from any day
            is_late = in_the_future(self.exit, dated=self.axis.dated)
            self._note_fault(self.doubts, f"Follow-up to {exit} ends in the future", is_late)
        if year == 1:
            impossible = impossible_numbers(self.start, self.exit)
            self._note_fault(self.doubts, f"The time in {exit} is no age or year", impossible)

    def check_ageing(self, person: Key) -> None:
        """Find ages at entry that do not advance with a person's records."""
        assert self.birth is not None
        if self.errors:  # whose times may be infinite
            return
        # The extra last entry is for a missing id, whose code is -1.
        earliest = np.full(len(person.labels) + 1, np.nan)
        np.fmin.at(earliest, person.codes, self.birth)
        # Ages in completed years put the birth up to a year, of 366 days, too late.
        late = self.birth - earliest[person.codes] > 366 / DAYS_PER_YEAR * self.axis.year
        self._note_fault(self.doubts, AGES_DISAGREE, late & (person.codes >= 0))

    def first_entries(self, key: Key) -> Array:
        """Give each record the first entry of its person, whom a clean key names.

        Records of one person that overlap are errors.
        """
        name = key.name
        first = np.full(len(key.labels) + 1, np.nan)
        np.fmin.at(first, key.codes, self.start)
        known = np.flatnonzero((key.codes >= 0) & ~np.isnan(self.start) & ~np.isnan(self.end))
        places = known if self._places is None else self._places[known]
        # In the order of person and time, an overlap shows between neighbours.
        order = known[
            np.lexsort((places, self.end[known], self.start[known], key.codes[known]))
        ]
        earlier, later = order[:-1], order[1:]
        overlaps = np.zeros(len(key.codes), bool)
        overlaps[later] = (key.codes[later] == key.codes[earlier]) & (
            self.start[later] < self.end[earlier] - self.tolerance
        )
        fault = f"Records of one {show(name)} overlap"
        if self.axis.calendar:
            fault += " (with calendar=True, the day of exit is still at risk)"

        def with_id(row: int) -> str:
            return f"{self._row_label(row)} ({name} {show(key.labels[key.codes[row]])})"

        self._note_fault(self.errors, fault, overlaps, with_id)
        return first[key.codes]


def refuse_errors(errors: dict[str, Rows]) -> None:
    """Raise one of the errors: the same one, however the records were batched."""
    if errors:
        fault = min(errors)
        raise InputError(f"{fault} in {errors[fault]}. Correct or drop them.")
