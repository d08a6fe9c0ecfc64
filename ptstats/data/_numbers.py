"""Columns of counts, time and weights as validated numbers."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import InputError, show
from ptstats.data._keys import plain
from ptstats.methods._arrays import Array

DAYS_PER_YEAR = 365.25
SECONDS_PER_DAY = 86_400
_TEXT = {"string", "bytes"}
_NUMERIC = {"integer", "floating", "mixed-integer-float", "boolean", "empty"}


def _inferred(column: pd.Series) -> str:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return str(pd.api.types.infer_dtype(column.dtype.categories))
    return str(pd.api.types.infer_dtype(column))


def is_text(column: pd.Series) -> bool:
    return _inferred(column) in _TEXT


def is_duration(column: pd.Series) -> bool:
    return column.dtype.kind == "m" or _inferred(column) in {"timedelta", "timedelta64"}


def in_years(column: pd.Series) -> pd.Series:
    days = pd.to_timedelta(column) / pd.Timedelta(days=1)
    return days / DAYS_PER_YEAR


def _reads_as_number(text: Any) -> bool:
    try:
        float(text)
    except (TypeError, ValueError):
        return False
    return True


def _from_objects(name: str, column: pd.Series) -> Array:
    """Convert values one by one. Text is refused: '1.234' has two readings."""
    raw = column.astype(object).where(column.notna(), None).tolist()
    values = [
        float(value) if isinstance(value, bytes) and value.strip().isdigit() else value
        for value in raw
    ]
    values = [np.nan if value is None else value for value in map(plain, values)]
    bad = [i for i, value in enumerate(values) if not isinstance(value, Real | np.bool_)]
    bad = [i for i in bad if not (isinstance(raw[i], bytes) and _reads_as_number(raw[i]))]
    if bad:
        row = next((i for i in bad if not _reads_as_number(values[i])), bad[0])
        kind, advice = type(values[row]).__name__, "Check that this is the column you meant."
        if isinstance(values[row], str):
            kind = "text"
            advice = (
                "Convert the column first, with pd.to_numeric or the thousands= and "
                "decimal= options of pd.read_csv."
            )
        raise InputError(
            f"{show(name)} must hold numbers, but row {show(column.index[row])} has the "
            f"{kind} {show(values[row])}. {advice}"
        )
    return np.array(values, float)


def numbers(name: str, column: pd.Series) -> Array:
    """Give a column's numbers, with NaN for missing. NumPy dtypes are not copied."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufb":
        return column.to_numpy()
    if _inferred(column) in _NUMERIC:
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        return column.to_numpy(float, na_value=np.nan)
    return _from_objects(name, column)


def out_of_range(name: str, value: float, place: str = "") -> InputError:
    return InputError(
        f"{show(name)} has the value {value:g}{place}. Counts, time and weights must be "
        "finite and not negative; if it is a code for missing, replace it with NaN."
    )


def amounts(name: str, column: pd.Series) -> Array:
    """Give counts, time or weights, refusing any that is negative or infinite."""
    values = numbers(name, column)
    if len(values) and (np.fmin.reduce(values) < 0 or np.fmax.reduce(values) == np.inf):
        row = int(np.argmax((values < 0) | (values == np.inf)))
        raise out_of_range(name, values[row], f" in row {show(column.index[row])}")
    return values
