"""Data held in memory, as pandas columns: from pandas, a dict, Polars or Arrow."""

import importlib.util
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.values._keys import UNSTATED_ORDER
from ptstats._data.values._names import near_column, repeated_column, unknown_column
from ptstats._data.values._numbers import DAYS_PER_YEAR, SECONDS_PER_DAY
from ptstats._errors import InputError, listing, show
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note
from ptstats._threads import by_chunk

# ---- Other engines' frames and columns, as the pandas columns that they stand for


SECONDS_PER_MONTH = SECONDS_PER_DAY * DAYS_PER_YEAR / 12


def library_of(data: Any) -> str:
    """Name the package that a frame comes from, without importing any."""
    return type(data).__module__.split(".")[0].lstrip("_")


def wrapped(data: Any) -> Any:
    """Wrap another engine's frame with narwhals."""
    import narwhals.stable.v2 as nw

    if isinstance(data, str | os.PathLike):
        raise InputError(
            "data is a file's path, and must be a data frame. Read the file first, as with "
            f"pd.read_csv({os.fspath(data)!r})."
        )
    frame = nw.from_native(data, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise InputError(
            f"data is a {type(data).__name__}. It must be a data frame (pandas, Polars,"
            " PyArrow, DuckDB or Spark) or a dict of columns."
        )
    return frame


def is_lazy(data: Any) -> bool:
    """Tell whether a frame has rows that we must not collect."""
    if isinstance(data, pd.DataFrame | Mapping) or library_of(data) == "pyarrow":
        return False
    # narwhals would refuse these two whole if they repeat any name.
    if library_of(data) in ("duckdb", "pyspark") and hasattr(type(data), "dtypes"):
        return True
    return hasattr(wrapped(data), "collect")


def has_arrow() -> bool:
    return importlib.util.find_spec("pyarrow") is not None


def durations(seconds: Any) -> pd.Series:
    """Make a column of durations from seconds, with NaN for missing."""
    microseconds = np.round(np.asarray(seconds, float) * 1e6)
    known = ~np.isnan(microseconds)
    values = np.full(len(known), np.timedelta64("NaT"), "timedelta64[us]")
    values[known] = microseconds[known].astype(np.int64)
    return pd.Series(values)


def categorical(values: Any, levels: list[Any], *, ordered: bool) -> pd.Series:
    """Make a categorical of an engine's levels, whose order may be an accident."""
    categories = pd.Index(levels, name=None if ordered else UNSTATED_ORDER)
    return pd.Series(pd.Categorical(values, dtype=pd.CategoricalDtype(categories, ordered)))


def _from_dictionary(array: Any) -> pd.Series:
    """Convert an Arrow dictionary array to a categorical.

    Arrow's own conversion is not used, since a dictionary may hold nulls and differ between
    chunks. Unless it is marked as ordered, its order is that of first appearance, so it is
    sorted.
    """
    chunks = array.unify_dictionaries().chunks if hasattr(array, "chunks") else [array]
    if not chunks:
        return pd.Series([], dtype=object)
    places, levels = pd.factorize(from_arrow(chunks[0].dictionary), sort=not array.type.ordered)
    indices = [chunk.indices.cast("int32").fill_null(-1).to_numpy() for chunk in chunks]
    codes = np.append(places, -1).astype(np.int32)[np.concatenate(indices)]
    dtype = categorical([], levels.tolist(), ordered=array.type.ordered).dtype
    return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype))


def from_arrow(array: Any) -> pd.Series:
    """Convert an Arrow column, keeping whole numbers whole, and dates as dates."""
    import pyarrow as pa

    kind = array.type
    if pa.types.is_dictionary(kind):
        return _from_dictionary(array)
    if pa.types.is_interval(kind):
        # An interval is months, days and nanoseconds, which pandas cannot hold.
        parts = [(np.nan,) * 3 if value is None else value for value in array.to_pylist()]
        seconds_in_each = [SECONDS_PER_MONTH, SECONDS_PER_DAY, 1e-9]
        return durations(np.array(parts, float).reshape(-1, 3) @ seconds_in_each)
    nullable = array.null_count and (pa.types.is_integer(kind) or pa.types.is_boolean(kind))
    if nullable or pa.types.is_date(kind):
        return pd.Series(pd.arrays.ArrowExtensionArray(array))
    return array.to_pandas()


def _without_arrow(column: Any) -> pd.Series:
    """Convert a narwhals series when PyArrow is not installed."""
    import narwhals.stable.v2 as nw

    dtype = column.dtype
    if dtype == nw.Date:
        return pd.Series(column.to_list(), dtype=object)
    if dtype == nw.Boolean and column.null_count():
        return pd.Series(column.to_list(), dtype="boolean")
    values = pd.Series(column.to_numpy(), copy=False)
    if dtype == nw.Datetime and dtype.time_zone and values.dt.tz is None:
        return values.dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    return values


