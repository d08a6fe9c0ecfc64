"""One view of data held in memory: pandas, a dict of columns, Polars or Arrow."""

import importlib.util
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import InputError, listing, show, unknown
from ptstats.methods._arrays import Array


def engine_frame(data: Any) -> Any:
    """Wrap another engine's frame with narwhals; None for pandas or a dict."""
    if isinstance(data, pd.DataFrame | Mapping):
        return None
    import narwhals as nw

    frame = nw.from_native(data, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise InputError(
            f"data is a {type(data).__name__}. It must be a data frame (pandas, Polars,"
            " PyArrow, DuckDB or Spark) or a dict of columns."
        )
    return frame


def is_lazy(frame: Any) -> bool:
    """Tell whether the result of `engine_frame` has rows that we must not collect."""
    return hasattr(frame, "collect")


def has_arrow() -> bool:
    return importlib.util.find_spec("pyarrow") is not None


def _from_arrow(array: Any) -> pd.Series:
    import pyarrow as pa

    kind = array.type
    if pa.types.is_dictionary(kind):  # older PyArrow cannot convert unsigned codes
        array = array.cast(pa.dictionary(pa.int32(), kind.value_type, kind.ordered))
    return array.to_pandas(date_as_object=False)


def from_engine(column: Any) -> pd.Series:
    """Convert a narwhals series, keeping whole numbers whole and declared orders."""
    import narwhals as nw

    dtype = column.dtype
    if dtype.is_integer() and column.null_count():
        values, missing = column.fill_null(0).to_numpy(), column.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(values, missing))
    if dtype == nw.Enum:
        values = pd.Categorical(column.to_list(), list(dtype.categories), ordered=True)
        return pd.Series(values)
    if dtype == nw.Categorical and column.implementation.is_polars():
        column = column.cast(nw.String)  # its order is only that of first appearance
    if has_arrow():
        return _from_arrow(column.to_arrow())
    return pd.Series(column.to_numpy(), copy=False)


def as_series(values: Any, what: str) -> pd.Series:
    """Make a column of anything one-dimensional, without copying if possible."""
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        column = pd.Series(values)  # Arrow's dictionary is a categorical
        return _from_arrow(column.array.__arrow_array__()).set_axis(column.index)
    if isinstance(values, pd.Series):
        return values
    if hasattr(values, "to_pandas"):
        import narwhals as nw

        column = nw.from_native(values, series_only=True, pass_through=True)
        if isinstance(column, nw.Series):
            return from_engine(column)
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if isinstance(values, list | tuple | range) and not isinstance(
        next(iter(values), None), np.ndarray | pd.Series
    ):
        return pd.Series(values, dtype=object if any(v is None for v in values) else None)
    if not isinstance(values, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        values = np.asarray(values, object if isinstance(values, list | tuple) else None)
    if values.ndim != 1:
        raise InputError(f"{what} must be a column, with one value for each row.")
    if isinstance(values, np.ndarray) and values.dtype.kind == "S":
        values = values.astype(object)
    elif isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder())
    return pd.Series(values, copy=False)


@dataclass(frozen=True)
class Frame:
    """Columns by name, over the selected rows.

    ``labelled`` says that ``index`` came with the data, so that a Series aligns on
    it. Otherwise it only numbers the rows, for messages.
    """

    names: list[Any]
    read: Callable[[Any], Any]
    index: pd.Index
    labelled: bool
    rows: Array | None = None

    @classmethod
    def of(cls, data: Any) -> "Frame":
        if isinstance(data, pd.DataFrame):
            return cls(list(data.columns), data.__getitem__, data.index, True)
        if isinstance(data, Mapping):
            series = [v for v in data.values() if isinstance(v, pd.Series)]
            sized = (v for v in data.values() if hasattr(v, "__len__"))
            index = series[0].index if series else pd.RangeIndex(len(next(sized, ())))
            return cls(list(data), data.__getitem__, index, bool(series))
        frame = engine_frame(data)
        if is_lazy(frame):
            raise InputError(
                "This needs the rows in memory, and never collects a lazy frame "
                "unasked. Select the columns and collect them first."
            )

        def read(name: str) -> pd.Series:
            return from_engine(frame.get_column(name))

        return cls(list(frame.columns), read, pd.RangeIndex(len(frame)), False)

    @cached_property
    def selected(self) -> pd.Index:
        return self.index if self.rows is None else self.index[self.rows]

    def column(self, name: Any) -> pd.Series:
        if not pd.api.types.is_hashable(name):
            raise InputError(f"Expected the name of a column, not a {type(name).__name__}.")
        if name not in self.names:
            raise unknown("column", name, self.names)
        if self.names.count(name) > 1:
            raise InputError(f"Two columns are named {show(name)}. Rename one.")
        return self.align(self.read(name), f"Column {show(name)}", whole=True)

    def align(self, values: Any, what: str, whole: bool = False) -> pd.Series:
        """Line values up with the selected rows: a Series by index, else by order.

        They may cover the selected rows alone, unless they must be ``whole``.
        """
        column, selected = as_series(values, what), self.selected
        by_label = self.labelled and isinstance(values, pd.Series)
        full = len(column) == len(self.index)
        if not full and (whole or not (by_label or len(column) == len(selected))):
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
