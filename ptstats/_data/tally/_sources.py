"""Where rows come from: columns in memory, or a lazy engine that sums its own."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.formula._evaluate import evaluate
from ptstats._data.formula._expressions import absent_column, missing_rows
from ptstats._data.formula._formula import Term
from ptstats._data.formula._other_rows import (
    FrozenTerm,
    calls_over_rows,
    for_each_person,
    freeze,
    whole_people,
)
from ptstats._data.frames._columns import Frame, as_series
from ptstats._data.tally._tally import NO_ROWS, NOBODY_LEFT, Slot, Tally, tally_rows, weightless
from ptstats._data.values._keys import Key, cleaned, combinations, is_flag, key_of
from ptstats._data.values._labels import plain
from ptstats._data.values._numbers import (
    DAYS_PER_YEAR,
    amounts,
    holds_numbers,
    in_years,
    is_duration,
    is_text,
    numbers,
    row_name,
)
from ptstats._data.values._readings import is_censoring, is_logarithm, without_literal
from ptstats._errors import InputError
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note

DURATION = "duration"  # the subject of that note
_SAMPLE, _FEW_VALUES = 1_000, 100
_NOT_LAZY = (
    "An expression cannot be pushed down to a lazy frame. Make it a column first, in the "
    "frame's own engine, and name that column here."
)


@dataclass(frozen=True, eq=False)
class Wanted:
    """A column to read: a formula's ``term``, the ``values`` given, or else one by name.

    ``keyword`` is the argument that gave the values, for messages. ``every_row`` refuses
    values that are fewer or more than the rows, even if they align. ``has_identity`` says that
    a keyword had ``I()`` around the name.
    """

    name: str
    term: Term | None = None
    values: Any = None
    keyword: str = ""
    every_row: bool = False
    has_identity: bool = False

    @classmethod
    def named(cls, text: str) -> "Wanted":
        """Want the column that a keyword names, with or without ``I()`` around it."""
        name, has_identity = without_literal(text)
        return cls(name, has_identity=has_identity)

    @classmethod
    def given(cls, keyword: str, value: Any) -> "Wanted":
        """Want what an argument gives: a column's name, an array, or one number."""
        if isinstance(value, str):
            return cls.named(value)
        name = getattr(value, "name", None)
        return cls(name if isinstance(name, str) and name else keyword, None, value, keyword)

    @property
    def is_expression(self) -> bool:
        return self.term is not None and self.term.column is None

    def is_literal(self, frame: Frame | None = None) -> bool:
        """Tell whether to take the column as it stands, whatever it is called or looks like.

        That is so if it has ``I()`` around it. It is also so for a Series that was worked out
        from a column of the ``frame`` and has kept a misleading name, as ``data.CNSR == 0``
        does.
        """
        if self.has_identity or (self.term is not None and self.term.is_literal):
            return True
        if self.values is None or not (is_censoring(self.name) or is_logarithm(self.name)):
            return False
        values = as_series(self.values, self.keyword)
        if frame is None or self.name not in frame.names:
            return bool(values.dtype.kind == "b")
        return not values.equals(as_series(frame.read(self.name), self.keyword))


Keys = Sequence[tuple[str, Wanted]]  # each column of labels, with its axis


# Takes the number of rows and the most events in one, and tells whether to keep the rows apart.
KeepsApart = Callable[[int, float], bool]


def _merged(rows: int, most_events: float) -> bool:
    return False


def _duration_note(name: str) -> Note:
    fact = f"{name!r} is a duration, and is counted in years of {DAYS_PER_YEAR} days."
    return Note(fact, subjects=[DURATION])


def _with_flags(tallied: Callable[[], Tally], *, events: bool, keys: bool = False) -> Tally:
    """Make a tally, and mark whether its ``events``, and all its ``keys``, may be flags.

    A flag is a column that holds only yes and blanks, which then mean no.
    """
    tally = tallied()
    return replace(
        tally,
        keys={
            slot: replace(key, may_be_flag=True) if keys else key
            for slot, key in tally.keys.items()
        },
        gaps={
            role: replace(key, may_be_flag=events and role == "events")
            for role, key in tally.gaps.items()
        },
    )


