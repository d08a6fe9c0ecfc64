"""Standard weights and reference rates, laid over a model's groups and strata."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.cells._cells import Cells
from ptstats._data.standards._populations import age_key, named_population, summed_into
from ptstats._data.standards._standards import Reference
from ptstats._data.values._keys import Key, combinations, crossed
from ptstats._errors import InputError, listing
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._counts import Counts
from ptstats._methods.core._rates import thinly_observed
from ptstats._methods.core._sums import Sums
from ptstats._notes import Note, doubt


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
