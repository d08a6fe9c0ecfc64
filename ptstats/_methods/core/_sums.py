"""Named sums over named axes: all that any model keeps of its data.

Only the cells that occur are held, so a subgroup is a selection, a crude estimate is a sum over
an axis, and a continuous dose costs no empty cells.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ptstats._limits import CELLS
from ptstats._methods.core._arrays import Array

# The axes of a model, of a frame's ``by`` levels, and of a tabulation.
AXES = frozenset(
    ["endpoint", "group", "stratum", "category", "cluster", "survey", "pattern"]
) | {"level", "class", "band"}


class Axis(NamedTuple):
    """Each entry's place on an axis, and the number of places."""

    places: Array
    length: int


@dataclass(frozen=True, eq=False)
class Sums:
    """A table in long form. Each entry has a place on every axis and a value of every sum.

    ``axes`` and ``values`` hold arrays of one length, by name. The values always include
    "totals", the people or the time. Several entries may share a cell.

    Methods that take the names of axes skip any of `AXES` that is absent. So asking for
    ("endpoint", "group") gives (endpoints, groups) if there are many endpoints, and (groups,)
    if there is one. Any other name is refused, to catch a misspelling.
    """

    axes: dict[str, Axis]
    values: dict[str, Array]

    @classmethod
    def from_dense(cls, values: dict[str, Array], *axes: str) -> "Sums":
        """Make an entry of every cell of some arrays, whose dimensions are ``axes``."""
        shape = values["totals"].shape
        places = np.unravel_index(np.arange(math.prod(shape)), shape)
        return cls(
            dict(zip(axes, map(Axis, places, shape), strict=True)),
            {name: array.ravel() for name, array in values.items()},
        )

    def __len__(self) -> int:
        return len(self.values["totals"])

    def _present(self, axes: tuple[str, ...]) -> list[Axis]:
        if not AXES.issuperset(axes):
            raise KeyError(f"No axis is named {min(set(axes) - AXES)!r}.")
        return [self.axes[name] for name in axes if name in self.axes]

    def shape(self, *axes: str) -> tuple[int, ...]:
        return tuple(axis.length for axis in self._present(axes))

    def cell_numbers(self, *axes: str) -> Array:
        """Give each entry's place in the flattened array of some axes."""
        numbers = np.zeros(len(self), np.int64)
        for axis in self._present(axes):
            numbers *= axis.length
            numbers += axis.places
        return numbers

    def dense(self, *axes: str, only: Iterable[str] | None = None) -> dict[str, Array]:
        """Return the sums, or ``only`` some, as arrays over ``axes``, summed over the rest."""
        shape = self.shape(*axes)
        CELLS.check(math.prod(shape))
        cells = self.cell_numbers(*axes)
        # With no entries bincount gives integers, hence the cast.
        return {
            name: np.bincount(cells, self.values[name], math.prod(shape))
            .astype(float, copy=False)
            .reshape(shape)
            for name in (self.values if only is None else only)
        }

    def merged(self, *axes: str) -> "Sums":
        """Give one entry for each occupied cell of some axes, in their order."""
        _, first, cells = np.unique(
            self.cell_numbers(*axes), return_index=True, return_inverse=True
        )
        # A cell's first entry has the same places on these axes as all its others.
        kept = self.where(first).axes
        return Sums(
            {name: kept[name] for name in axes if name in kept},
            {
                name: np.bincount(cells, value, len(first)).astype(float, copy=False)
                for name, value in self.values.items()
            },
        )

    def where(self, entries: Array) -> "Sums":
        """Select entries, by a mask or by positions. The axes keep their lengths."""
        return Sums(
            {name: Axis(axis.places[entries], axis.length) for name, axis in self.axes.items()},
            {name: value[entries] for name, value in self.values.items()},
        )

    def with_axis(self, name: str, places: Array, length: int) -> "Sums":
        """Add or replace an axis. ``places`` has each entry's place on it."""
        self._present((name,))  # to refuse an unknown name
        return Sums(self.axes | {name: Axis(places, length)}, self.values)


def stable_order(places: Array, length: int) -> Array:
    """Sort places on an axis. NumPy takes linear time if they fit in two bytes."""
    return np.argsort(places.astype(np.min_scalar_type(length), copy=False), kind="stable")