class InMemory:
    """Rows in memory. Each column is read once, however often it is tallied.

    ``env`` holds the caller's variables. ``weights`` are the columns, by role, that say how
    many people a row stands for. Rows that stand for nobody are left out at once, so that no
    expression or check ever sees them. ``fill_flags`` reads the blanks of a yes-or-blank column
    as no.
    """

    def __init__(
        self, frame: Frame, env: Any, weights: dict[str, Wanted], *, fill_flags: bool
    ) -> None:
        self._frame, self._env, self._fill_flags = frame, env, fill_flags
        self._columns: dict[Wanted, pd.Series] = {}
        self._keys: dict[Wanted, Key] = {}
        self._measurements: dict[Wanted, list[Array] | None] = {}
        self._evaluated: dict[tuple[str, bool], list[pd.Series]] = {}
        self._counts: dict[str, Wanted] = {}
        self._weightless = 0
        self.notes, self.names, self.weights = frame.notes, frame.names, weights
        self.lengths = {len(frame.index), len(frame.selected)}  # of an array for these rows
        if weights:
            self._leave_out_weightless(weights)
        self._counts = {role: wanted for role, wanted in weights.items() if role != "sampling"}

    def _leave_out_weightless(self, weights: dict[str, Wanted]) -> None:
        values = {role: numbers(x.name, self._column(x)) for role, x in weights.items()}
        is_weightless = weightless(
            weights, lambda role: values[role] == 0, lambda role: np.isnan(values[role])
        )
        if not is_weightless.any():
            return
        if is_weightless.all():
            raise InputError(NOBODY_LEFT)
        kept = np.flatnonzero(~is_weightless)
        self._frame, self._weightless = self._frame.take(kept), int(is_weightless.sum())
        self._evaluated = {}
        self._columns = {wanted: column.iloc[kept] for wanted, column in self._columns.items()}

    def every_row(self) -> "InMemory":
        """Give the same data with the rows outside ``subset=``, and those of weight 0."""
        if self._frame.rows is None:
            return self
        return InMemory(self._frame.every_row, self._env, {}, fill_flags=self._fill_flags)

    @cached_property
    def _people(self) -> Array:
        """How many people each row stands for; none, if a count is missing."""
        counts = {role: amounts(x.name, self._column(x)) for role, x in self._counts.items()}
        people = counts.get("people", 1)
        if "nonevents" in counts:
            people = np.add(counts["events"], counts["nonevents"], dtype=float)
        return np.nan_to_num(np.multiply(people, counts.get("weight", 1), dtype=float))

    def _counts_people(self, term: Term) -> bool:
        """Tell whether a term must be worked out as if there were a row for each person."""
        # One that uses the counts itself, as a weighted mean does, has allowed for them.
        count_columns = [wanted.name for wanted in self._counts.values()]
        return bool(
            count_columns
            and calls_over_rows(term)
            and not term.columns_among(count_columns)
            and self._people.any()
        )

    def evaluated(self, term: Term, axis: str) -> list[pd.Series]:
        """Give a term's columns over the selected rows, as a key on ``axis`` reads them."""
        if not len(self._frame.selected) and term.column is None:
            raise InputError(NO_ROWS)
        slot = (term.name, axis == "covariate")
        if slot not in self._evaluated:
            on_rows = partial(
                evaluate, term, env=self._env, fill_flags=self._fill_flags, is_covariate=slot[1]
            )
            if self._counts_people(term):
                self._evaluated[slot] = for_each_person(
                    on_rows, term, self._frame, self._people
                )
            else:
                self._evaluated[slot] = on_rows(self._frame)
        return self._evaluated[slot]

    def frozen(self, term: Term, axis: str, column: Wanted) -> FrozenTerm:
        """Fix what a term learns from its one numeric ``column``, which is read on ``axis``."""
        if axis == "covariate" and (measured := self._measurement(column)):
            values = measured[0].astype(float)
        else:  # as the cells will label them, so that a spline's outer knots are among them
            key = cleaned(self._key(column))
            values = np.append(key.labels.to_numpy(float), np.nan)[key.codes]
        repeats = whole_people(self._people) if self._counts_people(term) else None
        if repeats is None:
            repeats = np.ones(len(values), np.intp)
        return freeze(term, column.name, values, repeats, self.evaluated(term, axis), self._env)

    def _read(self, wanted: Wanted, frame: Frame) -> pd.Series:
        """Read one column, over the selected rows or those of another ``frame``."""
        if (term := wanted.term) is not None:
            if frame is not self._frame:
                return evaluate(term, frame, self._env, fill_flags=self._fill_flags)[0]
            column, *others = self.evaluated(term, "")
            if others:
                raise InputError(f"{term.code} must be a column, with one value for each row.")
            return column
        if wanted.values is None:
            return frame.column(wanted.name)
        if isinstance(wanted.values, Real):
            return pd.Series(wanted.values, frame.selected)
        return frame.align(wanted.values, wanted.keyword, every_row=wanted.every_row)

    def _column(self, wanted: Wanted) -> pd.Series:
        if wanted not in self._columns:
            self._columns[wanted] = self._read(wanted, self._frame)
        return self._columns[wanted]

    def _may_be_flag(self, wanted: Wanted) -> bool:
        """Tell whether a column's blanks could mean no.

        This is judged before ``subset=`` is applied, since a subset might hold only the yeses
        and the gaps of a true yes/no column.
        """
        if wanted.is_expression:
            return False
        if self._frame.rows is None or not missing_rows(self._column(wanted)).any():
            return True
        try:
            return is_flag(self._read(wanted, self._frame.every_row))
        except InputError:  # the caller's array covers the selected rows only
            return True

    def _key(self, wanted: Wanted) -> Key:
        """Read a column as labels."""
        if wanted not in self._keys:
            key = key_of(wanted.name, self._column(wanted))
            self._keys[wanted] = replace(key, may_be_flag=self._may_be_flag(wanted))
        return self._keys[wanted]

    def _measurement(self, wanted: Wanted) -> list[Array] | None:
        """Give a continuous covariate's columns of numbers; None for any other covariate.

        One with few values is better read as a key, so that its rows can be merged.
        """
        assert wanted.term is not None
        if wanted not in self._measurements:
            first, *others = self.evaluated(wanted.term, "covariate")
            self._columns[wanted], self._measurements[wanted] = first, None
            sample = first.iloc[:: len(first) // _SAMPLE + 1]
            is_number = first.dtype.kind in "iuf" and wanted.term.coding is None
            if others or (is_number and sample.nunique() > _FEW_VALUES):
                self._measurements[wanted] = [numbers(wanted.name, x) for x in (first, *others)]
        return self._measurements[wanted]

    def is_literal(self, wanted: Wanted) -> bool:
        return wanted.is_literal(self._frame)

    def is_text(self, wanted: Wanted) -> bool:
        return is_text(self._column(wanted))

    def holds_numbers(self, wanted: Wanted) -> bool:
        return holds_numbers(self._column(wanted))

    def count_distinct(self, wanted: Sequence[Wanted]) -> int:
        """Count the combinations of some columns. A row that lacks the last is one alone."""
        keys = [cleaned(key_of(each.name, self._column(each))) for each in wanted]
        known = keys[-1].codes >= 0
        if not known.any():
            return len(known)
        _, examples = combinations([key.take(known) for key in keys], int(known.sum()))
        return len(examples) + int((~known).sum())

    def tally(
        self, keys: Keys, values: dict[str, Wanted], keeps_apart: KeepsApart = _merged
    ) -> Tally:
        """Sum ``values``, by role, over ``keys``, which each have an axis."""
        coded, measurements = {}, {}
        for axis, wanted in keys:
            if axis == "covariate" and (measured := self._measurement(wanted)):
                measurements[wanted.name] = measured
            else:
                coded[Slot(axis, wanted.name)] = self._key(wanted)
        columns = {role: self._column(wanted) for role, wanted in values.items()}
        if not len(self._frame.selected):
            raise InputError(NO_ROWS)
        if "time" in columns and is_duration(columns["time"]):
            columns["time"] = in_years(columns["time"])
            self.notes.append(_duration_note(values["time"].name))
        by_role = {
            role: (wanted.name, amounts(wanted.name, columns[role]))
            for role, wanted in values.items()
        }

        def row_of(name: str, value: Any) -> str:
            if value is None:  # the first row with more events than people
                excess = by_role["events"][1] > by_role["people"][1]
                return row_name(columns["events"], excess.argmax())
            column = next(self._column(wanted) for _, wanted in keys if wanted.name == name)
            return row_name(column, list(map(plain, column.tolist())).index(value))

        is_flag = "events" in values and self._may_be_flag(values["events"])
        # This holds the columns, but not the frame that they are in.
        tallied = partial(tally_rows, coded, by_role, measurements, len(self._frame.selected))
        apart = partial(_with_flags, partial(tallied, merge=False), events=is_flag)
        most_events = float(np.fmax.reduce(by_role["events"][1])) if "events" in values else 1.0
        # A continuous covariate keeps every row apart in any case.
        if measurements or keeps_apart(len(self._frame.selected), most_events):
            tally = apart()
        else:
            tally = replace(_with_flags(tallied, events=is_flag), apart=apart)
        return replace(tally, row_of=row_of, weightless=self._weightless)


class PushedDown:
    """Rows in a lazy frame, of which only cells come back. Its methods match `InMemory`'s."""

    def __init__(self, data: Any, weights: dict[str, Wanted]) -> None:
        from ptstats._data.frames._lazy import LazySource

        self._source = LazySource(data)
        self._weight_names = {role: self._name(wanted) for role, wanted in weights.items()}
        self.notes, self.names, self.weights = self._source.notes, self._source.names, weights
        self.lengths = set[int]()

    def every_row(self) -> "PushedDown":
        source = copy.copy(self)
        source._weight_names = {}
        return source

    def _name(self, wanted: Wanted) -> str:
        """Give the column's name, refusing arrays and expressions, which the engine lacks."""
        if wanted.values is not None:
            raise InputError(
                f"With a lazy frame, {wanted.keyword}= must be a column name. Make it a "
                "column first."
            )
        if wanted.term is not None and wanted.is_expression:
            raise wanted.term.error(_NOT_LAZY)
        if wanted.term is not None and not self._source.has(wanted.name):
            raise absent_column(wanted.term, self._source.unknown, wanted.name)
        return wanted.name

    def is_literal(self, wanted: Wanted) -> bool:
        return wanted.is_literal()

    def is_text(self, wanted: Wanted) -> bool:
        return self._source.select([self._name(wanted)]).is_text(wanted.name)

    def holds_numbers(self, wanted: Wanted) -> bool:
        return bool(self._source.select([self._name(wanted)]).dtype(wanted.name).is_numeric())

    def evaluated(self, term: Term, axis: str) -> list[pd.Series]:
        raise term.error(_NOT_LAZY)

    def frozen(self, term: Term, axis: str, column: Wanted) -> FrozenTerm:
        raise term.error(
            "An expression cannot be pushed down to a lazy frame. For a curve, use "
            "rcs(), which works on any frame; for a modifier, make it a column in the "
            "frame's own engine."
        )

    def count_distinct(self, wanted: Sequence[Wanted]) -> int:
        from ptstats._data.tally._pushdown import count_distinct

        names = [self._name(each) for each in wanted]
        lazy = self._source.select([*names, *self._weight_names.values()])
        return count_distinct(lazy, names, self._weight_names)

    def tally(
        self, keys: Keys, values: dict[str, Wanted], keeps_apart: KeepsApart = _merged
    ) -> Tally:
        from ptstats._data.tally._pushdown import tally_lazily

        slots = [Slot(axis, self._name(wanted)) for axis, wanted in keys]
        names = {role: self._name(wanted) for role, wanted in values.items()}
        lazy = self._source.select(
            [*(slot.name for slot in slots), *names.values(), *self._weight_names.values()]
        )
        if names.get("time") in lazy.timed:
            self.notes.append(_duration_note(names["time"]))
        flagged = partial(_with_flags, events=True, keys=True)
        tallied = partial(tally_lazily, lazy, slots, names, self._weight_names)
        tally, apart = flagged(tallied), partial(flagged, partial(tallied, merge=False))
        # Only the first pass tells how many rows there are.
        rows = int(tally.rows.sum())
        if len(tally.rows) == rows:
            return tally
        if keeps_apart(rows, tally.ranges.get("events", (0, 1))[1]):
            return apart()
        return replace(tally, apart=apart)


Source = InMemory | PushedDown
