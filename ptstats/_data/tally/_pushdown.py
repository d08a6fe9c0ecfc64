"""The same pass over the rows, done by a lazy or distributed engine."""

import narwhals.stable.v2 as nw
import numpy as np

from ptstats._data.frames._lazy import LazyColumns, collect
from ptstats._data.tally._tally import NOBODY_LEFT, Slot, Tally, measured, summands, weightless
from ptstats._data.values._keys import gap_key, key_of
from ptstats._data.values._labels import XPT_ZERO
from ptstats._data.values._numbers import (
    DAYS_PER_YEAR,
    SECONDS_PER_DAY,
    UNNUMBERED,
    numbers,
    out_of_range,
)
from ptstats._errors import InputError, show
from ptstats._limits import CELLS

_SAMPLE = 100_000


def _is_weightless(lazy: LazyColumns, weights: dict[str, str]) -> nw.Expr:
    """Mark the rows that stand for nobody. ``weights`` maps a role to its column."""
    columns = {role: _number(lazy, role, name) for role, name in weights.items()}
    return weightless(
        weights,
        lambda role: columns[role].fill_null(1.0) == 0,
        lambda role: columns[role].is_null(),
    )


def count_distinct(lazy: LazyColumns, names: list[str], weights: dict[str, str]) -> int:
    """Count the combinations of some columns. A row that lacks the last is one alone."""
    keys = {f"k{i}": lazy[name] for i, name in enumerate(names)}
    rows = lazy.frame.filter(~_is_weightless(lazy, weights)) if weights else lazy.frame
    sizes = rows.select(**keys).group_by(list(keys)).agg(nw.len().alias("rows"))
    each = nw.when(nw.col(list(keys)[-1]).is_null()).then(nw.col("rows")).otherwise(1)
    return int(
        collect(sizes.select(each.alias("each")).select(nw.col("each").sum()))["each"][0]
    )


def _number(lazy: LazyColumns, role: str, name: str) -> nw.Expr:
    """Give a column as Float64, with null for NaN, or refuse it if it holds no numbers.

    Engines differ on booleans, Float32 and NaN. A duration becomes years, if its ``role`` is
    time.
    """
    dtype, is_timed = lazy.dtype(name), name in lazy.timed
    if not (dtype.is_numeric() or dtype == nw.Boolean) or (is_timed and role != "time"):
        # This names a bad value, as for rows in memory, if there is one.
        numbers(name, lazy.distinct(name, _SAMPLE).rename_axis(UNNUMBERED))
        raise InputError(
            f"{show(name)} must hold numbers, but its type is {dtype}. Cast it to a "
            "numeric type first."
        )
    column = lazy[name].cast(nw.Float64)
    if is_timed:
        return column / (SECONDS_PER_DAY * DAYS_PER_YEAR)
    if dtype.is_float():
        column = nw.when(column == XPT_ZERO).then(0.0).otherwise(column)
        return nw.when(~column.is_nan()).then(column)
    return column


def tally_lazily(
    lazy: LazyColumns,
    keys: list[Slot],
    values: dict[str, str],
    weights: dict[str, str],
    *,
    merge: bool = True,
) -> Tally:
    """Run one group-by over the columns ``keys``, and collect its cells.

    ``values`` maps a role to the column that is summed, and ``weights`` to one that can make
    a row stand for nobody. Without ``merge``, only rows with the same values share an entry.
    """
    by = {f"k{i}": lazy[slot.name] for i, slot in enumerate(keys)}
    if weights:  # a key, and not a filter, so that the same pass counts those rows
        by["weightless"] = _is_weightless(lazy, weights)
    frame = lazy.frame.select(
        **by, **{role: _number(lazy, role, name) for role, name in values.items()}
    )
    columns = {role: nw.col(role) for role in values}
    # Grouping by what is missing keeps incomplete rows apart, to be counted and dropped.
    gaps = {f"missing_{role}": column.is_null() for role, column in columns.items()}
    filled = {role: column.fill_null(0.0) for role, column in columns.items()}
    terms = summands(filled, lambda time: (time == 0).cast(nw.Float64))
    ranged = measured(columns)
    apart = {} if merge else {f"value_{role}": column for role, column in filled.items()}
    frame = frame.select(
        *by,
        **gaps,
        **apart,
        **{f"sum_{role}": term for role, term in terms.items()},
        **{f"range_{role}": term for role, term in ranged.items()},
    )
    query = frame.group_by([*by, *gaps, *apart]).agg(
        nw.len().alias("rows"),
        *(nw.col(f"sum_{role}").sum() for role in terms),
        *(nw.col(f"range_{role}").min().alias(f"min_{role}") for role in ranged),
        *(nw.col(f"range_{role}").max().alias(f"max_{role}") for role in ranged),
    )
    # Each cell can come back once for each outcome.
    cells = collect(query.head(2 * CELLS.most + 1))
    CELLS.check(len(cells) / 2)
    left_out = 0
    if weights:
        left_out = int(cells.filter(nw.col("weightless"))["rows"].to_numpy().sum())
        cells = cells.filter(~nw.col("weightless"))
        if left_out and not len(cells):
            raise InputError(NOBODY_LEFT)

    # No row comes back, so bad values are found from each cell's least and greatest.
    ranges = {}
    for role in ranged:
        least, most = (
            cells[f"{end}_{role}"].to_numpy().astype(float) for end in ("min", "max")
        )
        low, high = np.fmin.reduce(least, initial=np.nan), np.fmax.reduce(most, initial=np.nan)
        if role in values and (low < 0 or high == np.inf):
            raise out_of_range(values[role], low if low < 0 else high)
        ranges[role] = float(low), float(high)
    return Tally(
        keys={
            slot: key_of(slot.name, lazy.labels(slot.name, cells[f"k{i}"]))
            for i, slot in enumerate(keys)
        },
        gaps={
            role: gap_key(name, cells[f"missing_{role}"].to_numpy().astype(bool))
            for role, name in values.items()
        },
        rows=cells["rows"].to_numpy().astype(np.int64),
        sums={role: cells[f"sum_{role}"].to_numpy() for role in terms},
        ranges=ranges,
        weightless=left_out,
    )
