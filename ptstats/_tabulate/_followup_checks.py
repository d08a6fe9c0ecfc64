"""Refusals of follow-up records that have two readings, and counts of faulty rows."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from ptstats._data.values._numbers import DAYS_PER_YEAR
from ptstats._data.values._readings import literal, refuse_censoring
from ptstats._errors import InputError, counted, show
from ptstats._methods.core._arrays import Array
from ptstats._tabulate._plan import Timing
from ptstats._tabulate._times import Breaks

# ---- The rows that have some fault, counted over any number of batches


_MOST_NAMED = 10


@dataclass(frozen=True)
class Rows:
    """A number of rows, and the first few: each as its place in the data, and its name."""

    count: int
    first: list[tuple[int, str]]

    @classmethod
    def where(cls, faulty: Array, places: Array, name: Callable[[int], str]) -> "Rows":
        """Count the rows marked ``faulty``. ``places`` has each row's place in all the data."""
        rows = np.flatnonzero(faulty)
        first = rows[np.argsort(places[rows])[:_MOST_NAMED]]
        return cls(len(rows), [(int(places[row]), name(row)) for row in first])

    def __add__(self, other: "Rows") -> "Rows":
        return Rows(self.count + other.count, sorted(self.first + other.first)[:_MOST_NAMED])

    def __str__(self) -> str:
        more = self.count - len(self.first)
        names = ", ".join(name for _, name in self.first)
        return f"{counted(self.count, 'row')}: {names}" + (
            f" and {more:,} more" if more else ""
        )


# ---- Refusals of follow-up records that have two readings


LONGEST_LIFE, LONGEST_FOLLOW_UP = 125, 110
AGES_DISAGREE = "The age at entry is over a year short of what the person's other records imply"
# Between a life's length and these, or beyond them, a number is no age and no year.
_EARLIEST_YEAR, _LATEST_YEAR = 1000, 2200
_DECISIVE = 9.0  # in logarithms: a chance of about one in 10,000


def impossible_numbers(start: Array, exit: Array) -> Array:
    """Mark the records with a time, in years, that is no calendar year, age or duration."""
    # Usually all are calendar years, and then one comparison is enough.
    if np.fmin.reduce(start, initial=np.inf) >= _EARLIEST_YEAR:
        return exit > _LATEST_YEAR
    years = np.array([start, exit])
    is_no_age = np.abs(years) > LONGEST_LIFE
    return (is_no_age & ((years < _EARLIEST_YEAR) | (years > _LATEST_YEAR))).any(0)


def in_the_future(exit: Array, *, dated: bool) -> Array:
    """Mark the exits, as days since 1970 or as calendar years, that have not yet come."""
    today = np.datetime64("today").astype(int)
    # The two days allow for time zones, and the year for a time that is rounded up.
    return exit > (today + 2 if dated else 1971 + today / DAYS_PER_YEAR)


def refuse_unlikely_times(
    faults: dict[str, Rows],
    timing: Timing,
    stated: Collection[str],
    entry_age: str | None = None,
) -> None:
    """Refuse the first of the faults in times, since one cause often gives them all.

    The ``stated`` columns are taken as they stand.
    """
    fault = max(faults.keys() - {AGES_DISAGREE}, default=None)
    if fault and timing.exit not in stated:
        raise InputError(
            f'{fault} in {faults[fault]}. If the numbers are days, pass unit="days"; for '
            'Excel\'s serial dates, use pd.to_datetime(column, unit="D", origin="1899-12-30"). '
            "If a date such as 9999-12-31 stands for 'still followed' or 'unknown', put "
            "the true "
            "one in its place."
            + " entry_age= is always read as years." * (entry_age is not None)
            + f" If the times are meant as they stand, pass exit={literal(timing.exit)!r}."
        )
    if AGES_DISAGREE in faults and entry_age is not None and entry_age not in stated:
        raise InputError(
            f"{AGES_DISAGREE} in {faults[AGES_DISAGREE]}. If {show(entry_age)} is the "
            "age at the "
            "person's first entry, add the years since then. If it is the age at each record's "
            f"own, pass entry_age={literal(entry_age)!r}."
        )


def blank_exits(name: str, rows: float) -> InputError:
    """Build the error for records that begin, have no event, and never end."""
    return InputError(
        f"{show(name)} is blank in {counted(rows, 'row')}. If those people are still followed, "
        "fill in the time at which the study ended, as with fillna. If their time is unknown, "
        f"leave them out, as with dropna(subset={name!r})."
    )


def refuse_misread_events(name: str, other_value: float) -> None:
    """Refuse a column of events. ``other_value`` is its greatest value but 0 and 1, or NaN."""
    refuse_censoring(name, f"data[{name!r}] == 0 in event=", f"{literal(name)!r} there")
    if not np.isnan(other_value):
        raise InputError(
            f"{show(name)} has values other than 0 and 1, up to {other_value:g}. If they are "
            f"status codes, say which is the event, as in event=data[{name!r}] == "
            f"{other_value:g}. If they count events, pass event={literal(name)!r}."
        )


def recurring_events(id: str, name: str, people: int) -> InputError:
    """Build the error for so many ``people`` with several events in the column ``name``."""
    return InputError(
        f"{counted(people, 'person has', 'people have')} more than one event in "
        f"{show(name)}. If "
        "it can happen only once, flag only the person's last spell. If it can recur, add "
        f"{show(id)} to by=, and pass cluster={show(id)} to the model. To take the events as "
        f"independent, pass event={literal(name)!r}."
    )


def refuse_breaks_in_days(breaks: Breaks, latest_band: int) -> None:
    """Refuse the breaks of a clock if nobody reaches the first one after its start.

    ``latest_band`` is the last band that anybody is in, numbered from 0.
    """
    inner = breaks.values[1:-1]
    ahead = inner[inner > 0]
    if len(ahead) and latest_band >= 0 and breaks.values[latest_band + 1] <= ahead[0]:
        raise InputError(
            f"The breaks of {show(breaks.name)} are in years, and nobody reaches "
            f"{ahead[0]:g}. If "
            "they are days, divide them by 365.25. If they are years, leave out those after "
            f"{ahead[0]:g}."
        )


def refuse_decided_by_event(name: str, rows: Array, with_event: Array) -> None:
    """Refuse a column, such as the cause of death, that is known only from the event.

    ``rows`` counts the records at each of its levels, and ``with_event`` those that end in an
    event. Missing is a level too. The evidence is minus the log of the chance that the levels
    with only events would be so, if the column had nothing to do with the event.
    """
    if not 0 < with_event.sum() < rows.sum():
        return
    all_events = (with_event == rows) & (rows > 0)
    # A level's first record proves nothing, or an identifier would seem decided.
    evidence = (rows[all_events] - 1).sum() * -np.log(with_event.sum() / rows.sum())
    if evidence > _DECISIVE and with_event[all_events].sum() >= 0.8 * with_event.sum():
        raise InputError(
            f"{show(name)} seems to be decided by the event: its levels hold only people "
            "who had "
            "one. If it is the kind of event, leave it out of by=, and pass a dict of "
            "the kinds "
            f"as event=. If it is known at entry, write {literal(name)!r} in by=."
        )
