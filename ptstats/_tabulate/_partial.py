"""The tabulation of some of the records. Partials add up, so any engine can make them.

Whatever needs all the records, such as telling a flag from missing values, waits until
the partials are added. So records are summed in *classes*: by their keys as they came,
and by which of their values are missing.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ptstats._data.frames._columns import Frame
from ptstats._data.values._keys import Key, cleaned, combinations, gap_key, key_of, rows_where
from ptstats._limits import CELLS
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._sums import Axis, Sums
from ptstats._progress import Advance
from ptstats._tabulate._followup_checks import Rows
from ptstats._tabulate._lexis import DenseTotals, Scale, SparseTotals, Totals, split_followup
from ptstats._tabulate._plan import Plan
from ptstats._tabulate._records import Records, event_counts
from ptstats._tabulate._times import TimeAxis

_ENTRIES_AT_ONCE = 2**23
# With more entries than this for each record, scanning them costs more than merging.
_DENSE_PER_RECORD = 2_000


@dataclass(frozen=True)
class Partial:
    """Classes of records, and the cells in which their time and events fall.

    Attributes
    ----------
    axis : TimeAxis or None
        None if no record has a time.
    labels, gaps, held : dict
        Each value has an entry for each class: its label in a key column; whether it lacks
        a column's value; and its records' total rows, years or events.
    cells : Sums
        The occupied cells, on the axes "class" and "band". A band numbers one combination of
        the bands of every scale. The sum "totals" is person-years.
    extremes : array of shape (kinds of event, 3)
        The least count, the greatest, and the greatest that is neither 0 nor 1.
    recurring : array of shape (kinds of event,)
        The number of people who have several events.
    errors, doubts : dict
        The rows that have each fault.
    """

    axis: TimeAxis | None
    labels: dict[str, pd.Series]
    gaps: dict[str, Array]
    held: dict[str, Array]
    cells: Sums
    extremes: Array
    recurring: Array
    errors: dict[str, Rows]
    doubts: dict[str, Rows]


def event_sum(name: str) -> str:
    """Name the sum of one kind of event, so that none can clash with "totals" or "rows"."""
    return f"events: {name}"


def _classes(
    labels: dict[str, pd.Series], gaps: dict[str, Array], rows: int
) -> tuple[Array, Array]:
    """Give each row's class, and a row of each class."""
    keys = [key_of(name, column) for name, column in labels.items()]
    keys += [gap_key(name, gap) for name, gap in gaps.items() if gap.any()]
    if not keys:
        return np.zeros(rows, np.intp), np.zeros(1, np.intp)
    return combinations(keys, rows)


def _by_class(values: Array, classes: Array, count: int) -> Array:
    """Sum the rows' values in each of ``count`` classes. One class needs no bincount."""
    if count > 1:
        return np.bincount(classes, values, count)
    return np.array([np.count_nonzero(values) if values.dtype == bool else values.sum()], float)


def _blank_as_never(dates: Array) -> Array:
    """Put missing dates infinitely late, so that their clocks never start."""
    return np.where(np.isnan(dates), np.inf, dates)


def _scales(plan: Plan, records: Records, first_entry: Array) -> list[Scale]:
    """Give every clock its edges, and the time at which it reads 0 for each record."""
    axis, scales = records.axis, []
    for name, edges in plan.fine_edges(axis).items():
        last = plan.breaks[name].on(axis)[-1] if name in plan.breaks else edges[-1]
        if name in plan.switches:  # its own day counts as before
            dates = _blank_as_never(records.times[plan.switches[name]])
            scales.append(Scale(edges, dates + 1 if axis.calendar else dates, last=last))
        elif name == "period":
            scales.append(Scale(edges, last=last))
        else:
            origin = records.birth if name == "age" else first_entry
            if name in plan.origins:
                origin = _blank_as_never(records.times[plan.origins[name]])
            scales.append(Scale(edges, origin, axis.has_anniversaries, last))
    return scales


