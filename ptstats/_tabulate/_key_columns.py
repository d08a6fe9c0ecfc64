"""The columns that label the cells of a tabulation."""

from collections import Counter
from typing import Any

import pandas as pd

from ptstats._data.frames._columns import categorical
from ptstats._data.values._keys import Key
from ptstats._data.values._readings import without_literal
from ptstats._errors import InputError, listing
from ptstats._methods.core._arrays import Array


def optional_name(keyword: str, given: Any) -> list[str]:
    """Give the one column that a keyword names, or none."""
    if not isinstance(given, str | None):
        raise InputError(f"{keyword}= must be the name of one column.")
    return [] if given is None else [given]


class Literals:
    """Takes ``I()`` off the names that arguments give, and keeps the ``names`` that had it."""

    def __init__(self) -> None:
        self.names: set[str] = set()

    def bare(self, given: Any) -> Any:
        """Give a column's own name. Anything but a string is left for a later check."""
        if not isinstance(given, str):
            return given
        name, is_literal = without_literal(given)
        self.names |= {name} if is_literal else set()
        return name


def refuse_repeated_names(names: list[str]) -> None:
    if taken := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(
            f"The result would have two columns named {listing(taken)}. Rename one."
        )


def key_column(key: Key, places: Array, *, is_enum: bool) -> Any:
    """Give a table's column: the key's labels at ``places``.

    Text keeps an order that the user stated, or an enum's.
    """
    if key.ordered and any(isinstance(label, str) for label in key.labels):
        return pd.Categorical.from_codes(places, key.labels, ordered=True)
    if is_enum:  # DuckDB's, whose order a model uses, but doubts for a trend
        return categorical(key.labels[places], key.labels.tolist(), ordered=False)
    return key.labels[places]
