"""The same pass over the rows, done by a lazy or distributed engine."""

from typing import Any

import narwhals as nw
import numpy as np

from ptstats._errors import InputError, show
from ptstats._limits import CELLS
from ptstats.data._frames import from_engine, has_arrow
from ptstats.data._keys import flag_key, key_of
from ptstats.data._numbers import DAYS_PER_YEAR, SECONDS_PER_DAY, out_of_range
from ptstats.data._tally import Tally, summands


class LazyColumns:
    """The wanted columns of a lazy frame, under names that any engine can take."""

    def __init__(self, frame: Any, names: list[str]) -> None:
        self._alias = {name: f"c{i}" for i, name in enumerate(dict.fromkeys(names))}
        self._spark = frame.implementation.is_spark_like()
        # Unless it is quoted, both SQL engines read a dot in a name as a qualifier.
        if frame.implementation.is_duckdb():
            quoted = ['"' + name.replace('"', '""') + '"' for name in self._alias]
            renamed = map("{} as {}".format, quoted, self._alias.values())
            frame = nw.from_native(frame.to_native().project(", ".join(renamed)))
        elif self._spark:
            native = frame.to_native()
            quoted = [f"`{name.replace('`', '``')}`" for name in self._alias]
            frame = nw.from_native(native.select(*quoted).toDF(*self._alias.values()))
        else:
            frame = frame.select(**{new: nw.col(old) for old, new in self._alias.items()})
        self._frame, self._schema = frame, frame.collect_schema()

    def _dtype(self, name: str) -> Any:
        return self._schema[self._alias[name]]

    def is_text(self, name: str) -> bool:
        return self._dtype(name) in (nw.String, nw.Binary, nw.Categorical, nw.Enum)

    def is_duration(self, name: str) -> bool:
        if self._spark:  # narwhals has no dtype for its intervals
            native = dict(self._frame.to_native().dtypes)[self._alias[name]]
            return bool(native == "interval day to second")
        return bool(self._dtype(name) == nw.Duration)

    def _number(self, role: str, name: str) -> nw.Expr:
        """Cast to Float64: engines differ on summing booleans and Float32."""
        column, dtype = nw.col(self._alias[name]), self._dtype(name)
        if role == "time" and self.is_duration(name):
            if self._spark:
                seconds = column.cast(nw.Decimal(38, 6)).cast(nw.Float64)
            else:
                seconds = column.dt.total_microseconds().cast(nw.Float64) / 1e6
            return seconds / (SECONDS_PER_DAY * DAYS_PER_YEAR)
        if not (dtype.is_numeric() or dtype == nw.Boolean):
            raise InputError(
                f"{show(name)} must hold numbers, but its type is {dtype}. Cast it "
                "to a numeric type first."
            )
        return column.cast(nw.Float64)

    def _collect(self, query: Any) -> Any:
        # Each cell can come back once for each outcome.
        query = query.head(2 * CELLS.most + 1)
        direct = query.implementation.is_polars() or has_arrow()
        cells = query.collect() if direct else query.collect(backend="pandas")
        CELLS.check(len(cells) / 2)
        return cells

    def tally(self, keys: list[tuple[str, str]], values: dict[str, str]) -> Tally:
        """Run one group-by. ``keys`` pairs a name to show with its column."""
        numbers = {role: self._number(role, name) for role, name in values.items()}
        missing = {role: x.is_null() | x.is_nan() for role, x in numbers.items()}
        clean = {r: nw.when(missing[r]).then(0.0).otherwise(x) for r, x in numbers.items()}
        by = {f"k{i}": nw.col(self._alias[column]) for i, (_, column) in enumerate(keys)}
        by |= {f"missing_{role}": flag for role, flag in missing.items()}
        terms = summands(clean, lambda time: (time == 0).cast(nw.Float64))
        rows = self._frame.select(
            **by, **clean, **{f"sum_{role}": term for role, term in terms.items()}
        )
        cells = self._collect(
            rows.group_by(list(by)).agg(
                nw.len().alias("rows"),
                *(nw.col(f"sum_{role}").sum() for role in terms),
                *(nw.col(role).min().alias(f"min_{role}") for role in clean),
                *(nw.col(role).max().alias(f"max_{role}") for role in clean),
            )
        )

        flags = {r: cells[f"missing_{r}"].to_numpy().astype(bool) for r in values}
        ranges = {}
        for role, name in values.items():
            low = cells[f"min_{role}"].to_numpy()[~flags[role]].min(initial=np.inf)
            high = cells[f"max_{role}"].to_numpy()[~flags[role]].max(initial=0)
            if low < 0 or high == np.inf:
                raise out_of_range(name, low if low < 0 else high)
            ranges[role] = low, high
        return Tally(
            [
                key_of(name, self._labels(cells[f"k{i}"], column))
                for i, (name, column) in enumerate(keys)
            ],
            [flag_key(name, flags[role]) for role, name in values.items()],
            cells["rows"].to_numpy().astype(np.int64),
            {role: cells[f"sum_{role}"].to_numpy() for role in terms},
            ranges.get("events"),
        )

    def _labels(self, collected: Any, name: str) -> Any:
        """Take the order of levels from the input's schema; collecting can lose it."""
        labels, dtype = from_engine(collected), self._dtype(name)
        if dtype != nw.Enum:
            return labels
        levels = labels.astype("category").cat
        return levels.set_categories(list(dtype.categories), ordered=True)
