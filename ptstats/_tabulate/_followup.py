"""From follow-up records to a table of events and person-time."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Literal

import pandas as pd

from ptstats._arguments import column_names, known_keywords
from ptstats._data.frames._columns import Frame, is_lazy
from ptstats._errors import InputError
from ptstats._notes import Warner
from ptstats._progress import progress_bar
from ptstats._tabulate._followup_table import followup_table
from ptstats._tabulate._key_columns import Literals
from ptstats._tabulate._partial import tabulate_batch
from ptstats._tabulate._plan import Plan, Timing, events_of, scales_of, switches_of
from ptstats._tabulate._population_rates import PopulationRates
from ptstats._types import Column, Data, Names


@known_keywords
def tabulate_followup(
    data: Data,
    *,
    entry: str | None = None,
    exit: str,
    event: str | Column | Mapping[str, str | Column],
    birth: str | None = None,
    age: Sequence[float] | None = None,
    period: Sequence[float | str | dt.date] | None = None,
    duration: Sequence[float] | None = None,
    by: Names = (),
    progress: bool = False,
    scales: Mapping[str, tuple[str, Sequence[float]]] | None = None,
    switches: Mapping[str, str] | None = None,
    rates: pd.Series | pd.DataFrame | None = None,
    id: str | None = None,
    unit: Literal["years", "days"] = "years",
    calendar: bool = False,
    entry_age: str | None = None,
) -> pd.DataFrame:
    """Sum events and person-time by attained age, calendar period and other clocks.

    Parameters
    ----------
    data : data frame or dict of columns
        One row for each person, or for each spell of a person's follow-up. A Polars
        LazyFrame, a DuckDB relation or a Spark DataFrame is read in batches.
    entry, exit : str
        The columns that begin and end each record, as numbers or as dates. With
        numbers, ``entry`` may be left out, and is then 0.
    event : str, array-like or dict
        The events at exit: a column that is 0/1 or yes/no, or an array such as
        ``data.status == 1``. For a column of counts, write ``"I(name)"``. A dict of these gives
        a column of events for each name.
    birth : str, optional
        The column of birth times, of the same kind. A scale of age needs it, or
        ``entry_age``.
    age, period, duration : sequence, optional
        Increasing breaks, in years. With dated records, ``period`` takes dates or
        calendar years. End with ``np.inf`` for an open last band. ``duration``
        counts from each record's entry, or with ``id`` from the person's first.
    by : str or sequence of str
        Further columns to tabulate by.
    progress : bool
        Show a progress bar.
    scales : dict, optional
        Further clocks, each running from a person's own date. For example,
        ``{"employed": ("hired", [0, 20, np.inf])}`` gives years since hiring. If the
        first break is ``-np.inf``, a person with no date stays in the first band.
    switches : dict, optional
        Exposures that begin on a person's own date. For example,
        ``{"insulin": "insulin_began"}`` gives a column that is False up to that date
        and True after it. No date means never.
    rates : Series or DataFrame, optional
        Population rates for **one** person-year, indexed by lower edges named ``age``
        and ``period``, and by any columns of the data. They add ``expected``, which is
        summed over their own bands whatever the table's. With several events, a frame
        with a column for each gives ``expected_<name>``. The last age band is open.
        Time past the last period takes its rates.
    id : str, optional
        The column that names the person. Overlapping records are then refused. So is a
        person with several events of one kind, unless this column is also in
        ``by``, ready for the model's ``cluster=``.
    unit : {"years", "days"}
        The unit of numeric times. Breaks and person-time are always in years.
    calendar : bool
        Count whole days, as ADaM and OMOP do: the day of exit is at risk, and age and
        other clocks turn on anniversaries.
    entry_age : str, optional
        In place of ``birth``, the column of ages at each record's own entry. They are
        always in years, whatever ``unit`` is, and are taken as exact: add 0.5 to ages
        in completed years. It cannot go with ``calendar=True``.

    Returns
    -------
    DataFrame
        A row for each cell that has time or events: the ``by`` columns, each scale as
        its band's lower edge, the switches, the events, ``person_time`` in years, and
        any expected events. ``attrs["notes"]`` gives the
        amounts of anything left out.

    Notes
    -----
    An event at a break, or on the date of a switch, belongs to the band that ends
    there. An event with no follow-up time belongs to the band in which its follow-up
    would have begun, or to the last band if it falls on the last break.

    With dates a year is 365.25 days. So without ``calendar=True``, an age break can
    fall a day from the birthday. A calendar year begins on its 1 January.

    References
    ----------
    Breslow and Day (1987).

    Examples
    --------
    >>> from ptstats import tabulate_followup
    >>> people = {"born": [1950, 1946], "start": [1998, 1999], "end": [2003, 2001.5],
    ...           "died": [1, 0], "began": [2002, None]}
    >>> tabulate_followup(people, entry="start", exit="end", event="died", birth="born",
    ...                   age=[45, 50, 60], switches={"treated": "began"})
       age  treated  events  person_time
    0   45    False       0          2.0
    1   50    False       0          4.5
    2   50     True       1          1.0
    """
    events = events_of(event)
    breaks, origins = scales_of({"age": age, "period": period, "duration": duration}, scales)
    frame, literals = None if is_lazy(data) else Frame.of(data), Literals()
    plan = Plan(
        timing=Timing(entry, literals.bare(exit), unit, calendar),
        events=events,
        breaks=breaks,
        origins=origins,
        switches=switches_of(switches),
        birth=birth,
        entry_age=literals.bare(entry_age),
        by=list(map(literals.bare, column_names("by", by))),
        id=id,
        rates=None if rates is None else PopulationRates.of(rates, list(events)),
        literal=frozenset(
            literals.names | {x.name for x in events.values() if x.is_literal(frame)}
        ),
    )
    total = None if frame is None else len(frame.index)
    with progress_bar(total, "records", wanted=progress) as advance:
        if frame is None:
            from ptstats._tabulate._streams import tabulate_lazily

            plan, combined, notes = tabulate_lazily(plan, data, advance)
        else:
            plan.check_rate_columns(frame.names)
            combined = tabulate_batch(plan, frame, advance) if len(frame.index) else None
            notes = frame.notes
    if combined is None:
        raise InputError("No rows are left: the data are empty.")
    return Warner().deliver(followup_table(plan, combined, notes))
