"""Signs that follow-up records are not what their owner thinks."""

from collections.abc import Iterator

import numpy as np

from ptstats import _phrases as say
from ptstats._errors import counted, show
from ptstats._notes import Note, doubt
from ptstats.data.values._readings import censoring_doubts
from ptstats.methods.core._arrays import Array
from ptstats.tabulate._rows import Rows

LONGEST_LIFE = 125
AGES_DISAGREE = "The age at entry is over a year short of what the person's other records imply"
# Between a life's length and these, or beyond them, a number is no age and no year.
_EARLIEST_YEAR, _LATEST_YEAR = 1000, 2200
_DECISIVE = 9.0  # in logarithms: a chance of about one in 10,000


def impossible_years(start: Array, exit: Array, first: int, year: float) -> Array:
    """Mark the records with a time that is no calendar year, age or years of study.

    ``year`` is the length of a year in the times' unit, and time 0 is the year ``first``.
    """
    # Usually all are calendar years, and then one comparison is enough.
    if np.fmin.reduce(start, initial=np.inf) >= (_EARLIEST_YEAR - first) * year:
        return exit > (_LATEST_YEAR - first) * year
    years = first + np.array([start, exit]) / year
    is_no_age = np.abs(years) > LONGEST_LIFE
    return (is_no_age & ((years < _EARLIEST_YEAR) | (years > _LATEST_YEAR))).any(0)


def time_doubts(faults: dict[str, Rows], *, entry_age: bool = False) -> Iterator[Note]:
    """Word the first of the doubts about times, since one cause often gives them all."""
    if fault := max(faults.keys() - {AGES_DISAGREE}, default=None):
        yield doubt(
            f"{fault} in {faults[fault]}.",
            'Numbers are read as years, unless unit="days"; also check for a date that '
            "stands for 'unknown' or 'still followed'."
            + (" entry_age= is always read as years." if entry_age else ""),
        )
    elif faults:
        yield doubt(
            f"{AGES_DISAGREE} in {faults[AGES_DISAGREE]}.",
            "entry_age= is the age at each record's own entry. If it holds the age at the "
            "person's first, add the years since then.",
        )


def event_doubts(name: str, other_value: float | None) -> Iterator[Note]:
    """Doubt a column of events. ``other_value`` is its greatest value but 0 and 1."""
    yield from censoring_doubts(
        name, f"pass event=data[{show(name)}] == 0, or for text compare with its label for no"
    )
    if other_value is not None:
        yield doubt(
            say.column(name)
            + f" has values other than 0 and 1, up to {other_value:g}, and they "
            "are summed as counts of events.",
            "If it is a status code or a date, pass a column or an array that is True for "
            "the event.",
        )


def recurrence_doubts(id: str, people: dict[str, int]) -> Iterator[Note]:
    """Doubt Poisson limits. ``people`` counts those with several events of each kind."""
    clauses = [
        f"{counted(number, 'person has', 'people have')} more than one event"
        + (f" of {show(kind)}" if len(people) > 1 else "")
        for kind, number in people.items()
        if number
    ]
    if clauses:
        yield doubt(
            f"{', and '.join(clauses)}, so limits that take events as independent may be too "
            "narrow.",
            f"If the event can recur, add {show(id)} to by=, and pass cluster={show(id)} to "
            "the model. If it can happen only once, flag only the person's last spell.",
        )


def decided_by_event_doubts(name: str, rows: Array, with_event: Array) -> Iterator[Note]:
    """Doubt a column, such as the cause of death, that is known only from the event.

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
        yield doubt(
            say.column(name) + " seems to be decided by the event: its levels hold only people "
            "who had one, and their time alone is no denominator.",
            "Leave it out of by=, and tabulate each kind of event by passing a dict as event=.",
        )