def _parts(
    plan: Plan, classes: Axis, bands: int, placed: Array
) -> Iterator[tuple[int, Array | slice, Totals]]:
    """Share the classes between passes, so that the totals fit in memory.

    Yields each pass's first class, its records, and empty totals for their cells.
    """
    sums = 1 + len(plan.events)
    at_once = _ENTRIES_AT_ONCE // (sums * bands)
    if classes.length <= at_once:
        yield 0, rows_where(placed), DenseTotals(sums, classes.length * bands)
    elif not at_once or classes.length * bands * sums > _DENSE_PER_RECORD * len(placed):
        yield 0, rows_where(placed), SparseTotals(sums, plan.check_size)
    else:
        # Most cells will be occupied, so take dense totals of a few classes at a time.
        order = np.flatnonzero(placed)[np.argsort(classes.places[placed])]
        firsts = range(0, classes.length, at_once)
        parts = np.split(order, np.searchsorted(classes.places[order], firsts[1:]))
        for first, rows in zip(firsts, parts, strict=True):
            yield first, rows, DenseTotals(sums, at_once * bands)


def _cells(
    plan: Plan,
    records: Records,
    scales: list[Scale],
    events: dict[str, Array],
    classes: Axis,
    placed: Array,
    advance: Advance,
) -> Sums:
    """Split the ``placed`` records, and give the cells that they occupy."""
    bands = math.prod(len(scale.breaks) + 1 for scale in scales)
    CELLS.check(bands)
    places, values = [], []
    for first, rows, totals in _parts(plan, classes, bands, placed):
        split_followup(
            records.start[rows],
            records.end[rows],
            [counts[rows] for counts in events.values()],
            classes.places[rows] - first if first else classes.places[rows],
            [
                scale if scale.origin is None else replace(scale, origin=scale.origin[rows])
                for scale in scales
            ],
            records.tolerance,
            totals,
            advance,
        )
        occupied, sums = totals.occupied()
        places.append(occupied + first * bands)
        values.append(sums)
        plan.check_size(sum(map(len, places)))
    time, *counts = np.concatenate(values, axis=1)
    time /= records.axis.year
    owner, band = np.divmod(np.concatenate(places), bands)
    return Sums(
        {"class": Axis(owner, classes.length), "band": Axis(band, bands)},
        {"totals": time} | dict(zip(map(event_sum, events), counts, strict=True)),
    )


def _extremes(counts: Array, placed: Array) -> list[float]:
    """Give the least count of events, the greatest, and the greatest but 0 and 1, or NaN.

    The last is among the ``placed`` records, and so ignores a row of totals with no dates.
    """
    others = counts[placed & (counts != 0) & (counts != 1)]
    return [
        np.fmin.reduce(counts),
        np.fmax.reduce(counts),
        np.fmax.reduce(others, initial=np.nan),
    ]


def _recurring(person: Key | None, counts: Array, placed: Array) -> int:
    """Count the people whose ``placed`` records have more than one event in all."""
    if person is None:
        return 0
    return int((np.bincount(person.codes[placed], counts[placed]) > 1).sum())