def _text_to_arrow(column: Any) -> Any:
    """Convert in chunks, since Polars must copy its text into Arrow's layout."""
    import pyarrow as pa

    return pa.chunked_array(by_chunk(lambda rows: column[rows].to_arrow(), len(column)))


def from_engine(column: Any) -> pd.Series:
    """Convert a narwhals series, keeping whole numbers whole and declared orders."""
    import narwhals.stable.v2 as nw

    dtype = column.dtype
    # DuckDB sums integers into 128 bits, which NumPy and Arrow lack.
    if dtype in (nw.Int128, nw.UInt128):
        if max(abs(column.min() or 0), abs(column.max() or 0)) >= 2**63:
            return pd.Series(column.to_list(), dtype=object)
        column = column.cast(nw.Int64)
    # With nulls, the usual conversion would make floats, and round large identifiers.
    if dtype.is_integer() and column.null_count():
        values, missing = column.fill_null(0).to_numpy(), column.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(values, missing))
    if dtype == nw.Enum:
        return categorical(column.to_list(), list(dtype.categories), ordered=True)
    if dtype == nw.Categorical and column.implementation.is_polars():
        column = column.cast(nw.String)  # its order is only that of first appearance
    if not has_arrow():
        return _without_arrow(column)
    return from_arrow(
        _text_to_arrow(column) if column.dtype == nw.String else column.to_arrow()
    )


# ---- One view of data held in memory: pandas, a dict of columns, Polars or Arrow


_TOP = 12  # the rows and columns in which to look for a lost header


