"""The wanted columns of a lazy frame, in forms that every engine treats alike."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd

from ptstats._data.frames._columns import (
    SECONDS_PER_MONTH,
    categorical,
    durations,
    from_engine,
    has_arrow,
    library_of,
    wrapped,
)
from ptstats._data.values._names import near_column, repeated_column, unknown_column
from ptstats._data.values._numbers import SECONDS_PER_DAY
from ptstats._errors import InputError, listing
from ptstats._notes import Note

_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}


class LazySource:
    """A lazy frame, from which columns are picked by position.

    A name could be misread: as a qualifier if it has a dot, as a pattern by Polars,
    or in another case by the SQL engines.
    """

    def __init__(self, data: Any) -> None:
        self.native = data.to_native() if library_of(data) == "narwhals" else data
        self.library = library_of(self.native)
        self.notes: list[Note] = []
        is_sql = self.library in ("duckdb", "pyspark")
        self.names = list(
            self.native.columns if is_sql else wrapped(data).collect_schema().names()
        )
        self._ignores_case = is_sql

    def unknown(self, name: str, hint: str = "") -> InputError:
        return unknown_column(name, self.names, hint=hint)

    def has(self, name: str) -> bool:
        return near_column(name, self.names, []) is not None

    def position(self, name: str) -> int:
        """Find a column's position, allowing another case in its name."""
        heading = near_column(name, self.names, self.notes)
        if heading is None:
            raise self.unknown(name)
        if self.names.count(heading) > 1:
            raise repeated_column(heading)
        twins = [other for other in self.names if other.casefold() == heading.casefold()]
        if self._ignores_case and len(twins) > 1:
            raise InputError(
                f"The columns {listing(twins)} differ only in case, which this engine "
                "ignores. Rename one."
            )
        return self.names.index(heading)

    def select(self, names: Sequence[str]) -> "LazyColumns":
        """Pick some columns by name, without running the query."""
        positions = {name: self.position(name) for name in names}
        aliases = {name: f"c{position}" for name, position in positions.items()}
        pick = {"duckdb": _from_duckdb, "pyspark": _from_spark, "polars": _from_polars}
        wanted = sorted(set(positions.values()))
        native, intervals = pick.get(self.library, _from_any)(self.native, wanted)
        timed = {name for name, position in positions.items() if position in intervals}
        return LazyColumns(nw.from_native(native), aliases, timed)


# Each of these picks columns as c0, c1, ... and gives those that were durations, which
# become seconds. A month is a twelfth of a year of 365.25 days. Text loses any collation,
# under which each cell of a group-by could take either of "a" and "A" as its label.


def _from_duckdb(relation: Any, wanted: list[int]) -> tuple[Any, set[int]]:
    intervals = {i for i in wanted if str(relation.types[i]) == "INTERVAL"}
    seconds_in = {
        "year": 12 * SECONDS_PER_MONTH,
        "month": SECONDS_PER_MONTH,
        "day": SECONDS_PER_DAY,
        "hour": 3600,
        "minute": 60,
        "microsecond": 1e-6,
    }
    columns = []
    for i in wanted:
        # #1 is DuckDB's way to name the first column.
        value = f"#{i + 1}"
        if i in intervals:
            parts = (
                f"date_part('{part}', {value})::double * {n}" for part, n in seconds_in.items()
            )
            value = " + ".join(parts)
        elif str(relation.types[i]) == "VARCHAR":
            value += ' collate "binary"'
        columns.append(f"{value} as c{i}")
    return relation.project(", ".join(columns)), intervals


def _from_spark(frame: Any, wanted: list[int]) -> tuple[Any, set[int]]:
    kinds = [kind for _, kind in frame.dtypes]
    intervals = {i for i in wanted if kinds[i].startswith("interval ")}
    columns = []
    for i in wanted:
        value = f"c{i}"
        # Spark has one kind of interval for months, and another for seconds.
        if i in intervals and kinds[i].split()[1] in ("year", "month"):
            months = f"cast(cast({value} as interval month) as bigint)"
            value = f"cast({months} as double) * {SECONDS_PER_MONTH}"
        elif i in intervals:
            seconds = f"cast(cast({value} as interval day to second) as decimal(38, 6))"
            value = f"cast({seconds} as double)"
        elif kinds[i].startswith("string collate"):
            value = f"collate({value}, 'UTF8_BINARY')"
        columns.append(f"{value} as c{i}")
    return frame.toDF(*(f"c{i}" for i in range(len(kinds)))).selectExpr(*columns), intervals


def _from_polars(frame: Any, wanted: list[int]) -> tuple[Any, set[int]]:
    import polars as pl

    kinds = frame.collect_schema().dtypes()
    intervals = {i for i in wanted if kinds[i] == pl.Duration}
    columns = []
    for i in wanted:
        value = pl.nth(i)
        if i in intervals:
            value = value.cast(pl.Int64) / _PER_SECOND[kinds[i].time_unit]
        columns.append(value.alias(f"c{i}"))
    return frame.select(columns), intervals


def _from_any(native: Any, wanted: list[int]) -> tuple[Any, set[int]]:
    frame = wrapped(native)
    kinds = frame.collect_schema().dtypes()
    intervals = {i for i in wanted if kinds[i] == nw.Duration}
    columns = {
        f"c{i}": nw.nth(i).dt.total_microseconds() / 1e6 if i in intervals else nw.nth(i)
        for i in wanted
    }
    return frame.select(**columns).to_native(), intervals


def collect(query: Any) -> Any:
    """Run a lazy query, and bring its rows into memory."""
    direct = query.implementation.is_polars() or has_arrow()
    return query.collect() if direct else query.collect(backend="pandas")


class LazyColumns:
    """Picked columns. ``aliases`` finds each in ``frame``; ``timed`` hold seconds."""

    def __init__(self, frame: Any, aliases: dict[str, str], timed: set[str]) -> None:
        self.frame, self.aliases, self.timed = frame, aliases, timed
        self._schema = frame.collect_schema()

    def __getitem__(self, name: str) -> nw.Expr:
        return nw.col(self.aliases[name])

    def dtype(self, name: str) -> Any:
        return self._schema[self.aliases[name]]

    def is_enum(self, name: str) -> bool:
        return self.dtype(name) == nw.Enum

    def is_text(self, name: str) -> bool:
        return self.dtype(name) in (nw.String, nw.Binary, nw.Categorical, nw.Enum)

    def distinct(self, name: str, most: int, width: int | None = None) -> pd.Series:
        """Collect some of a column's distinct values, with text cut to any ``width``."""
        column = self[name]
        if width is not None and self.dtype(name) == nw.String:
            column = column.str.strip_chars().str.slice(0, width)
        # In DuckDB, unique() is a window, which holds every row.
        values = self.frame.select(value=column).group_by("value").agg(nw.len())
        return self.labels(name, collect(values.head(most))["value"])

    def labels(self, name: str, collected: Any) -> pd.Series:
        """Convert a collected column. Collecting can lose the order of an enum."""
        labels, dtype = from_engine(collected), self.dtype(name)
        if name in self.timed:
            return durations(labels.to_numpy(float, na_value=float("nan")))
        if dtype != nw.Enum:
            return labels
        # DuckDB makes an enum of any categorical or dictionary, ordered or not.
        ordered = not self.frame.implementation.is_duckdb()
        return categorical(labels.astype(object), list(dtype.categories), ordered=ordered)