def tabulate_batch(
    plan: Plan, frame: Frame, advance: Advance, places: Array | None = None
) -> Partial:
    """Tabulate records in memory. With ``plan.id``, all of a person's must be among them."""
    records = Records(frame, plan.timing, plan.time_columns, plan.orders, places)
    gaps = {name: np.isnan(records.times[name]) for name in plan.needed_times}
    if plan.entry_age is not None:
        no_age = records.read_entry_ages(plan.entry_age)
        if "age" in plan.scales:
            gaps[plan.entry_age] = no_age
    records.check(plan.finite_times, plan.birth)
    first_entry, person = records.start, None
    if plan.id is not None:
        person = cleaned(key_of(plan.id, frame.column(plan.id)))
        first_entry, gaps[plan.id] = records.first_entries(person), person.codes < 0
        if plan.entry_age is not None and "age" in plan.scales:
            records.check_ageing(person)
    # A record can be split if it lacks no time and no id. Other gaps are settled later.
    placed = ~np.any(list(gaps.values()), axis=0) & (not records.errors)

    events, extremes = {}, []
    for name, wanted in plan.events.items():
        is_array = wanted.values is not None
        column = frame.align(wanted.values, "event=") if is_array else frame.column(wanted.name)
        counts = event_counts(wanted.name, column)
        extremes.append(_extremes(counts, placed))
        gaps[event_sum(name)] = unknown = np.isnan(counts)
        events[name] = np.where(unknown, 0.0, counts) if unknown.any() else counts
    labels = {name: frame.column(name) for name in plan.keys}
    classes, example = _classes(labels, gaps, len(placed))

    # Records in error are refused later, and may hold infinite times.
    years = np.zeros(len(placed)) if records.errors else records.end - records.start
    untimed = np.isnan(years)
    years[untimed] = 0
    years /= records.axis.year
    # Totals for each class, so that a warning can say what a dropped one held.
    held = {"rows": np.ones(len(placed), bool), "untimed": untimed, "years": years}
    for name, counts in events.items():
        held |= {event_sum(name): counts, f"with {event_sum(name)}": counts > 0}
    scales = _scales(plan, records, first_entry) if records.is_timed else []
    advance(int(np.count_nonzero(~placed)))
    return Partial(
        axis=records.axis if records.is_timed else None,
        labels={name: column.iloc[example] for name, column in labels.items()},
        gaps={name: gap[example] for name, gap in gaps.items()},
        held={name: _by_class(values, classes, len(example)) for name, values in held.items()},
        cells=_cells(
            plan, records, scales, events, Axis(classes, len(example)), placed, advance
        ),
        extremes=np.array(extremes),
        recurring=np.array([_recurring(person, counts, placed) for counts in events.values()]),
        errors=records.errors,
        doubts=records.doubts,
    )


def _joined(faults: Sequence[dict[str, Rows]]) -> dict[str, Rows]:
    """Add up the batches' faulty rows, by the fault's wording."""
    joined: dict[str, Rows] = {}
    for fault, rows in (item for each in faults for item in each.items()):
        joined[fault] = joined[fault] + rows if fault in joined else rows
    return joined


def _stacked(parts: Sequence[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def add_up(plan: Plan, parts: Sequence[Partial]) -> Partial:
    """Make one partial of several, merging the classes and cells that they share."""
    labels = {n: pd.concat([part.labels[n] for part in parts]) for n in parts[0].labels}
    gaps, held = (
        _stacked([each.gaps for each in parts]),
        _stacked([each.held for each in parts]),
    )
    classes, example = _classes(labels, gaps, len(held["rows"]))
    # Each part numbers its own classes from 0. Number them all in one list.
    offsets = np.cumsum([0, *(len(part.held["rows"]) for part in parts[:-1])])
    owners = [
        each.cells.axes["class"].places + n for each, n in zip(parts, offsets, strict=True)
    ]
    bands = [part.cells.axes["band"] for part in parts]
    axes = {
        "class": Axis(classes[np.concatenate(owners)], len(example)),
        "band": Axis(
            np.concatenate([axis.places for axis in bands]), max(axis.length for axis in bands)
        ),
    }
    cells = Sums(axes, _stacked([part.cells.values for part in parts])).merged("class", "band")
    plan.check_size(len(cells))
    extremes = np.array([part.extremes for part in parts])
    return Partial(
        axis=next((part.axis for part in parts if part.axis), None),
        labels={name: column.iloc[example] for name, column in labels.items()},
        gaps={name: gap[example] for name, gap in gaps.items()},
        held={name: _by_class(values, classes, len(example)) for name, values in held.items()},
        cells=cells,
        extremes=np.hstack(
            [np.fmin.reduce(extremes[..., :1]), np.fmax.reduce(extremes[..., 1:])]
        ),
        recurring=np.sum([part.recurring for part in parts], axis=0),
        errors=_joined([part.errors for part in parts]),
        doubts=_joined([part.doubts for part in parts]),
    )
