"""From the summed follow-up to the table, with a note for whatever is left out.

The input is a `Partial`. Its *classes* are the sets of records with the same keys and the same
missing values. Its cells are *fine*: split at the rates' edges as well as the table's.
"""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.tally._missing import dropped_note
from ptstats._data.values._keys import (
    Key,
    cleaned,
    combinations,
    flag_note,
    in_order,
    key_of,
    rows_where,
    with_flag_filled,
)
from ptstats._data.values._readings import (
    literal,
    refuse_hundredfold,
    refuse_look_alikes,
    refuse_totals,
    respelling_notes,
)
from ptstats._errors import InputError, counted, listing, show
from ptstats._methods.core._arrays import Array
from ptstats._notes import Note, distinct, doubt
from ptstats._tabulate import _followup_checks as checks
from ptstats._tabulate._key_columns import key_column
from ptstats._tabulate._partial import Partial, event_sum
from ptstats._tabulate._plan import Plan
from ptstats._tabulate._records import refuse_errors

_FAR_BREAK = 20  # times the mean length of a record


def _amount(plan: Plan, sums: dict[str, Array], years: Array, where: Array) -> str:
    """Word the events and time of the marked entries: "3 events and 10 person-years"."""
    events = [
        counted(sums[event_sum(name)][where].sum(), "event")
        + (f" of {show(name)}" if len(plan.events) > 1 else "")
        for name in plan.events
    ]
    time = years[where].sum()
    time = round(time, 1) if time >= 1 else float(f"{time:.2g}")
    return f"{', '.join(events)} and {counted(time, 'person-year')}"


def _never_started_remedy(plan: Plan, gaps: dict[str, Array]) -> str:
    scales = [name for name in plan.started_scales if gaps[plan.origins[name]].any()]
    if not scales:
        return ""
    columns = dict.fromkeys(plan.origins[name] for name in scales)
    return (
        f"If a blank {listing(columns)} means never, begin the breaks of {listing(scales)} "
        "with -np.inf, which keeps those people in the first band."
    )


def _complete_classes(
    plan: Plan, combined: Partial, notes: list[Note]
) -> tuple[Array, dict[str, Key]]:
    """Settle what each missing value means, and add notes on what is filled in or dropped.

    Returns a mask of the classes to keep, and each key column with an entry for every class.
    """
    held, gaps = combined.held, {}
    events = {event_sum(name): wanted.name for name, wanted in plan.events.items()}
    # A column of events that holds only 1s and blanks is a flag, whose blanks mean no.
    is_flag = dict(zip(events, (combined.extremes[:, :2] == 1).all(1), strict=True))
    for name, gap in combined.gaps.items():
        if is_flag.get(name) and gap.any():
            notes.append(flag_note(events[name], 1, held["rows"][gap].sum()))
        else:
            gaps[events.get(name, name)] = gap
    keys = {}
    for name, column in combined.labels.items():
        key = cleaned(key_of(name, column))
        rows = np.bincount(key.codes + 1, held["rows"])
        # All of one person's spells may well end in an event.
        for kind in () if plan.is_id(name) or name in plan.literal else events:
            with_event = np.bincount(key.codes + 1, held[f"with {kind}"])
            checks.refuse_decided_by_event(name, rows, with_event)
        keys[name] = with_flag_filled(key, held["rows"], notes)
        gaps[name] = gaps.get(name, False) | (keys[name].codes < 0)

    dropped = np.any(list(gaps.values()), axis=0)
    lacking = say.columns([name for name, gap in gaps.items() if gap.any()])
    if dropped.all():
        raise InputError(f"No rows are left. Values are missing in: {lacking}.")
    # A blank exit beside an event is an unknown date, and with other gaps it is an empty row.
    exit = plan.timing.exit
    others = [gap for name, gap in gaps.items() if name != exit and name not in events.values()]
    is_open = gaps[exit] & ~np.any(others, axis=0)
    if plan.timing.entry is None:
        is_open &= ~np.all([combined.gaps[kind] for kind in events], axis=0)
    without_event = held["rows"] - sum(held[f"with {kind}"] for kind in events)
    if (still_followed := np.maximum(without_event, 0)[is_open].sum()) > 0:
        raise checks.blank_exits(exit, still_followed)
    if dropped.any():
        rows, untimed = held["rows"][dropped].sum(), held["untimed"][dropped].sum()
        fact = (
            "Dropped "
            + say.rows(rows)
            + " with a missing value in "
            + lacking
            + f", which held {_amount(plan, held, held['years'], dropped)}"
            + (f", and unknown time in {counted(untimed, 'row')}." if untimed else ".")
        )
        remedy = _never_started_remedy(plan, gaps)
        # Those whose clock never started are no random part of the cohort, however few.
        notes.append(
            doubt(fact, remedy) if remedy else dropped_note(fact, rows / held["rows"].sum())
        )
    return ~dropped, keys


