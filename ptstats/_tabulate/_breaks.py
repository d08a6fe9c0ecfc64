"""The breaks of a time scale, and where they fall on the records' own axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.frames._columns import as_series
from ptstats._data.values._numbers import SECONDS_PER_DAY
from ptstats._errors import InputError, listing
from ptstats._limits import BREAKS
from ptstats._methods.core._arrays import Array
from ptstats._tabulate._times import times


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