def as_series(values: Any, what: str) -> pd.Series:
    """Make a column of anything one-dimensional, without copying if possible.

    ``what`` names the values in a message.
    """
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        column = pd.Series(values)  # Arrow's dictionary is a categorical
        return from_arrow(column.array.__arrow_array__()).set_axis(column.index)
    if isinstance(values, pd.Series):
        return values
    if library_of(values) == "pyarrow" and hasattr(values, "null_count"):
        return from_arrow(values)
    if hasattr(values, "to_pandas"):
        import narwhals.stable.v2 as nw

        column = nw.from_native(values, series_only=True, pass_through=True)
        if isinstance(column, nw.Series):
            return from_engine(column)
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if isinstance(values, list | tuple | range) and not isinstance(
        next(iter(values), None), np.ndarray | pd.Series
    ):
        # Without object, a None would turn whole numbers into floats.
        return pd.Series(values, dtype=object if any(v is None for v in values) else None)
    if not isinstance(values, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        values = np.asarray(values, object if isinstance(values, list | tuple) else None)
    if values.ndim != 1:
        raise InputError(f"{what} must be a column, with one value for each row.")
    if isinstance(values, np.ndarray) and values.dtype.kind == "S":
        values = values.astype(object)
    elif isinstance(values, np.ndarray) and not values.dtype.isnative:
        # pandas cannot hash the big-endian numbers that some files hold.
        values = values.astype(values.dtype.newbyteorder())
    return pd.Series(values, copy=False)


@dataclass(frozen=True)
class Frame:
    """SummedColumns by name, over the selected rows.

    ``labelled`` says that ``index`` came with the data, so that a Series aligns on
    it. Otherwise it only numbers the rows, for messages. ``read`` gives a whole column from
    its name, and ``rows`` are the positions of the selected rows, or None for all. ``notes``
    gathers what is worth saying about the columns read so far.

    If `take` has narrowed the user's own selection, ``taken_from`` holds that selection and
    the places taken, since the user's arrays may have a value for each row of it.
    """

    names: list[Any]
    read: Callable[[Any], Any]
    index: pd.Index
    labelled: bool
    rows: Array | None = None
    notes: list[Note] = field(default_factory=list)
    taken_from: "tuple[Frame, Array] | None" = None

    @classmethod
    def of(cls, data: Any) -> "Frame":
        """Wrap any kind of data in memory. No column is converted until it is read."""
        if isinstance(data, pd.DataFrame):
            return cls(list(data.columns), data.__getitem__, data.index, labelled=True)
        if isinstance(data, Mapping):
            series = [v for v in data.values() if isinstance(v, pd.Series)]
            sized = (v for v in data.values() if hasattr(v, "__len__"))
            # The first Series gives the rows their labels, and the others align on it.
            index = series[0].index if series else pd.RangeIndex(len(next(sized, ())))
            return cls(list(data), data.__getitem__, index, labelled=bool(series))
        if library_of(data) == "pyarrow" and hasattr(data, "column_names"):
            index = pd.RangeIndex(len(data))
            return cls(data.column_names, lambda n: from_arrow(data[n]), index, labelled=False)
        if is_lazy(data):
            raise InputError(
                "This needs the rows in memory, and never collects a lazy frame "
                "unasked. Select the columns and collect them first."
            )
        frame = wrapped(data)

        def read(name: str) -> pd.Series:
            return from_engine(frame.get_column(name))

        return cls(list(frame.columns), read, pd.RangeIndex(len(frame)), labelled=False)

    @cached_property
    def selected(self) -> pd.Index:
        """The index labels of the selected rows."""
        return self.index if self.rows is None else self.index[self.rows]

    def column(self, name: Any) -> pd.Series:
        """Read a column over the selected rows, allowing another case in its name."""
        if not pd.api.types.is_hashable(name):
            raise InputError(f"Expected the name of a column, not a {type(name).__name__}.")
        heading = near_column(name, self.names, self.notes)
        if heading is None:
            raise self.unknown(name)
        if self.names.count(heading) > 1:
            raise repeated_column(heading)
        return self.align(self.read(heading), f"Column {show(name)}", every_row=True)

    @property
    def every_row(self) -> "Frame":
        """The same columns, over every row."""
        return replace(self, rows=None, taken_from=None)

    def take(self, places: Array) -> "Frame":
        """Keep or repeat some of the selected rows, by their places among them."""
        rows = places if self.rows is None else self.rows[places]
        if self.taken_from is None:
            return replace(self, rows=rows, taken_from=(self, places))
        selection, earlier = self.taken_from
        return replace(self, rows=rows, taken_from=(selection, earlier[places]))

    def is_for_selection(self, length: int) -> bool:
        """Tell whether so many values are one for each row of a subset that `take` narrowed."""
        if self.taken_from is None:
            return False
        return length == len(self.taken_from[0].selected) != len(self.index)

    def align_result(self, values: Any, what: str) -> pd.Series:
        """Line up values that were worked out from the selected rows.

        If a subset reorders or resamples as many rows as there are, `align` would take
        them for the whole data, and select from them again.
        """
        frame = replace(self, taken_from=None)
        if self.rows is not None and len(self.rows) == len(self.index):
            frame = replace(frame, index=self.selected, rows=None)
        return frame.align(values, what)

    def unknown(self, name: Any, hint: str = "") -> InputError:
        """Build the error for an absent column, looking for a header among the rows."""
        top = self.index[:_TOP]
        first_values = [value for i in range(top.nlevels) for value in top.get_level_values(i)]
        for other in self.names[:_TOP]:
            values = self.read(other)
            if isinstance(values, pd.Series):
                first_values += values.iloc[:_TOP].tolist()
        return unknown_column(name, self.names, first_values, hint)

    def align(self, values: Any, what: str, *, every_row: bool = False) -> pd.Series:
        """Line values up with the selected rows: a Series by index, else by order.

        They may cover the selected rows alone, unless they must be ``every_row``.
        """
        column, selected = as_series(values, what), self.selected
        if self.taken_from and not every_row and self.is_for_selection(len(column)):
            selection, places = self.taken_from
            return selection.align(values, what).iloc[places]
        by_label = self.labelled and isinstance(values, pd.Series)
        full = len(column) == len(self.index)
        if not full and (every_row or not (by_label or len(column) == len(selected))):
            raise InputError(
                f"{what} has {len(column):,} values, but the data have "
                f"{len(self.index):,} rows."
            )
        if by_label and not column.index.equals(self.index):
            if column.index.equals(selected):
                return column
            return column.iloc[self._positions(column.index, what)]
        if full and self.rows is not None:
            column = column.iloc[self.rows]
        return pd.Series(column.array, index=selected, dtype=column.dtype, copy=False)

    def _positions(self, index: pd.Index, what: str) -> Array:
        """Give each selected row's position in the ``index`` of a Series."""
        advice = "Give it the data's index, or pass .to_numpy() to match rows by order."
        if not (index.is_unique and self.index.is_unique):
            raise InputError(
                f"{what} has another index than the data, and repeated labels make "
                f"the match ambiguous. {advice}"
            )
        positions = index.get_indexer(self.selected)
        if (positions < 0).any():
            absent = listing(self.selected[positions < 0], 5)
            raise InputError(f"{what} has no value for rows {absent}. {advice}")
        return positions

    def subset(self, subset: Any) -> "Frame":
        """Select rows by a boolean mask or by index labels."""
        if subset is None:
            return self
        values = as_series(subset, "subset")
        if pd.api.types.infer_dtype(values) == "boolean":
            # A row for which the mask is missing is left out.
            mask = self.align(subset, "subset").astype("boolean")
            return replace(self, rows=np.flatnonzero(mask.to_numpy(bool, na_value=False)))
        if len(values) == len(self.index) > 2 and values.isin([0, 1]).all():
            raise InputError(
                "subset holds only 0 and 1, which would be read as row labels. For a "
                "mask, pass booleans: subset == 1."
            )
        if not self.index.is_unique:
            raise InputError(
                "The data's index repeats labels, so a subset of labels is ambiguous. "
                "Pass a boolean mask."
            )
        rows = self.index.get_indexer(values.to_numpy())
        if (rows < 0).any():
            raise InputError(
                f"subset names rows that are not in the data: "
                f"{listing(values[rows < 0], 5)}. Pass index labels or booleans."
            )
        return replace(self, rows=rows)
