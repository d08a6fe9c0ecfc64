"""The one pass over the rows: what is summed, for each combination of labels that occurs."""

import math
import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ptstats._data.values._keys import Key, combinations, gap_key
from ptstats._methods.core._arrays import Array
from ptstats._methods.regression._data import SQUARED, WEIGHTED

# ---- What is summed over the rows of a cell
#
# A row's values have roles: "events", "nonevents", "people" (the total of those two), "time",
# "weight" (how often the row is repeated) and "sampling" (a sampling weight). These functions
# take a dict from role to column, where a column is an array or a lazy engine's expression.


# Sums that every model carries to its methods, in ``Counts.sums``, if its rows have the roles
# that they need. A row's "total" is its time or its people. A new sum is a line here.
FURTHER_SUMS: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "events_squared": (("events", "total"), lambda events, total: events * events),
    "events_by_total": (("events", "total"), lambda events, total: events * total),
    "totals_squared": (("total",), lambda total: total * total),
}


def weightless(
    roles: Collection[str], is_zero: Callable[[str], Any], is_missing: Callable[[str], Any]
) -> Any:
    """Mark the rows that stand for nobody, because a weight or their total is 0.

    ``is_zero`` and ``is_missing`` mark the rows in which a role's value is so. ``roles``
    must not be empty, and has "events" whenever it has "nonevents" or "people".
    """
    marks = [is_zero(role) for role in ("weight", "sampling") if role in roles]
    if "nonevents" in roles:
        marks.append(is_zero("nonevents") & is_zero("events"))
    if "people" in roles:  # events among no people stay, to be refused
        marks.append(is_zero("people") & (is_zero("events") | is_missing("events")))
    return reduce(operator.or_, marks)


def further_sums(values: dict[str, Any]) -> dict[str, Any]:
    """Give each row's term in those of `FURTHER_SUMS` whose roles it has."""
    if "nonevents" in values:
        values = values | {"total": values["events"] + values["nonevents"]}
    elif "time" in values or "people" in values:
        values = values | {"total": values["time" if "time" in values else "people"]}
    return {
        name: term(*(values[role] for role in roles))
        for name, (roles, term) in FURTHER_SUMS.items()
        if all(role in values for role in roles)
    }


def summands(values: dict[str, Any], is_zero: Callable[[Any], Any]) -> dict[str, Any]:
    """Give each row's term in every sum, by the sum's name.

    There is a sum for each role, those of `FURTHER_SUMS`, and "timeless", the events in rows
    that have no time. Sampling weights add each of them again, times the weight and times its
    square. ``is_zero`` turns a column into 1 where it is 0, and 0 elsewhere.
    """
    terms = values | further_sums(values)
    if "time" in terms:
        terms["timeless"] = is_zero(terms["time"]) * terms.get("events", 1.0)
    sampling = terms.pop("sampling", None)
    # An outcome that is read as labels has no "events", and its weights are its sum.
    if "weight" in terms and "events" in terms:
        weight = terms.pop("weight")
        terms = {name: term * weight for name, term in terms.items()}
    if sampling is not None:
        plain = terms | {"rows": 1.0}
        for prefix, factor in ((WEIGHTED, sampling), (SQUARED, sampling * sampling)):
            terms |= {prefix + name: factor * term for name, term in plain.items()}
    return terms


def measured(values: dict[str, Any]) -> dict[str, Any]:
    """Give the columns whose least and greatest values the checks on the data need.

    They are the roles, "weight_fraction" (to find fractional weights), and "excess", by which
    the total or the second count exceeds the events.
    """
    if "weight" in values:  # shifted, so that a whole number less a rounding error is whole
        values = values | {"weight_fraction": (values["weight"] + 1e-9) % 1}
    for role in ("nonevents", "people"):
        if role in values:
            return values | {"excess": values[role] - values["events"]}
    return values


# ---- The one pass over the rows: sums for each combination of keys that occurs


