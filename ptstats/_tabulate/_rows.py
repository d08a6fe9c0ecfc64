"""The rows that have some fault, counted over any number of batches."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptstats._errors import counted
from ptstats._methods.core._arrays import Array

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
