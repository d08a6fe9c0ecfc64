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

from ptstats._limits import CELLS
from ptstats._progress import Advance
from ptstats.data.frames._columns import Frame
from ptstats.data.values._keys import Key, cleaned, combinations, gap_key, key_of, rows_where
from ptstats.methods.core._arrays import Array
from ptstats.methods.core._sums import Axis, Sums
from ptstats.tabulate._breaks import TimeAxis
from ptstats.tabulate._lexis import Scale, split_followup
from ptstats.tabulate._plan import Plan
from ptstats.tabulate._records import Records, event_counts
from ptstats.tabulate._rows import Rows
from ptstats.tabulate._totals import DenseTotals, SparseTotals, Totals

_ENTRIES_AT_ONCE = 2**23
# With more entries than this for each record, scanning them costs more than merging.
_DENSE_PER_RECORD = 2_000


@dataclass(frozen=True)
class Partial:
    """Classes of records, and the cells in which their time and events fall.

    ``labels``, ``gaps`` and ``held`` have an entry for each class. ``cells`` has the axes
    "class" and "band", and its "totals" are time. ``extremes`` holds, for each kind of
    event, the least count, the greatest, and the greatest that is neither 0 nor 1.
    ``recurring`` counts the people who have several events of each kind.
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
    """Name the sum of one kind of event, apart from our own."""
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
    if count > 1:
        return np.bincount(classes, values, count)
    return np.array([np.count_nonzero(values) if values.dtype == bool else values.sum()], float)


def _blank_as_never(dates: Array) -> Array:
    return np.where(np.isnan(dates), np.inf, dates)


def _scales(plan: Plan, records: Records, first_entry: Array) -> list[Scale]:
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
    """Take as many classes at a time as memory suits: the first, their rows, and totals."""
    sums = 1 + len(plan.events)
    at_once = _ENTRIES_AT_ONCE // (sums * bands)
    if classes.length <= at_once:
        yield 0, rows_where(placed), DenseTotals(sums, classes.length * bands)
    elif not at_once or classes.length * bands * sums > _DENSE_PER_RECORD * len(placed):
        yield 0, rows_where(placed), SparseTotals(sums, plan.check_size)
    else:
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
            [x if x.origin is None else replace(x, origin=x.origin[rows]) for x in scales],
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


def _extremes(counts: Array) -> list[float]:
    others = counts[(counts != 0) & (counts != 1)]
    return [
        np.fmin.reduce(counts),
        np.fmax.reduce(counts),
        np.fmax.reduce(others, initial=np.nan),
    ]


def _recurring(person: Key | None, counts: Array, placed: Array) -> int:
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
    placed = ~np.any(list(gaps.values()), axis=0) & (not records.errors)

    events, extremes = {}, []
    for name, wanted in plan.events.items():
        is_array = wanted.values is not None
        column = frame.align(wanted.values, "event=") if is_array else frame.column(wanted.name)
        counts = event_counts(wanted.name, column)
        extremes.append(_extremes(counts))
        gaps[event_sum(name)] = unknown = np.isnan(counts)
        events[name] = np.where(unknown, 0.0, counts) if unknown.any() else counts
    labels = {name: frame.column(name) for name in plan.keys}
    classes, example = _classes(labels, gaps, len(placed))

    # Records in error are refused later, and may hold infinite times.
    years = np.zeros(len(placed)) if records.errors else records.end - records.start
    untimed = np.isnan(years)
    years[untimed] = 0
    years /= records.axis.year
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
    joined: dict[str, Rows] = {}
    for fault, rows in (item for each in faults for item in each.items()):
        joined[fault] = joined[fault] + rows if fault in joined else rows
    return joined


def _stacked(parts: Sequence[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def add_up(plan: Plan, parts: Sequence[Partial]) -> Partial:
    labels = {n: pd.concat([part.labels[n] for part in parts]) for n in parts[0].labels}
    gaps, held = _stacked([p.gaps for p in parts]), _stacked([p.held for p in parts])
    classes, example = _classes(labels, gaps, len(held["rows"]))
    offsets = np.cumsum([0, *(len(part.held["rows"]) for part in parts[:-1])])
    owners = [p.cells.axes["class"].places + n for p, n in zip(parts, offsets, strict=True)]
    bands = [part.cells.axes["band"] for part in parts]
    axes = {
        "class": Axis(classes[np.concatenate(owners)], len(example)),
        "band": Axis(np.concatenate([x.places for x in bands]), max(x.length for x in bands)),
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
