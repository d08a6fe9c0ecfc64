"""SummedColumns of counts, time and weights as validated numbers."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.values._labels import XPT_ZERO, plain, reads_as_number
from ptstats._errors import InputError, show
from ptstats._methods.core._arrays import Array

DAYS_PER_YEAR = 365.25
SECONDS_PER_DAY = 86_400
# The name of an index that does not number the data's rows, as in a lazy frame's sample.
UNNUMBERED = "unnumbered rows"
_TEXT = {"string", "bytes"}
_NUMERIC = {"integer", "floating", "mixed-integer-float", "boolean", "empty"}


def _inferred(column: pd.Series) -> str:
    """Name what a column holds, as pandas does, looking through a categorical."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return str(pd.api.types.infer_dtype(column.dtype.categories))
    return str(pd.api.types.infer_dtype(column))


def is_text(column: pd.Series) -> bool:
    return _inferred(column) in _TEXT


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether a column is numeric, and neither yes/no nor a categorical."""
    is_number = _inferred(column) in {"integer", "floating", "mixed-integer-float", "decimal"}
    return is_number and not isinstance(column.dtype, pd.CategoricalDtype)


def is_duration(column: pd.Series) -> bool:
    return column.dtype.kind == "m" or _inferred(column) in {"timedelta", "timedelta64"}


def _seconds(value: Any) -> float:
    """Give a duration of NumPy's, pandas' or Python's in seconds; NaN if it is missing."""
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    return np.nan if pd.isna(value) else value.total_seconds()


def in_years(column: pd.Series) -> pd.Series:
    """Convert a column of durations to years.

    They are divided in their own unit, since casting to a finer one could wrap round.
    """
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.astype(f"timedelta64[{column.dtype.pyarrow_dtype.unit}]")
    if column.dtype.kind == "m":
        days = column.to_numpy() / np.timedelta64(1, "D")
    else:
        days = np.array([_seconds(value) for value in column], float) / SECONDS_PER_DAY
    return pd.Series(days / DAYS_PER_YEAR, column.index)


def row_name(column: pd.Series, position: Any) -> str:
    """Name a row for a message: by its index label, if the index numbers the data's rows."""
    if column.index.name == UNNUMBERED:
        return "a row"
    return f"row {show(column.index[position])}"


def not_a_number(name: str, row: str, value: Any) -> InputError:
    """Build the error for a ``value`` in the column ``name``. ``row`` is from `row_name`."""
    kind, advice = type(value).__name__, "Check that this is the column you meant."
    if isinstance(value, str):
        kind = "text"
        advice = (
            "Convert the column first, with pd.to_numeric or the thousands=, decimal= "
            "and na_values= options of pd.read_csv."
        )
    return InputError(
        f"{show(name)} must hold numbers, but {row} has the {kind} {show(value)}. {advice}"
    )


def _from_objects(name: str, column: pd.Series) -> Array:
    """Convert values one by one. Text is refused: '1.234' has two readings."""
    raw = column.astype(object).where(column.notna(), None).tolist()
    values = [
        # pandas.read_sas can leave digits as bytes, which have only one reading.
        float(value) if isinstance(value, bytes) and value.strip().isdigit() else value
        for value in raw
    ]
    values = [np.nan if value is None else value for value in map(plain, values)]
    bad = [i for i, value in enumerate(values) if not isinstance(value, Real | np.bool_)]
    bad = [i for i in bad if not (isinstance(raw[i], bytes) and reads_as_number(raw[i]))]
    if bad:
        # The least, and not the first, so that every engine names the same value.
        row = min(bad, key=lambda i: (reads_as_number(values[i]), str(values[i])))
        raise not_a_number(name, row_name(column, row), values[row])
    return np.array(values, float)


def true_zeros(values: Array) -> Array:
    """Put back the zeros that `pandas.read_sas` made into a tiny number."""
    if values.dtype != np.float64:
        return values
    tiny = values == XPT_ZERO
    return np.where(tiny, 0.0, values) if tiny.any() else values


def numbers(name: str, column: pd.Series) -> Array:
    """Give a column's numbers, with NaN for missing. NumPy dtypes are not copied."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufb":
        return true_zeros(column.to_numpy())
    if _inferred(column) in _NUMERIC:
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        return true_zeros(column.to_numpy(float, na_value=np.nan))
    return _from_objects(name, column)


def out_of_range(name: str, value: float, row: str = "a row") -> InputError:
    """Build the error for a count, a time or a weight that is negative or infinite."""
    return InputError(
        f"{show(name)} has the value {value:g} in {row}. Counts, time and weights must be "
        "finite and not negative; if it is a code for missing, replace it with NaN."
    )


def amounts(name: str, column: pd.Series) -> Array:
    """Give counts, time or weights, refusing any that is negative or infinite."""
    values = numbers(name, column)
    # fmin and fmax skip NaN, which is a missing value and no error.
    if len(values) and (np.fmin.reduce(values) < 0 or np.fmax.reduce(values) == np.inf):
        row = int(np.argmax((values < 0) | (values == np.inf)))
        raise out_of_range(name, values[row], row_name(column, row))
    return values
