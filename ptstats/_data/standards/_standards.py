"""Aligning standard weights and reference rates on the data's labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptstats._data.values._bands import band_of, bands_of, inside_bands, reaches_past
from ptstats._data.values._keys import Key, cleaned, in_order, key_of
from ptstats._data.values._labels import folded, printed
from ptstats._data.values._numbers import amounts
from ptstats._errors import InputError, listing, show
from ptstats._methods.core._arrays import Array


def _variables(
    what: str, index: pd.Index, orders: Sequence[Sequence[str]], others: Sequence[str]
) -> list[str]:
    """Say which variable each level of an index stands for: by name, or else by place.

    Levels go by place only if they fill one of ``orders``. ``others`` go by name alone.
    """
    known = [*orders[0], *others]
    by_text = {folded(name): name for name in known}
    named = [name if name in known else by_text.get(folded(name)) for name in index.names]
    if None not in named and len(set(named)) == len(named):
        return [str(name) for name in named]
    for order in orders:
        left = [name for name in order if name not in named]
        placed = [name for name in named if name in (None, *order)]
        if named.count(None) != len(left) or len(placed) != len(order):
            continue
        # One unknown level can only be the variable that is left. Several go by place only if
        # the known ones stand in their places too.
        if len(left) == 1 or all(
            name in (None, expected) for name, expected in zip(placed, order, strict=True)
        ):
            return [left.pop(0) if name is None else name for name in named]
    raise InputError(
        f"{what} must be indexed by {listing(orders[0])}, or by name by some of "
        f"{listing(known)}. Its index has {listing(index.names)}; name its levels with "
        "rename_axis."
    )


def _places(labels: pd.Index, offered: pd.Index) -> Array:
    """Find each of the data's labels among those ``offered``; -1 if it is not there.

    A label matches as it is, as it prints, or as an age band with the same lower edge.
    """
    # A dict matches by equality, where an IntervalIndex would match by containment.
    known: dict[Any, int] = {printed(label): i for i, label in enumerate(offered)}
    known |= {label: i for i, label in enumerate(offered)}
    bands = bands_of(offered.tolist()) or []
    by_edge = {band.low: i for i, band in enumerate(bands)}

    def place(label: Any) -> int:
        position = known.get(label, known.get(printed(label)))
        if position is None and (band := band_of(label)) is not None:
            position = by_edge.get(band.low)
            if position is not None and reaches_past(band, bands[position], list(by_edge)):
                return -1
        return -1 if position is None else position

    return np.array([place(label) for label in labels], np.intp)


@dataclass(frozen=True)
class Reference:
    """Standard weights or reference rates, and a key for each level of their index.

    ``values`` and each key have an entry for each figure. ``what`` names the argument that gave
    them, and ``index`` is as it came, both for messages.
    """

    what: str
    values: Array
    keys: list[Key]
    index: pd.Index

    @classmethod
    def of(
        cls, what: str, given: Any, orders: Sequence[Sequence[str]], others: Sequence[str]
    ) -> "Reference":
        """Read a Series or dict, whose levels go by name, or by place in one of ``orders``.

        ``others`` are further variables, which a level may stand for only by name.
        """
        if isinstance(given, Mapping):
            given = pd.Series(given)
        if not isinstance(given, pd.Series):
            raise InputError(
                f"{what} must be a pandas Series indexed by stratum ({listing(orders[0])}), "
                "so that it aligns on labels and not on order."
            )
        index = given.index
        keys = [
            in_order(cleaned(key_of(name, index.get_level_values(level).to_series())))
            for level, name in enumerate(_variables(what, index, orders, others))
        ]
        repeated = pd.MultiIndex.from_arrays([key.codes for key in keys]).duplicated()
        if repeated.any():
            raise InputError(
                f"{what} has more than one value for {listing(index[repeated].unique())}."
            )
        return cls(what, amounts(what, given).astype(float), keys, index)

    @property
    def variables(self) -> list[str]:
        return [key.name for key in self.keys]

    def positions(self, data: Mapping[str, Key]) -> Array:
        """Find the figure for each entry of the data's keys; -1 where there is none."""
        wanted = []
        for level in self.keys:
            key = data[level.name]
            places = _places(key.labels, level.labels)
            # -1 would match a missing label in the index, so an unknown one takes -2.
            wanted.append(np.where(places < 0, -2, places)[key.codes])
        offered = pd.MultiIndex.from_arrays([key.codes for key in self.keys])
        positions = offered.get_indexer(pd.MultiIndex.from_arrays(wanted))
        # A figure that is NaN counts as absent.
        return np.where(np.isnan(np.append(self.values, np.nan)[positions]), -1, positions)

    def values_at(self, positions: Array, data: Mapping[str, Key], needed: Array) -> Array:
        """Give the figures at some positions. One that is absent is 0, unless it is needed."""
        if (lacking := (positions < 0) & needed).any():
            raise self._lacking(data, lacking)
        return np.where(positions < 0, 0.0, self.values[positions])

    def _lacking(self, data: Mapping[str, Key], entries: Array) -> InputError:
        """Build the error for entries that need a figure and have none."""
        keys = [key for key in data.values() if key.name in self.variables]
        for level in self.keys:  # a label that it lacks altogether is the likelier fault
            key = data[level.name]
            needed = key.labels[np.unique(key.codes[entries])]
            absent = needed[_places(needed, level.labels) < 0]
            if len(absent):
                return InputError(
                    f"{self.what} has no value for {listing(absent)} of {show(level.name)}. "
                    f"It has {listing(level.labels)}."
                )
        columns = [key.labels[key.codes[entries]] for key in keys]
        labels = columns[0] if len(keys) == 1 else pd.MultiIndex.from_arrays(columns)
        return InputError(
            f"{self.what} has no value for {listing(labels.unique())} of "
            f"{listing([key.name for key in keys])}. Its labels are {listing(self.index)}."
        )

    def refuse_finer_bands(
        self, data: Mapping[str, Key], breaks: Mapping[str, Sequence[float]]
    ) -> None:
        """Refuse a scale on which the figures change inside the data's bands."""
        for level in self.keys:
            if level.name not in data:
                continue
            bands = bands_of(data[level.name].labels.tolist())
            theirs = bands_of(level.labels.tolist())
            if not (bands and theirs):
                continue
            edges = [band.low for band in theirs]
            inside = inside_bands(level.name, bands, edges, breaks.get(level.name, ()))
            if inside:
                shown = listing(
                    [float(f"{edge:g}") if edge % 1 else int(edge) for edge in inside], 5
                )
                raise InputError(
                    f"{self.what} has values at {shown}, which fall inside the data's bands of "
                    f"{show(level.name)}. To use them, pass the rates to tabulate_followup as "
                    "rates=, and its expected events to the model as expected=. To give each "
                    "band the rate at its lower edge, leave the others out."
                )