def _narrow(codes: Array, count: int) -> Array:
    """Store codes from -1 to ``count`` in the fewest bytes.

    There is a code for every cell and column, and at eight bytes each a large table's would
    take several times the memory of the table itself.
    """
    return codes.astype(np.min_scalar_type(-count - 1))


def _fine_bands(edges: dict[str, Array], numbers: Array) -> dict[str, Array]:
    """Give each cell's band on each scale, from its number among all their combinations."""
    bands = {}
    for name in reversed(edges):  # the last scale's band changes fastest
        numbers, band = np.divmod(numbers, len(edges[name]) + 1)
        bands[name] = _narrow(band, len(edges[name]))
    return bands


def _coarser(fine: Array, edges: Array, bands: Array) -> Array:
    """Map bands of fine edges to those of some of the edges. Band 0 is before the first."""
    return _narrow(np.append(0, np.searchsorted(edges, fine, side="right")), len(edges))[bands]


def _for_cells(key: Key, owner: Array) -> Key:
    """Turn a key of the classes into one of the cells, whose classes are ``owner``."""
    has_cells = np.zeros(len(key.codes), bool)
    has_cells[owner] = True
    key = in_order(replace(key, codes=np.where(has_cells, key.codes, -1)))
    return replace(key, codes=_narrow(key.codes, len(key.labels))[owner])


def _check_counts(plan: Plan, combined: Partial, kept: Array, keys: dict[str, Key]) -> None:
    """Refuse misread labels of the ``by`` columns, codings of events, and recurrences."""
    events = combined.held[event_sum(next(iter(plan.events)))][kept]
    for name in plan.by:
        if name not in plan.literal:
            refuse_look_alikes(key := in_order(keys[name].take(kept)))
            refuse_totals(key, events, combined.held["years"][kept])
    kinds = zip(plan.events.values(), combined.extremes[:, 2], combined.recurring, strict=True)
    for wanted, other_value, recurring in kinds:
        if wanted.name not in plan.literal:
            checks.refuse_misread_events(wanted.name, other_value)
            if recurring and plan.id is not None and not any(map(plan.is_id, plan.by)):
                raise checks.recurring_events(plan.id, wanted.name, recurring)


def _check_expected(plan: Plan, table: pd.DataFrame) -> None:
    """Refuse expected events that are far more than the observed."""
    assert plan.rates is not None
    observed, expected = (
        table[list(x)].to_numpy().sum() for x in (plan.events, plan.rates.references)
    )
    names = [wanted.name for wanted in plan.events.values()]
    if plan.literal.isdisjoint(names):
        refuse_hundredfold(names[0], observed, expected, f"{literal(names[0])!r} in event=")


def _may_be_in_days(plan: Plan, name: str, records: float, years: float) -> bool:
    """Tell whether a scale's breaks could have been typed in days.

    With dates, that is plausible only if the breaks dwarf the mean length of a record.
    """
    breaks = plan.breaks[name].values
    is_far = breaks[breaks > 0].min(initial=np.inf) * records > _FAR_BREAK * years
    return name not in ("age", "period") and (plan.timing.unit == "days" or bool(is_far))


