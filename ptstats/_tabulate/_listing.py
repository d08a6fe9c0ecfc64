"""A table of subjects and a listing of their graded events, read and matched."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.frames._columns import Frame
from ptstats._data.tally._missing import dropped_note
from ptstats._data.values._keys import Key, cleaned, in_order, key_of, with_flag_filled
from ptstats._data.values._labels import ANY, canonical
from ptstats._errors import InputError, counted, listing, show
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note
from ptstats._tabulate._followup_checks import blank_exits, refuse_unlikely_times
from ptstats._tabulate._plan import Timing
from ptstats._tabulate._records import Records, refuse_errors
from ptstats._tabulate._times import whole_if_possible

# ---- The grades of listed events, and each subject's highest


UNGRADED = "Ungraded"


@dataclass(frozen=True)
class Grades:
    """Each event's rank, from 1 for the mildest, and 0 if it has no grade.

    ``labels`` are "Any", the grades by rank, and then "Ungraded" if some event is.
    """

    name: str
    ranks: Array
    labels: pd.Index

    def highest(self, events: Array, owner: Array, owners: int) -> Array:
        """Give the place among the labels of each owner's highest grade.

        ``events`` are positions in the listing, and ``owner`` numbers whose each is, below
        ``owners``.
        """
        ranks = np.zeros(owners, np.intp)
        np.maximum.at(ranks, owner, self.ranks[events])
        return self.places(ranks)

    def places(self, ranks: Array) -> Array:
        """Give each rank's place among the labels. No grade takes the last, "Ungraded"."""
        return np.where(ranks == 0, len(self.labels) - 1, ranks)


def _ordered_key(name: str, column: pd.Series) -> Key:
    """Code a column of grades from the mildest up, or refuse one that has no order."""
    key = cleaned(key_of(name, column))
    key = in_order(replace(key, declared=key.ordered))  # other numbers go by their size
    if not (key.ordered or all(isinstance(x, int | float) for x in key.labels.tolist())):
        raise InputError(
            f"worst= needs grades with an order, but {show(name)} has {listing(key.labels)} "
            "in none. Recode them as numbers, or list them from the mildest up, as in "
            f'events[{show(name)}] = events[{show(name)}].astype("category")'
            ".cat.set_categories([mildest, ..., worst], ordered=True)."
        )
    if key.labels.dtype.kind == "f":  # as whole numbers are, in a column with a gap
        return replace(key, labels=whole_if_possible(key.labels.to_numpy()))
    return key


def read_grades(name: str, column: pd.Series, notes: list[Note]) -> Grades:
    """Read the grade of each listed event, and add to ``notes`` if some are blank."""
    key = _ordered_key(name, column)
    blank, grades = (key.codes < 0).sum(), key.labels.tolist()
    last = [UNGRADED] if blank else []
    if taken := [label for label in (ANY, *last) if label in grades]:
        raise InputError(
            f"{show(name)} has the grade {show(taken[0])}, which the table needs for rows of "
            "its own. Rename it."
        )
    if blank:
        notes.append(
            Note(
                say.column(name)
                + f" is blank for {counted(blank, 'event')}. A subject counts under "
                f"their highest known grade, which may be too low, or as {UNGRADED!r} if they "
                "have none.",
                "To count such events as the worst, fill in the highest grade first.",
                footnote=True,
            )
        )
    return Grades(name, key.codes + 1, pd.Index([ANY, *grades, *last], tupleize_cols=False))


# ---- A table of subjects and a listing of their events, read and matched


UNCODED = "Uncoded"


@dataclass(frozen=True)
class Subjects:
    """The table of subjects, with an entry for each row.

    ``keys`` are the ``by`` columns, and ``kept`` marks those who lack no value. ``records`` has
    their follow-up, if it was given.
    """

    ids: Key
    keys: list[Key]
    kept: Array
    records: Records | None


@dataclass(frozen=True)
class Listing:
    """The events that count, with an entry for each.

    ``rows`` has its row in the listing, and ``subject`` its row among the subjects.
    ``years_after`` is the time from its onset to exit, in which the subject is no longer at
    risk.
    """

    rows: Array
    subject: Array
    terms: list[Key]
    years_after: Array


