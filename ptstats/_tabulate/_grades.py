"""The grades of listed events, and each subject's highest."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.values._keys import Key, cleaned, in_order, key_of
from ptstats._data.values._labels import ANY
from ptstats._errors import InputError, counted, listing, show
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note
from ptstats._tabulate._breaks import whole_if_possible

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
