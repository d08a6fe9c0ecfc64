"""Dates and decimal years as numbers on one time axis."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptstats._errors import InputError, listing, show
from ptstats.data._frames import as_series
from ptstats.data._keys import key_of, plain
from ptstats.data._numbers import DAYS_PER_YEAR, numbers
from ptstats.methods._arrays import Array

_EPOCH, _DAY = dt.datetime(1970, 1, 1), dt.timedelta(days=1)
_ISO = re.compile(r"\d{4}-\d{2}-\d{2}([T ].+)?")


@dataclass(frozen=True)
class Times:
    """Days since 1970 if ``dated``, and otherwise decimal years. NaN is missing."""

    values: Array
    dated: bool

    @property
    def year(self) -> float:
        """The length of a year on this axis."""
        return DAYS_PER_YEAR if self.dated else 1.0


def _day(value: Any) -> float | None:
    """Give a date's day number, by its own wall clock; None if it is not a date."""
    value = plain(value)
    if value is None:
        return np.nan
    if isinstance(value, float) and value == np.inf:  # an open last band
        return value
    if isinstance(value, str) and _ISO.fullmatch(value.strip()):
        try:
            value = dt.datetime.fromisoformat(value.strip())
        except ValueError:
            return None
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, pd.Timestamp):
        value = value.to_pydatetime(warn=False)
    if isinstance(value, dt.datetime):
        return (value.replace(tzinfo=None) - _EPOCH) / _DAY
    return (value - _EPOCH.date()) / _DAY if isinstance(value, dt.date) else None


def _from_labels(name: str, column: pd.Series) -> Array:
    """Convert each distinct date once."""
    key = key_of(name, column)
    days = [_day(label) for label in key.labels]
    bad = np.array([day is None for day in days] + [False])[key.places]
    if bad.any():
        row = int(bad.argmax())
        raise InputError(
            f"{show(name)} has {show(column.iloc[row])} in row {show(column.index[row])}"
            ", which is not a valid ISO date (2020-04-03). Other forms are ambiguous: "
            'convert them first, as with pd.to_datetime(column, format="%d/%m/%Y").'
        )
    return np.array([*days, np.nan], float)[key.places]


def times(name: str, column: pd.Series) -> Times:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        # Subtracting the epoch in the column's own unit cannot overflow.
        days = (column.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "D")
        return Times(days, True)
    present = column.dropna() if column.dtype.kind not in "iuf" else column[:0]
    sample = next((v for v in map(plain, present) if v is not None), None)
    if isinstance(sample, str | dt.date | np.datetime64):
        return Times(_from_labels(name, column), True)
    return Times(numbers(name, column).astype(float, copy=False), False)


def _start_of(years: Array) -> Array:
    """Give the day on which each calendar year, or a fraction of it, has begun."""
    finite = np.where(np.isfinite(years), years, 0)
    whole = np.floor(finite).astype(np.int64)
    first, following = (
        (year - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(float)
        for year in (whole, whole + 1)
    )
    days = first + (finite - whole) * (following - first)
    return np.where(np.isfinite(years), days, years)


def breaks(name: str, given: Any, axis: Times) -> tuple[Array, pd.Index]:
    """Place a scale's breaks on the records' axis, and label each band."""
    if np.ndim(given) != 1:
        raise InputError(f"{name}= must be a list of breaks, such as range(40, 90, 5).")
    column = as_series(given, name)
    edges = times(name, column)
    if len(column) < 2 or not (edges.values[1:] > edges.values[:-1]).all():
        raise InputError(
            f"{name}= needs two or more breaks in increasing order, but has "
            f"{listing(column)}. End with np.inf for an open last band."
        )
    if edges.dated and not (name == "period" and axis.dated):
        raise InputError(
            f"{name}= has dates, which suit only the period of dated records. Give "
            "these breaks in years."
        )
    if edges.dated:
        seconds = np.round(edges.values[:-1] * _DAY.total_seconds())
        return edges.values, pd.Index(seconds.astype(np.int64).astype("datetime64[s]"))
    labels = pd.Index(edges.values[:-1])
    if np.isfinite(labels).all() and (labels % 1 == 0).all():
        labels = labels.astype(np.int64)
    if name == "period" and axis.dated:
        return _start_of(edges.values), labels
    return edges.values * axis.year, labels