def read_subjects(
    frame: Frame,
    id: str,
    by: list[str],
    timing: Timing | None,
    literal: Collection[str],
    notes: list[Note],
) -> Subjects:
    """Read and check the subjects, and add to ``notes`` what is dropped.

    The ``literal`` columns are taken as they stand.
    """
    ids = in_order(cleaned(key_of(id, frame.column(id))))
    repeated = np.bincount(ids.codes + 1, minlength=len(ids.labels) + 1)[1:] > 1
    if repeated.any():
        raise InputError(
            f"subjects must have one row for each {show(id)}, but repeats "
            f"{listing(ids.labels[repeated], 5)}. Check that subjects comes before events."
        )
    ones = np.ones(len(ids.codes))
    keys = [
        with_flag_filled(cleaned(key_of(name, frame.column(name))), ones, notes) for name in by
    ]
    gaps, records = {key.name: key.codes < 0 for key in (ids, *keys)}, None
    if timing is not None:
        names = [name for name in (timing.entry, timing.exit) if name is not None]
        records = Records(frame, timing, names, {})
        records.check(names, None)
        refuse_errors(records.errors)
        refuse_unlikely_times(records.doubts, timing, literal)
        gaps |= {name: np.isnan(records.times[name]) for name in names}
        others = [gap for name, gap in gaps.items() if name != timing.exit]
        if still_followed := (gaps[timing.exit] & ~np.any(others, axis=0)).sum():
            raise blank_exits(timing.exit, still_followed)
    dropped = np.any(list(gaps.values()), axis=0)
    lacking = say.columns([name for name, gap in gaps.items() if gap.any()])
    if dropped.all():
        raise InputError(f"No subjects are left. Values are missing in: {lacking or 'none'}.")
    if dropped.any():
        lost = counted(dropped.sum(), "subject")
        notes.append(
            dropped_note(
                f"Dropped {lost} with a missing value in " + lacking + ", and their events.",
                dropped.mean(),
            )
        )
    return Subjects(ids, keys, ~dropped, records)


def _subject_of(frame: Frame, ids: Key, notes: list[Note]) -> Array:
    """Find each event's row in the table of subjects; -1 if it has none."""
    listed = cleaned(key_of(ids.name, frame.column(ids.name)))
    known = np.flatnonzero(ids.codes >= 0)
    rows = dict(zip(map(canonical, ids.labels[ids.codes[known]].tolist()), known, strict=True))
    # Look up each distinct id once. A missing one has the code -1, and takes the last entry.
    subject = np.array(
        [*(rows.get(canonical(label), -1) for label in listed.labels.tolist()), -1]
    )[listed.codes]
    strangers = listed.labels[np.unique(listed.codes[(subject < 0) & (listed.codes >= 0)])]
    if len(subject) and (subject < 0).all():
        raise InputError(
            f"No event belongs to a subject. {show(ids.name)} has {listing(strangers, 3)} in "
            f"events, and {listing(ids.labels, 3)} in subjects."
        )
    if unknown := (subject < 0).sum():
        whose = f": {listing(strangers, 5)}" if len(strangers) else ""
        notes.append(
            dropped_note(
                f"Left out {counted(unknown, 'event')} of no known subject{whose}.",
                unknown / len(subject),
            )
        )
    return subject


def _term_key(name: str, column: pd.Series, notes: list[Note]) -> Key:
    """Code a level of terms, with the subtotal's label first and that of blanks last."""
    key = in_order(cleaned(key_of(name, column)))
    labels = key.labels.tolist()
    if ANY in labels:
        raise InputError(
            f"{show(name)} has the term {ANY!r}, which labels the subtotals. Rename it."
        )
    codes = key.codes + 1
    if blank := (key.codes < 0).sum():
        labels += [] if UNCODED in labels else [UNCODED]
        codes[key.codes < 0] = labels.index(UNCODED) + 1
        notes.append(
            Note(
                f"Counted {counted(blank, 'event')} with a blank "
                + say.column(name)
                + f" as {UNCODED!r}."
            )
        )
    return replace(key, codes=codes, labels=pd.Index([ANY, *labels], tupleize_cols=False))


def read_listing(
    frame: Frame, subjects: Subjects, terms: list[str], onset: str | None, notes: list[Note]
) -> Listing:
    """Keep the events of kept subjects that began in follow-up, and note the others."""
    subject = _subject_of(frame, subjects.ids, notes)
    rows = np.flatnonzero((subject >= 0) & subjects.kept[subject])
    years_after, records = np.zeros(len(rows)), subjects.records
    if onset is not None and records is not None:
        owner = subject[rows]
        began = records.further_times(onset, frame.column(onset).iloc[rows], owner)
        early = began < records.start[owner] - records.tolerance
        late = began > records.exit[owner] + records.tolerance
        for outside, side in ((early, "before entry"), (late, "after exit")):
            if outside.any():
                notes.append(
                    Note(
                        f"Left out {counted(outside.sum(), 'event')} with an onset {side}.",
                        footnote=True,
                    )
                )
        if undated := np.isnan(began).sum():
            notes.append(
                Note(
                    f"Counted {counted(undated, 'event')} with no "
                    + say.column(onset)
                    + " as if they "
                    "began at exit, so they shorten nobody's person-time.",
                    footnote=True,
                )
            )
        # An onset within the tolerance of entry or exit is on it.
        began = np.clip(began, records.start[owner], records.exit[owner])
        years_after = (
            np.nan_to_num(records.exit[owner] - began)[~early & ~late] / records.axis.year
        )
        rows = rows[~early & ~late]
    keys = [_term_key(name, frame.column(name).iloc[rows], notes) for name in terms]
    return Listing(rows, subject[rows], keys, years_after)
