"""Anniversaries of dates, which are days since 1970.

Years here begin on 1 March. A leap day is then its year's last, and in other years its
anniversary falls on 1 March.
"""

from dataclasses import dataclass

import numpy as np

from ptstats._data.values._numbers import DAYS_PER_YEAR
from ptstats._methods.core._arrays import Array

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