# Small enough that a chunk's codes stay in the processor's cache.
_CHUNK = 2**16
_MOST_DENSE = 2**24
_FEW_ROWS = 2**18
NO_ROWS = "No rows are left: the data or the subset is empty."
NOBODY_LEFT = "No rows are left: every row has a weight or a total of 0."


class Slot(NamedTuple):
    """Which key is meant: its axis, and its name."""

    axis: str
    name: str


@dataclass(frozen=True)
class Tally:
    """Sums of the rows, as entries that each have one combination of labels.

    A combination may repeat. ``keys`` label the entries, ``rows`` counts the rows in each, and
    ``sums`` has an array over the entries for each of `summands`. ``gaps`` are further keys, by
    role, that are missing where a summed value was. ``ranges`` holds the least and greatest
    value in any row, for each of `measured`. ``row_of`` names the first row in which a column
    has a value, where the engine can.

    ``measurements`` has the columns of any continuous covariates, over the rows as they were
    read. Each entry is then one row, which ``source_rows`` finds among them.

    ``apart`` tallies the same rows again, merging only those whose values are the same. It is
    None if that is so already.
    ``weightless`` counts the rows that were left out because they stand for nobody.
    """

    keys: dict[Slot, Key]
    gaps: dict[str, Key]
    rows: Array
    sums: dict[str, Array]
    ranges: dict[str, tuple[float, float]]
    row_of: Callable[[str, Any], str] = lambda name, value: "a row"
    measurements: dict[str, list[Array]] = field(default_factory=dict)
    source_rows: Array | None = None
    apart: Callable[[], "Tally"] | None = None
    weightless: int = 0

    def on(self, axis: str) -> list[Key]:
        """Give the keys of one axis, such as every stratifier."""
        return [key for slot, key in self.keys.items() if slot.axis == axis]

    def where(self, entries: Array | slice) -> "Tally":
        """Keep some entries, by a mask, their positions or a slice."""
        return replace(
            self,
            source_rows=None if self.source_rows is None else self.source_rows[entries],
            keys={slot: key.take(entries) for slot, key in self.keys.items()},
            gaps={role: key.take(entries) for role, key in self.gaps.items()},
            rows=self.rows[entries],
            sums={name: column[entries] for name, column in self.sums.items()},
        )


def _floats(values: dict[str, Array], rows: slice) -> dict[str, Array]:
    return {role: column[rows].astype(float, copy=False) for role, column in values.items()}


def _terms(values: dict[str, Array], rows: slice) -> dict[str, Array]:
    """Give some rows' terms in every sum."""
    return summands(_floats(values, rows), lambda time: time == 0)


def _accumulate(
    keys: Sequence[Key], values: dict[str, Array], size: int
) -> tuple[Array, dict[str, Array]]:
    """Count the rows and sum their values, in an array of every combination of the keys.

    That array has ``size`` places, one for each code. The work goes a chunk of rows at a time.
    """
    rows, length = np.zeros(size, np.int64), len(keys[0].codes)
    sums = {role: np.zeros(size) for role in summands(dict.fromkeys(values, 0), bool)}
    # A row's code has a digit for each key, with 0 for missing. What each key's codes are
    # offset by adds up to one number, so it is subtracted once.
    offset = 0
    for key in keys:
        offset = offset * (len(key.labels) + 1) + key.offset - 1
    for start in range(0, length, _CHUNK):
        chunk = slice(start, start + _CHUNK)
        code = keys[0].codes[chunk].astype(np.intp)
        for key in keys[1:]:
            code *= len(key.labels) + 1
            np.add(code, key.codes[chunk], out=code, dtype=np.intp, casting="unsafe")
        code -= offset
        np.add.at(rows, code, 1)
        for role, term in _terms(values, chunk).items():
            np.add.at(sums[role], code, term)
    return rows, sums


