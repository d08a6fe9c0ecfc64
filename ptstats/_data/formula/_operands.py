"""Columns made fit for a formula's expressions, whatever their dtype or engine."""

import contextlib
import datetime as dt
from collections.abc import Collection
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.values._keys import cleaned, key_of
from ptstats._data.values._labels import canonical, decode
from ptstats._data.values._numbers import numbers
from ptstats._methods.core._arrays import Array


def kind_of(values: Any) -> str:
    """Say what a column holds, as pandas does: "string", "decimal", "date" and so on."""
    return str(pd.api.types.infer_dtype(values)) if isinstance(values, pd.Series) else ""


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind in "OU" and kind_of(column) not in ("decimal", "date", "boolean")


def missing_rows(column: pd.Series) -> Array:
    """Mark a column's missing values, which include blank text."""
    if column.dtype.kind in "OU":
        return cleaned(key_of(str(column.name), column)).codes < 0
    if column.dtype.kind == "f":  # Arrow keeps NaN apart from null
        return np.isnan(numbers(str(column.name), column))
    return column.isna().to_numpy()


def _respelt(column: pd.Series, constants: Collection[str]) -> pd.Series:
    """Spell equivalent text one way: as the expression does, if it names that text."""
    labels = key_of(str(column.name), column).labels
    text = [label for label in labels.tolist() if isinstance(label, str)]
    if all(x.isascii() and x == x.strip() for x in [*text, *constants]):
        return column
    spelling = {
        canonical(label): label for label in [*sorted(map(str.strip, text)), *constants]
    }
    changes = {label: spelling[canonical(label)] for label in text}
    if all(old == new for old, new in changes.items()):
        return column
    return column.astype(object).map(lambda label: changes.get(label, label))


def operand(column: pd.Series, constants: Collection[str], *, sees_gaps: bool) -> pd.Series:
    """Give a column a dtype that NumPy and comparisons treat as its owner expects.

    Small integers would wrap round, NA has no truth value, and bytes equal no text.
    ``constants`` are the strings written in the expression. ``sees_gaps`` says that it deals
    with missing values itself.
    """
    dtype, kind = column.dtype, kind_of(column)
    if dtype.kind == "f" or (dtype.kind in "iu" and column.hasnans):
        values = numbers(str(column.name), column)
        # Widened, a single-precision 5.7 would be less than 5.7.
        if dtype.kind == "f" and dtype.itemsize == 4:
            values = values.astype(np.float32, copy=False)
        return pd.Series(values, column.index, copy=False)
    if dtype.kind == "i" or (
        dtype.kind == "u" and int(column.to_numpy().max(initial=0)) < 2**63
    ):
        return column.astype(np.int64)
    if kind == "boolean":
        column = column.astype("boolean")
        # The result is masked afterwards, so a gap may take either value here.
        return column if sees_gaps else column.fillna(value=False).astype(bool)
    if not _is_text(column):
        return column
    is_loose_category = isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered
    if kind == "bytes":
        column = column.map(decode)
    elif kind == "string" and getattr(dtype, "na_value", None) is pd.NA:
        column = column.astype(object).where(column.notna(), None)
    elif sees_gaps and is_loose_category:  # which fillna could give no new label
        column = column.astype(object)
    if sees_gaps:
        column = column.mask(missing_rows(column))
    return _respelt(column, constants)


def as_objects(column: pd.Series) -> pd.Series:
    """Hold decimals or dates as Python does. Gaps, masked later, take any valid value."""
    column = column.astype(object)
    return column.where(column.notna(), next(iter(column.dropna()), None))


def as_numpy(column: pd.Series) -> pd.Series:
    """Hold decimals as floats, or dates as datetime64."""
    if kind_of(column) == "date":
        return column.astype("datetime64[s]")
    return pd.Series(numbers(str(column.name), column), column.index)


def beside_objects(value: Any, other: Any) -> Any:
    """Make a number or a time comparable with ``other``, a column of decimals or dates."""
    kind = kind_of(other)
    if kind == "decimal" and isinstance(value, float):
        # By way of text, 5.7 becomes exactly the decimal 5.7.
        return Decimal(str(value))
    if kind == "date" and isinstance(value, str | dt.datetime | np.datetime64):
        with contextlib.suppress(ValueError):  # other text equals no date
            time = pd.Timestamp(value)
            return time.date() if time == time.normalize() else time
    return value


def beside_numpy(value: Any, other: Any) -> Any:
    """Make a decimal or a date comparable with ``other``, a column of floats or datetime64."""
    if isinstance(value, Decimal):
        return float(value)
    is_times = isinstance(other, pd.Series) and other.dtype.kind == "M"
    return pd.Timestamp(value) if is_times and type(value) is dt.date else value
