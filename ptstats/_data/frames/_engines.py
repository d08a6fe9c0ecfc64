"""Other engines' frames and columns, as the pandas columns that they stand for."""

import importlib.util
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.values._keys import UNSTATED_ORDER
from ptstats._data.values._numbers import DAYS_PER_YEAR, SECONDS_PER_DAY
from ptstats._errors import InputError
from ptstats._threads import by_chunk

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
