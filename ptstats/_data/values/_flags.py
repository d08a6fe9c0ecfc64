"""Flags: columns that hold one label for yes, and leave no blank."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.values._keys import Key, cleaned, key_of
from ptstats._data.values._labels import opposite, truth
from ptstats._errors import counted, show
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note

_MOST_SPELLINGS = 10


def yes_label(key: Key) -> Any:
    """Give a flag's label for yes, or None if the key, which must be clean, is no flag.

    A flag has some missing values, and every label that occurs in it means yes.
    """
    if not len(key.codes) or key.codes.min() >= 0:
        return None
    used = key.labels[np.bincount(key.codes + 1, minlength=len(key.labels) + 1)[1:] > 0]
    if not 0 < len(used) <= _MOST_SPELLINGS or not all(map(truth, used.tolist())):
        return None
    return min(used.tolist(), key=str)


def is_flag(column: pd.Series) -> bool:
    return yes_label(cleaned(key_of("", column))) is not None


def flag_note(name: str, yes: Any, rows: float) -> Note:
    """Say how a flag's blanks, in so many ``rows``, were read."""
    return Note(
        say.column(name) + f" holds only {show(yes)} and missing values, so "
        f"it is read as a flag, with {show(opposite(yes))} in the {counted(rows, 'row')} "
        "that it leaves blank.",
        "If they are unknown, drop those rows.",
    )


def with_flag_filled(key: Key, rows: Array, notes: list[Note]) -> Key:
    """Fill a clean key's blanks if it is a flag, and note that. ``rows`` weigh its entries."""
    yes = yes_label(key)
    if yes is None:
        return key
    notes.append(flag_note(key.name, yes, rows[key.codes < 0].sum()))
    return _filled(key, yes)


def _filled(key: Key, yes: Any) -> Key:
    """Give a flag's blanks the label for no, which comes first."""
    no = opposite(yes)
    others = [label for label in key.labels.tolist() if label != no]
    labels = [no, *others]
    # The last entry is for the blanks, whose code is -1.
    new_place = np.array([labels.index(label) for label in key.labels.tolist()] + [0])
    return replace(key, codes=new_place[key.codes], labels=pd.Index(labels))