def _summed(plan: Plan, columns: list[Key], amounts: dict[str, Array]) -> pd.DataFrame:
    """Add up the fine cells that share their labels."""
    count = len(amounts["person_time"])
    cell, example = combinations(columns, count) if count else (np.zeros(0, int),) * 2
    table = pd.DataFrame(
        {
            key.name: key_column(key, key.codes[example], is_enum=key.name in plan.enums)
            for key in columns
        },
        copy=False,
    )
    for name, amount in amounts.items():
        total = np.bincount(cell, amount, len(example)).astype(float, copy=False)
        table[name] = (
            total.astype(np.int64) if name in plan.events and not (total % 1).any() else total
        )
    return table


def followup_table(plan: Plan, combined: Partial, notes: list[Note]) -> pd.DataFrame:
    """Give the table, with its notes and breaks in ``attrs``. ``notes`` are those so far."""
    refuse_errors(combined.errors)
    notes = sorted(notes)
    checks.refuse_unlikely_times(combined.doubts, plan.timing, plan.literal, plan.entry_age)
    kept, keys = _complete_classes(plan, combined, notes)
    _check_counts(plan, combined, kept, keys)
    notes += [note for name in plan.by for note in respelling_notes(keys[name])]
    assert combined.axis is not None
    edges, owner = plan.fine_edges(combined.axis), combined.cells.axes["class"].places
    fine, sums = _fine_bands(edges, combined.cells.axes["band"].places), combined.cells.values

    # What falls outside the breaks is reported under one scale only.
    inside, bands = kept[owner], {}
    for name, breaks in plan.breaks.items():
        bands[name] = _coarser(edges[name], breaks.on(combined.axis), fine[name]) - 1
        records, years = (combined.held[x][kept].sum() for x in ("rows", "years"))
        if combined.axis.year > 1 and _may_be_in_days(plan, name, records, years):
            latest = bands[name][kept[owner]].max(initial=-1)
            checks.refuse_breaks_in_days(breaks, min(latest, len(breaks.values) - 2))
        for side, band in (
            ("before the first", -1),
            ("after the last", len(breaks.values) - 1),
        ):
            if (outside := inside & (bands[name] == band)).any():
                lost = _amount(plan, sums, sums["totals"], outside)
                notes.append(
                    Note(f"Left out {lost} {side} " + say.column(name, name) + " break.")
                )
                if not (inside := inside & ~outside).any():
                    raise InputError(
                        f"No follow-up is left inside the breaks of {show(name)}, which are in "
                        f"years. {notes[-1]}"
                    )

    shown = rows_where(inside)
    keys = {name: _for_cells(key, owner[shown]) for name, key in keys.items()}
    columns = [keys[name] for name in plan.by]
    columns += [
        Key(name, band[shown], plan.breaks[name].labels) for name, band in bands.items()
    ]
    columns += [Key(name, fine[name][shown], pd.Index([False, True])) for name in plan.switches]
    amounts = {name: sums[event_sum(name)][shown] for name in plan.events}
    amounts["person_time"] = sums["totals"][shown]
    # Expected events are found in the fine cells, before those are added up.
    if plan.rates is not None:
        rate_bands = {
            name: _coarser(edges[name], breaks.on(combined.axis), fine[name][shown])
            for name, breaks in plan.rates.breaks.items()
        }
        expected, rate_notes = plan.rates.expected(amounts["person_time"], rate_bands, keys)
        amounts |= expected
        notes += rate_notes

    table = _summed(plan, columns, amounts)
    if plan.rates is not None:
        _check_expected(plan, table)
    if stranded := table.loc[table["person_time"] == 0, list(plan.events)].to_numpy().sum():
        fact = f"Kept {counted(stranded, 'event')} in cells with no person-time."
        notes.append(
            Note(fact, "A model refuses such a cell unless it is merged with another.")
        )
    table.attrs["notes"] = distinct(notes)
    # An event that nobody had twice is a Poisson count in every cell, however the cells differ.
    is_once = ~(combined.extremes[:, 2] > 1) & (combined.recurring == 0)
    table.attrs["once"] = tuple(compress(plan.events, is_once))
    table.attrs["breaks"] = {
        name: tuple(breaks.values.tolist())
        for name, breaks in plan.breaks.items()
        if not breaks.dated
    }
    return table
