"""Where rows come from: columns in memory, or a lazy engine that sums its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import pandas as pd

from ptstats._errors import InputError
from ptstats._notes import Note
from ptstats.data.formula._evaluate import evaluate
from ptstats.data.formula._expressions import absent_column
from ptstats.data.formula._formula import Term
from ptstats.data.formula._operands import missing_rows
from ptstats.data.frames._columns import Frame
from ptstats.data.tally._tally import Slot, Tally, tally_rows
from ptstats.data.values._flags import is_flag
from ptstats.data.values._keys import Key, cleaned, combinations, key_of
from ptstats.data.values._labels import plain
from ptstats.data.values._numbers import (
    DAYS_PER_YEAR,
    amounts,
    in_years,
    is_duration,
    is_text,
    row_name,
)


@dataclass(frozen=True, eq=False)
class Wanted:
    """A column to read: a formula's ``term``, the ``values`` given, or else one by name.

    ``keyword`` is the argument that gave the values, for messages. ``every_row`` refuses
    values that are fewer or more than the rows, even if they align.
    """

    name: str
    term: Term | None = None
    values: Any = None
    keyword: str = ""
    every_row: bool = False

    @classmethod
    def given(cls, keyword: str, value: Any) -> "Wanted":
        """Want what an argument gives: a column's name, an array, or one number."""
        if isinstance(value, str):
            return cls(value)
        name = getattr(value, "name", None)
        return cls(name if isinstance(name, str) and name else keyword, None, value, keyword)

    @property
    def is_expression(self) -> bool:
        return self.term is not None and self.term.column is None


def _duration_note(name: str) -> Note:
    return Note(f"{name!r} is a duration, and is counted in years of {DAYS_PER_YEAR} days.")


class InMemory:
    """Rows in memory. Each column is read once, however often it is tallied."""

    def __init__(self, frame: Frame, env: Any, *, fill_flags: bool) -> None:
        self._frame, self._env, self._fill_flags = frame, env, fill_flags
        self._columns: dict[Wanted, pd.Series] = {}
        self._keys: dict[Wanted, Key] = {}
        self.notes, self.names = frame.notes, frame.names

    def _read(self, wanted: Wanted, frame: Frame) -> pd.Series:
        if wanted.term is not None:
            return evaluate(wanted.term, frame, self._env, fill_flags=self._fill_flags)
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
        """Judge by every row, since a subset may leave only the yeses of a yes/no column."""
        if wanted.is_expression:
            return False
        if self._frame.rows is None or not missing_rows(self._column(wanted)).any():
            return True
        try:
            return is_flag(self._read(wanted, self._frame.every_row))
        except InputError:  # the caller's array covers the selected rows only
            return True

    def _key(self, wanted: Wanted) -> Key:
        if wanted not in self._keys:
            key = key_of(wanted.name, self._column(wanted))
            self._keys[wanted] = replace(key, may_be_flag=self._may_be_flag(wanted))
        return self._keys[wanted]

    def is_text(self, wanted: Wanted) -> bool:
        return is_text(self._column(wanted))

    def count_distinct(self, wanted: Sequence[Wanted]) -> int:
        """Count the combinations of some columns. A row that lacks the last is one alone."""
        keys = [cleaned(key_of(each.name, self._column(each))) for each in wanted]
        known = keys[-1].codes >= 0
        if not known.any():
            return len(known)
        _, examples = combinations([key.take(known) for key in keys], int(known.sum()))
        return len(examples) + int((~known).sum())

    def tally(self, keys: Sequence[tuple[str, Wanted]], values: dict[str, Wanted]) -> Tally:
        """Sum ``values``, by role, over ``keys``, which each have an axis."""
        coded = {Slot(axis, wanted.name): self._key(wanted) for axis, wanted in keys}
        columns = {role: self._column(wanted) for role, wanted in values.items()}
        if not len(self._frame.selected):
            raise InputError("No rows are left: the data or the subset is empty.")
        if "time" in columns and is_duration(columns["time"]):
            columns["time"] = in_years(columns["time"])
            self.notes.append(_duration_note(values["time"].name))
        numbers = {
            role: (wanted.name, amounts(wanted.name, columns[role]))
            for role, wanted in values.items()
        }

        def row_of(name: str, value: Any) -> str:
            if value is None:  # the first row with more events than people
                excess = numbers["events"][1] > numbers["people"][1]
                return row_name(columns["events"], excess.argmax())
            column = next(self._column(wanted) for _, wanted in keys if wanted.name == name)
            return row_name(column, list(map(plain, column.tolist())).index(value))

        tally = tally_rows(coded, numbers, len(self._frame.selected))
        gaps = {
            role: replace(key, may_be_flag=role == "events" and self._may_be_flag(values[role]))
            for role, key in tally.gaps.items()
        }
        return replace(tally, gaps=gaps, row_of=row_of)


class PushedDown:
    """Rows in a lazy frame, of which only cells come back."""

    def __init__(self, data: Any) -> None:
        from ptstats.data.frames._lazy import LazySource

        self._source = LazySource(data)
        self.notes, self.names = self._source.notes, self._source.names

    def _name(self, wanted: Wanted) -> str:
        if wanted.values is not None:
            raise InputError(
                f"With a lazy frame, {wanted.keyword}= must be a column name. Make it a "
                "column first."
            )
        if wanted.term is not None and wanted.is_expression:
            raise wanted.term.error(
                "An expression cannot be pushed down to a lazy frame. Make it a column "
                "first, in the frame's own engine, and name that column here."
            )
        if wanted.term is not None and not self._source.has(wanted.name):
            raise absent_column(wanted.term, self._source.unknown, wanted.name)
        return wanted.name

    def is_text(self, wanted: Wanted) -> bool:
        return self._source.select([self._name(wanted)]).is_text(wanted.name)

    def count_distinct(self, wanted: Sequence[Wanted]) -> int:
        from ptstats.data.tally._pushdown import count_distinct

        names = [self._name(each) for each in wanted]
        return count_distinct(self._source.select(names), names)

    def tally(self, keys: Sequence[tuple[str, Wanted]], values: dict[str, Wanted]) -> Tally:
        from ptstats.data.tally._pushdown import tally_lazily

        slots = [Slot(axis, self._name(wanted)) for axis, wanted in keys]
        names = {role: self._name(wanted) for role, wanted in values.items()}
        lazy = self._source.select([*(slot.name for slot in slots), *names.values()])
        if names.get("time") in lazy.timed:
            self.notes.append(_duration_note(names["time"]))
        tally = tally_lazily(lazy, slots, names)
        return replace(
            tally,
            keys={slot: replace(key, may_be_flag=True) for slot, key in tally.keys.items()},
            gaps={r: replace(key, may_be_flag=r == "events") for r, key in tally.gaps.items()},
        )
