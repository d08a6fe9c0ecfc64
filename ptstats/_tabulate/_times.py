"""Dates and decimal years as numbers on one time axis."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.values._keys import key_of
from ptstats._data.values._labels import plain
from ptstats._data.values._numbers import numbers, row_name
from ptstats._errors import InputError, show
from ptstats._methods.core._arrays import Array
from ptstats._tabulate._dates import Order, parse_dates

_EPOCH, _DAY = dt.datetime(1970, 1, 1), dt.timedelta(days=1)
# Times this close, in years, are the same: 1950.1 + 50 is not 2000.1 in binary.
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Zone:
    """Each time's offset from UTC in days, and its zone's offset on that 1 January."""

    offset: Array
    at_new_year: Array


@dataclass(frozen=True)
class Times:
    """Days since 1970 by the wall clock if ``dated``, and otherwise plain numbers.

    NaN is missing. ``rounding`` is the error that a narrow dtype may have left.
    """

    values: Array
    dated: bool
    rounding: float = 0.0
    zone: Zone | None = None

    def take(self, rows: Array) -> "Times":
        zone = self.zone and Zone(self.zone.offset[rows], self.zone.at_new_year[rows])
        return replace(self, values=self.values[rows], zone=zone)


def tolerance(columns: Collection[Times], year: float) -> float:
    """Give the distance within which two times, or a time and a break, are the same."""
    return max(_TOLERANCE * year, *(2 * each.rounding for each in columns))


def _moment(value: Any) -> tuple[float, float] | None:
    """Give a date's day number and its offset from UTC; None if it is not a date."""
    if value is None:
        return np.nan, np.nan
    if isinstance(value, float) and value == np.inf:  # an open last band
        return value, np.nan
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, pd.Timestamp):
        value = value.to_pydatetime(warn=False)
    if isinstance(value, dt.datetime):
        offset = value.utcoffset()
        day = (value.replace(tzinfo=None) - _EPOCH) / _DAY
        return day, np.nan if offset is None else offset / _DAY
    return ((value - _EPOCH.date()) / _DAY, np.nan) if isinstance(value, dt.date) else None


def _moments(labels: pd.Index, order: Order | None) -> tuple[Array, Array, Array]:
    """Give days since 1970, offsets from UTC, and a mark on each label that is no date.

    The labels may mix text with date objects.
    """
    if labels.inferred_type == "string":
        return parse_dates(labels.to_numpy(object).tolist(), order)
    values = [plain(label) for label in labels]
    days, offsets, bad = parse_dates(
        [text if isinstance(text, str) else "" for text in values], order
    )
    for place, value in enumerate(values):
        if not isinstance(value, str):
            moment = _moment(value)
            bad[place] = moment is None
            days[place], offsets[place] = moment or (np.nan, np.nan)
    return days, offsets, bad


def _from_labels(name: str, column: pd.Series, order: Order | None) -> Times:
    """Convert each distinct date once."""
    key = key_of(name, column)
    days, offsets, bad = _moments(key.labels, order)
    bad = np.append(bad, [False])[key.places]
    if bad.any():
        row = int(bad.argmax())
        raise InputError(
            f"{show(name)} has {show(column.iloc[row])} in {row_name(column, row)}, which "
            "is not a valid date, or is ambiguous. Convert the column first, as with "
            'pd.to_datetime(column, format="%d/%m/%Y").'
        )
    # A missing value has the place -1, and so takes this last entry.
    days, offsets = np.append(days, np.nan), np.append(offsets, np.nan)
    zone = None
    if not np.isnan(offsets).all():
        zone = Zone(offsets[key.places], offsets[key.places])
    return Times(days[key.places], dated=True, zone=zone)


def _days(column: pd.Series) -> Array:
    # Subtracting the epoch in the column's own unit cannot overflow.
    return (column.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "D")


def _zoned(column: pd.Series) -> Times:
    """Read a column that has a time zone, by its wall clock."""
    wall = column.dt.tz_localize(None)
    offset = (wall - column.dt.tz_convert(None)).to_numpy() / np.timedelta64(1, "D")
    codes, years = pd.factorize(wall.dt.year)
    # Noon, since a change of the clocks can skip or repeat midnight.
    noons = (pd.Timestamp(int(year), 1, 1, 12).tz_localize(column.dt.tz) for year in years)
    at_new_year = np.array([*(noon.utcoffset() / _DAY for noon in noons), np.nan])
    return Times(_days(wall), dated=True, zone=Zone(offset, at_new_year[codes]))


def _without_arrow_dtype(column: pd.Series) -> pd.Series:
    if not (isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "M"):
        return column
    converted = column.array.__arrow_array__().to_pandas(date_as_object=False)
    return converted.set_axis(column.index)


def times(name: str, column: pd.Series, order: Order | None = None) -> Times:
    """Read a column of times. ``order`` is that of its text dates, if known already."""
    column = _without_arrow_dtype(column)
    dtype = column.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _zoned(column)
    if dtype.kind == "M":
        return Times(_days(column), dated=True)
    # In a column of objects, the first value decides between dates and numbers.
    present = column.dropna() if dtype.kind not in "iuf" else column[:0]
    sample = next((v for v in map(plain, present) if v is not None), None)
    if isinstance(sample, str | dt.date | np.datetime64):
        return _from_labels(name, column, order)
    return plain_numbers(name, column)


def plain_numbers(name: str, column: pd.Series) -> Times:
    """Read a column of numbers, and the rounding error of its dtype if that is narrow."""
    dtype, values = column.dtype, numbers(name, column).astype(float, copy=False)
    rounding = 0.0
    if dtype.kind == "f" and dtype.itemsize < 8:
        largest = np.abs(values).max(initial=0, where=np.isfinite(values))
        rounding = float(np.spacing(np.array(largest, f"f{dtype.itemsize}")))
    return Times(values, dated=False, rounding=rounding)


def on_one_clock(columns: dict[str, Times], entry: str, exit: str) -> dict[str, Times]:
    """Move zoned times to the clock of the entry, so that they differ by elapsed time.

    That clock keeps its offset of 1 January all year, so calendar years begin on time.
    A time without a zone is taken to be in the entry's.
    """
    home = columns[entry].zone
    if home is None or columns[exit].zone is None:
        return columns
    moved = {}
    for name, column in columns.items():
        offset = home.offset if column.zone is None else column.zone.offset
        shift = np.nan_to_num(home.at_new_year - offset)
        moved[name] = replace(column, values=column.values + shift)
    return moved
