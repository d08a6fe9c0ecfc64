"""Standard weights and reference rates, aligned on a model's groups and strata."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.cells._cells import Cells
from ptstats._data.standards._populations import age_key, named_population, summed_into
from ptstats._data.values._keys import Key, cleaned, combinations, crossed, in_order, key_of
from ptstats._data.values._labels import (
    band_of,
    bands_of,
    folded,
    inside_bands,
    printed,
    reaches_past,
)
from ptstats._data.values._numbers import amounts
from ptstats._errors import InputError, listing, show
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._counts import Counts
from ptstats._methods.core._stratum_effects import thinly_observed
from ptstats._methods.core._sums import Sums
from ptstats._notes import Note, doubt

# ---- Aligning standard weights and reference rates on the data's labels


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


# ---- Standard weights and reference rates, laid over a model's groups and strata


def _reference(what: str, given: Any, cells: Cells, by: Sequence[str]) -> Reference:
    """Read figures that are indexed by the stratifiers, with or without those in ``by``."""
    strata = list(cells.strata.names)
    orders = [strata, [name for name in strata if name not in by]]
    return Reference.of(what, given, orders, [cells.groups.name] if cells.groups else [])


def _group_key(cells: Cells, places: Array) -> dict[str, Key]:
    """Give the groups at some ``places`` as a key by name, or nothing if there are none."""
    if cells.groups is None:
        return {}
    return {cells.groups.name: Key(cells.groups.name, places, cells.groups.labels)}


def split_by(cells: Cells, by: Sequence[str]) -> tuple[Array, pd.Index]:
    """Give each entry's combination of some stratifiers, and their labels."""
    keys = cells.stratum_keys()
    places, labels = crossed([keys[name] for name in by], len(cells.strata))
    return places[cells.sums.axes["stratum"].places], labels


def reference_rates_of(cells: Cells, rates: Any, by: Sequence[str]) -> Array:
    """Give each entry's reference rate."""
    reference, axes = _reference("reference_rates", rates, cells, by), cells.sums.axes
    keys = {
        name: key.take(axes["stratum"].places) for name, key in cells.stratum_keys().items()
    }
    keys |= _group_key(cells, axes["group"].places)
    time = cells.sums.values["totals"]
    found = reference.values_at(reference.positions(keys), keys, time > 0)
    # A group's levels are no bands, unless it is a tabulated time scale.
    scales = {
        n: key for n, key in keys.items() if n in (*cells.stratifiers, *cells.reading.breaks)
    }
    reference.refuse_finer_bands(scales, cells.reading.breaks)
    return found


@dataclass(frozen=True)
class Standard:
    """Counts and their weights, both shaped (by levels, groups, weighted strata).

    ``keys`` are the variables of the weighted strata, with an entry for each of the
    model's strata. The other stratifiers are summed over.
    """

    counts: Counts
    weights: Array
    keys: list[Key]
    strata: pd.Index
    notes: list[Note]
    sums: Sums  # the entries behind the counts, with those same three axes


def _refuse_unused(reference: Reference, positions: Array, names: list[str]) -> None:
    """Refuse weights for strata that occur nowhere in the data."""
    keys = [key for key in reference.keys if key.name in names]
    stratum, _ = combinations(keys, len(reference.values))
    unused = (reference.values > 0) & ~np.isin(stratum, stratum[positions[positions >= 0]])
    if unused.any():
        raise InputError(
            f"The standard has strata of {listing(names)} that the data lack: "
            f"{listing(reference.index[unused])}. For a figure that stands for them too, add "
            "their weights to those of neighbouring strata. For one over the data's own "
            "strata, "
            "drop them from weights."
        )


def standard_of(weights: Any, cells: Cells, by: Sequence[str] = ()) -> Standard:
    """Align a standard population with the cells, within each level of ``by``."""
    keys, notes = cells.stratum_keys(), list[Note]()
    if (named := named_population(weights)) is not None:
        age = age_key([key for name, key in keys.items() if name not in by])
        keys[age.name], weights, notes = summed_into(
            named, age, cells.reading.breaks.get(age.name, ())
        )
    reference = _reference("weights", weights, cells, by)
    names = [name for name in keys if name in reference.variables and name not in by]
    if not names:
        raise InputError("weights must be indexed by a stratifier, other than those in by=.")
    if ignored := [name for name in keys if name not in (*names, *by)]:
        notes.append(
            Note(
                f"The weights are for {listing(names)}, and {listing(ignored)} is summed over."
            )
        )
    weighted = [keys[name] for name in names]
    # Merge the model's strata into those that have a weight, within each level of by.
    stratum, example = combinations(weighted, len(cells.strata))
    level, level_example = combinations([keys[name] for name in by], len(cells.strata))
    old = cells.sums.axes["stratum"].places
    sums = cells.sums.with_axis("level", level[old], len(level_example))
    sums = sums.with_axis("stratum", stratum[old], len(example))
    counts = Counts(sums.dense("level", "group", "stratum"), cells.outcome.person_time)

    # Label every cell of that array, and look up its weight.
    each_level, each_group, each_stratum = np.indices(counts.totals.shape).reshape(3, -1)
    entries = {name: keys[name].take(level_example[each_level]) for name in by}
    entries |= {key.name: key.take(example[each_stratum]) for key in weighted}
    entries |= _group_key(cells, each_group)
    positions = reference.positions(entries)
    aligned = reference.values_at(positions, entries, counts.totals.ravel() > 0)
    aligned = aligned.reshape(counts.totals.shape)
    if not aligned.any():
        raise InputError("The weights of the data's strata are all 0.")

    strata = crossed(weighted, len(cells.strata))[1]
    _refuse_unused(reference, positions, names)
    if (thin := thinly_observed(counts.totals, aligned).any((0, 1))).any():
        notes.append(
            doubt(
                "The weight of " + say.values(strata[thin]) + " rests on next to no "
                f"{cells.outcome.total_noun}, as when follow-up begins on a break.",
                "Merge it with a neighbour, or give it a weight of 0.",
            )
        )
    return Standard(counts, aligned, weighted, strata, notes, sums)


def with_standard(cells: Cells, weights: Any) -> tuple[Cells, Array]:
    """Give the cells in a standard's strata, and its one weight for each."""
    standard = standard_of(weights, cells)
    common = standard.weights[0, 0]
    # Weights in proportion are the same. Multiplying across avoids dividing by 0.
    if not np.allclose(
        standard.weights * common.sum(), common * standard.weights.sum(-1, keepdims=True)
    ):
        raise InputError("To compare groups, the weights must be the same for each of them.")
    return cells.regrouped(standard.keys).with_notes(standard.notes), common
