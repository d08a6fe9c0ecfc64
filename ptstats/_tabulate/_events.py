"""From a table of subjects and a listing of events to a table of cells."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from ptstats._arguments import column_names, known_keywords
from ptstats._data.frames._columns import Frame
from ptstats._data.values._keys import Key, combinations, in_order
from ptstats._data.values._readings import refuse_look_alikes, respelling_notes
from ptstats._errors import InputError
from ptstats._limits import CELLS
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note, Warner, distinct
from ptstats._tabulate._key_columns import Literals, optional_name, refuse_repeated_names
from ptstats._tabulate._listing import (
    Grades,
    Listing,
    Subjects,
    read_grades,
    read_listing,
    read_subjects,
)
from ptstats._tabulate._plan import Timing
from ptstats._types import Data, Names


def _with_subtotals(listing: Listing) -> tuple[list[Key], Array, Array]:
    """Repeat each event under each of its subtotals.

    An *endpoint* is a term or a subtotal. With classes and terms, an event counts under (Any,
    Any), (its class, Any) and (its class, its term). "Any" has the code 0.

    Returns a key for each level of terms, with an entry for each endpoint; and for each repeat,
    the number of its endpoint and of its event.
    """
    events, depths = len(listing.subject), range(len(listing.terms) + 1)
    subtotal = np.zeros(events, np.intp)
    # The last entry is the overall subtotal, which stands even if there are no events.
    keys = [
        replace(
            key,
            codes=np.concatenate(
                [*(key.codes if level < depth else subtotal for depth in depths), [0]]
            ),
        )
        for level, key in enumerate(listing.terms)
    ]
    endpoint, example = combinations(keys, len(keys[0].codes))
    return (
        [key.take(example) for key in keys],
        endpoint[:-1],
        np.tile(np.arange(events), len(depths)),
    )


def _by_column(key: Key, places: Array) -> pd.Categorical | pd.Index:
    if key.declared:  # so that the arms keep their order, and the first is the reference
        return pd.Categorical.from_codes(places, key.labels, ordered=key.ordered)
    return key.labels[places]


def _table(subjects: Subjects, listing: Listing, grades: Grades | None) -> pd.DataFrame:
    """Give a row for each endpoint, grade and group, whether or not it has events."""
    kept, people = subjects.kept, len(subjects.kept)
    keys = [in_order(key.take(kept)) for key in subjects.keys]
    group = np.full(people, -1)
    group[kept], example = combinations(keys, int(kept.sum()))
    terms, endpoint, event = _with_subtotals(listing)
    shape = len(terms[0].codes), 1 if grades is None else len(grades.labels), len(example)
    CELLS.check(np.prod(shape, dtype=float))

    def by_cell(
        endpoints: Array, subject: Array, amounts: Array | None = None, grade: Array | int = 0
    ) -> Array:
        """Sum into the rows of some grades, of which the first is any grade."""
        cells = (endpoints * shape[1] + grade) * shape[2] + group[subject]
        return np.bincount(cells, amounts, np.prod(shape))

    # A subject counts once for an endpoint, and is at risk until its first onset.
    pairs, pair = np.unique(endpoint * people + listing.subject[event], return_inverse=True)
    affected, each_event = np.divmod(pairs, people), (endpoint, listing.subject[event])
    events, episodes = by_cell(*affected), by_cell(*each_event)
    term_row, grade_row, group_row = np.indices(shape).reshape(3, -1)
    terms = [key.take(term_row) for key in terms]
    if grades is not None:
        terms.append(Key(grades.name, grade_row, grades.labels))
        events += by_cell(*affected, grade=grades.highest(event, pair, len(pairs)))
        episodes += by_cell(*each_event, grade=grades.places(grades.ranks[event]))
    table = pd.DataFrame(
        {
            key.name: pd.Categorical.from_codes(key.codes, key.labels, ordered=True)
            for key in terms
        }
        | {key.name: _by_column(key, key.codes[example][group_row]) for key in keys}
    )
    table["events"] = events
    table["nonevents"] = np.bincount(group[kept])[group_row] - table["events"]
    table["episodes"] = episodes
    if (records := subjects.records) is not None:
        # A group's time for an endpoint is all its follow-up, less what came after first
        # onsets.
        cut_off = np.zeros(len(pairs))
        np.maximum.at(cut_off, pair, listing.years_after[event])
        followed = (
            np.bincount(group[kept], (records.end - records.start)[kept]) / records.axis.year
        )
        years = followed[group_row] - by_cell(*affected, cut_off)
        # If everyone's onset was at entry, the subtraction leaves only rounding error.
        table["person_time"] = np.where(years > 1e-12 * followed[group_row], years, 0.0)
    return table


@known_keywords
def tabulate_events(
    subjects: Data,
    events: Data,
    *,
    id: str,
    terms: Names,
    by: Names,
    entry: str | None = None,
    exit: str | None = None,
    onset: str | None = None,
    unit: Literal["years", "days"] = "years",
    calendar: bool = False,
    worst: str | None = None,
) -> pd.DataFrame:
    """Count the subjects who had each term of a listing, as for a table of adverse events.

    Parameters
    ----------
    subjects : data frame or dict of columns
        One row for each subject at risk, such as ADaM's ADSL.
    events : data frame or dict of columns
        One row for each event, such as ADAE. Filter it first to the events that count.
    id : str
        The column of both that names the subject.
    terms : str or sequence of str
        The columns of ``events`` that name an event, the broadest first.
    by : str or sequence of str
        The columns of ``subjects`` to tabulate by, such as the arm and the strata.
    entry, exit : str, optional
        The columns of ``subjects`` that begin and end follow-up. They add person-time.
    onset : str, optional
        The column of ``events`` that dates each. Time then stops at the first onset.
    unit, calendar
        As for `tabulate_followup`.
    worst : str, optional
        The column of ``events`` that grades each, as numbers or an ordered categorical,
        with the worst highest. It adds a column after the terms, in which a subject
        counts once a term under their highest grade, and under "Any". ``episodes``
        counts each row of the listing under its own grade. It cannot go with ``onset``.

    Returns
    -------
    DataFrame
        The ``terms`` and ``by`` columns; ``events``, the subjects with the term;
        ``nonevents``; ``episodes``, the rows of the listing; and with times,
        ``person_time`` in years. Every term has every subject in its denominator. Each
        level of ``terms`` has a subtotal labelled "Any", in which a subject counts once.

    Notes
    -----
    A repeated subject is refused, and so is a blank exit. Each of these rules leaves a note
    with a count, in ``attrs["notes"]``:

    - An event of an unknown subject, or with an onset outside follow-up, is left out.
    - An event with a blank term counts under the term "Uncoded".
    - An event with no grade leaves its subject under their highest known grade for the
      term, or under "Ungraded" if they have none.
    - An event with no onset counts, as if it began at exit.
    - A subject with a missing id, ``by`` value or time is dropped, with their events.

    Examples
    --------
    >>> from ptstats import tabulate_events
    >>> subjects = {"id": [1, 2, 3, 4], "arm": ["A", "A", "B", "B"]}
    >>> events = {"id": [1, 1, 1, 3], "term": ["rash", "rash", "gout", "rash"]}
    >>> tabulate_events(subjects, events, id="id", terms="term", by="arm")
       term arm  events  nonevents  episodes
    0   Any   A       1          1         3
    1   Any   B       1          1         1
    2  gout   A       1          1         1
    3  gout   B       0          2         0
    4  rash   A       1          1         2
    5  rash   B       1          1         1
    """
    literals = Literals()
    terms = list(map(literals.bare, column_names("terms", terms)))
    by = list(map(literals.bare, column_names("by", by)))
    if not terms:
        raise InputError("terms= must name at least one column of events.")
    nested = [*terms, *optional_name("worst", worst)]
    refuse_repeated_names([*nested, *by, "events", "nonevents", "episodes", "person_time"])
    if worst is not None and onset is not None:
        raise InputError(
            "worst= cannot go with onset=, since a subject's highest grade is known only at "
            "exit. For grades, keep the events that began during follow-up, and leave out "
            "onset=. For the time to a grade or worse, keep those events, and leave out worst=."
        )
    if exit is None and (entry is not None or onset is not None):
        raise InputError(
            "Person-time needs exit=, the column that ends each subject's follow-up."
        )
    timing = None if exit is None else Timing(entry, literals.bare(exit), unit, calendar)
    frames, notes = (Frame.of(subjects), Frame.of(events)), list[Note]()
    everyone = read_subjects(frames[0], id, by, timing, literals.names, notes)
    listing = read_listing(frames[1], everyone, terms, onset, notes)
    grades = None
    if worst is not None:
        grades = read_grades(worst, frames[1].column(worst).iloc[listing.rows], notes)
    table = _table(everyone, listing, grades)
    for key in (*listing.terms, *everyone.keys):
        notes += respelling_notes(key)
        if key.name not in literals.names:
            refuse_look_alikes(in_order(key))
    table.attrs["notes"] = distinct([*frames[0].notes, *frames[1].notes, *notes])
    table.attrs |= {"breaks": {}, "terms": tuple(nested), "stops_at_onset": onset is not None}
    table.attrs["once"] = ("events",)
    if worst is not None:
        table.attrs["worst"] = worst
    return Warner().deliver(table)