def _ranges(values: dict[str, Array], length: int) -> dict[str, tuple[float, float]]:
    """Give the least and greatest of each measured column, ignoring NaN."""
    ends = []
    for start in range(0, length, _CHUNK):
        columns = measured(_floats(values, slice(start, start + _CHUNK)))
        ends.append(
            {
                role: (np.fmin.reduce(column), np.fmax.reduce(column))
                for role, column in columns.items()
            }
        )
    by_role = {role: np.array([chunk[role] for chunk in ends]) for role in ends[0]}
    return {
        role: (float(np.fmin.reduce(column[:, 0])), float(np.fmax.reduce(column[:, 1])))
        for role, column in by_role.items()
    }


def _reduced(
    keys: list[Key], values: dict[str, Array], rows_read: int, *, merge: bool
) -> tuple[list[Key], Array, dict[str, Array]]:
    """Give the keys of the entries, with the rows and the sums of each.

    The rows stay as they are if merging is not wanted, or would gain little. Otherwise they are
    summed into an array of all the combinations if that is small, or else of those that occur.
    """
    radices = [len(key.labels) + 1 for key in keys]
    if not merge or rows_read <= min(math.prod(radices), _FEW_ROWS):  # or about a row a cell
        # Nothing that we keep may be a view of the user's data.
        terms = {
            name: term.copy()
            if any(np.may_share_memory(term, x) for x in values.values())
            else term
            for name, term in _terms(values, slice(None)).items()
        }
        return (
            [replace(key, codes=key.codes.copy()) for key in keys],
            np.ones(rows_read, np.int64),
            terms,
        )
    if keys and math.prod(radices) <= min(16 * rows_read + 2**12, _MOST_DENSE):
        rows, sums = _accumulate(keys, values, math.prod(radices))
        occupied = np.flatnonzero(rows)
        # Each occupied code is taken apart again into a digit for each key.
        digits = np.unravel_index(occupied, radices)
        keys = [
            replace(key, codes=digit - 1, offset=0)
            for key, digit in zip(keys, digits, strict=True)
        ]
    else:
        codes, example = combinations(keys, rows_read)
        joint = Key("", codes, pd.RangeIndex(len(example)))
        rows, sums = _accumulate([joint], values, len(example) + 1)
        occupied, keys = np.flatnonzero(rows), [key.take(example) for key in keys]
    return keys, rows[occupied], {name: column[occupied] for name, column in sums.items()}


def tally_rows(
    keys: dict[Slot, Key],
    values: dict[str, tuple[str, Array]],
    measurements: dict[str, list[Array]],
    rows_read: int,
    *,
    merge: bool = True,
) -> Tally:
    """Reduce rows in memory to a tally.

    ``keys`` have a code for each row, ``values`` maps a role to a column's name and numbers,
    and ``measurements`` are the columns of continuous covariates, which keep every row apart.
    """
    # A NaN would spoil its cell's sum, so rows that have one go to entries of their own. The
    # maximum is NaN if any value is.
    gaps = {
        role: gap_key(name, np.isnan(column))
        for role, (name, column) in values.items()
        if np.isnan(column.max())
    }
    for name, columns in measurements.items():
        if any(np.isnan(column.max()) for column in columns):
            gaps[f"covariate {name}"] = gap_key(
                name, reduce(np.logical_or, map(np.isnan, columns))
            )
    merge = merge and not measurements
    arrays = {role: column for role, (_, column) in values.items()}
    entry_keys, rows, sums = _reduced(
        [*keys.values(), *gaps.values()], arrays, rows_read, merge=merge
    )
    reduced = iter(entry_keys)
    return Tally(
        keys={slot: next(reduced) for slot in keys},
        gaps={role: next(reduced) for role in gaps},
        rows=rows,
        sums=sums,
        ranges=_ranges(arrays, rows_read),
        measurements=measurements,
        source_rows=np.arange(rows_read, dtype=np.min_scalar_type(rows_read))
        if measurements
        else None,
    )
