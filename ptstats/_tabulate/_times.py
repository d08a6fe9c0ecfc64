"""Dates, decimal years and the breaks of time scales, as numbers on one time axis."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.frames._columns import as_series
from ptstats._data.values._keys import key_of
from ptstats._data.values._labels import plain
from ptstats._data.values._numbers import DAYS_PER_YEAR, SECONDS_PER_DAY, numbers, row_name
from ptstats._errors import InputError, listing, show
from ptstats._limits import BREAKS
from ptstats._methods.core._arrays import Array
from ptstats._tabulate._dates import Order, parse_dates

# ---- Anniversaries of dates, which are days since 1970
#
# Years here begin on 1 March. A leap day is then its year's last, and in other years its
# anniversary falls on 1 March.


_DAYS_TO_1970 = 719_468  # from 1 March of the year 0


def _first_of_march(year: Array) -> Array:
    """Give the day number on which each year begins, by the Gregorian rule of leap years."""
    return 365 * year + year // 4 - year // 100 + year // 400 - _DAYS_TO_1970


@dataclass(frozen=True)
class Anniversaries:
    """Each date's year, and its day in that year. An infinite date has no anniversary."""

    year: Array
    day: Array

    @classmethod
    def of(cls, dates: Array) -> "Anniversaries":
        days = np.where(np.isfinite(dates), dates, 0).astype(np.int64)
        months = days.astype("datetime64[D]").astype("datetime64[M]")
        year = 1970 + (months.astype(np.int64) - 2) // 12
        return cls(year, dates - _first_of_march(year))

    def after(self, years: Array) -> Array:
        """Give the first day on which each date is so many ``years`` old.

        ``years`` may be shorter than the dates, and is then for the first of them. A fraction
        of a year counts as that share of 365.25 days, rounded up.
        """
        count, is_finite = len(years), np.isfinite(years)
        finite = np.where(is_finite, years, 0.0)
        whole = np.floor(finite)
        dates = _first_of_march(self.year[:count] + whole.astype(np.int64)) + self.day[:count]
        return np.where(
            is_finite, dates + np.ceil((finite - whole) * DAYS_PER_YEAR - 1e-6), years
        )


# ---- Dates and decimal years as numbers on one time axis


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


# ---- The breaks of a time scale, and where they fall on the records' own axis


@dataclass(frozen=True)
class TimeAxis:
    """What the records' times are: days since 1970 if ``dated``, and otherwise plain numbers.

    ``year`` is the length of a year in their unit. With ``calendar``, whole days are counted.
    """

    dated: bool
    year: float
    calendar: bool

    @property
    def has_anniversaries(self) -> bool:
        return self.dated and self.calendar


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


def whole_if_possible(values: Array) -> pd.Index:
    """Make labels of some floats: integers if all are whole, so that 40.0 prints as 40."""
    is_whole = np.isfinite(values).all() and (values % 1 == 0).all()
    return pd.Index(values.astype(np.int64) if is_whole else values)


@dataclass(frozen=True)
class Breaks:
    """Increasing breaks: in years, or in days since 1970 if they were ``dated``."""

    name: str
    values: Array
    dated: bool = False

    @classmethod
    def of(cls, name: str, given: Any) -> "Breaks":
        """Check the breaks that a user gave for the scale ``name``."""
        if isinstance(given, range):  # which may be too long to list
            BREAKS.check(len(given))
        if np.ndim(given) != 1:
            raise InputError(f"{name} needs a list of breaks, such as range(40, 90, 5).")
        BREAKS.check(len(given))
        column = as_series(given, name)
        edges = times(name, column)
        if len(column) < 2 or not (edges.values[1:] > edges.values[:-1]).all():
            raise InputError(
                f"{name} needs two or more breaks in increasing order, but has "
                f"{listing(column)}. End with np.inf for an open last band."
            )
        return cls(name, edges.values, edges.dated)

    @property
    def labels(self) -> pd.Index:
        """The lower edge of each band."""
        if not self.dated:
            return whole_if_possible(self.values[:-1])
        seconds = np.round(self.values[:-1] * SECONDS_PER_DAY)
        return pd.Index(seconds.astype(np.int64).astype("datetime64[s]"))

    def on(self, axis: TimeAxis) -> Array:
        """Give the breaks in the unit of the records' times.

        Those of a clock that turns on anniversaries stay in years, since each person's differ
        in days.
        """
        is_period = self.name == "period" and axis.dated
        if self.dated and not is_period:
            raise InputError(
                f"{self.name} has dates, which suit only the period of dated records. Give "
                "these breaks in years."
            )
        if axis.has_anniversaries and not is_period:
            return self.values
        if is_period:
            edges = self.values if self.dated else _start_of(self.values)
        else:
            edges = self.values * axis.year
        # With a calendar, a band begins on the first whole day that is inside it.
        return np.ceil(edges - 1e-6) if axis.calendar else edges
