"""Signs that the strata are not what they seem, or that ``by=`` splits matched sets."""

import difflib
import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ptstats._data.cells._cells import Cells
from ptstats._data.values._keys import Key
from ptstats._data.values._labels import folded, is_series
from ptstats._data.values._readings import (
    MANY_ROWS,
    ROUNDED_TIME,
    counted_twice,
    in_formula,
    literal,
)
from ptstats._errors import InputError, listing, show
from ptstats._methods.core._arrays import Array, varies_within
from ptstats._methods.core._sums import Sums
from ptstats._notes import Note, doubt

# ---- Signs that the strata are not what their owner thinks: too fine, split, merged or a total


_MANY_ALONE = 0.2
_ALIKE = 0.6  # the share of their letters that two spellings of a name have in common
# A file of studies is small. Past these sizes the checks would only cost time.
_MOST_STUDIES, _MOST_CELLS = 1_000, 50_000
_FEWEST_EVENTS = 10  # with fewer, a stratum can equal the sum of the others by chance


def _is_file_of_studies(cells: Cells) -> bool:
    """Tell whether the cells could be a review's table, with a stratum for each study."""
    size = math.prod(cells.sums.shape("endpoint", "group", "stratum", "category"))
    is_small = len(cells.strata) <= _MOST_STUDIES and size <= _MOST_CELLS
    return (
        is_small
        and not (cells.groups and cells.groups.is_slope)
        and not cells.reading.tabulated
    )


def lone_doubts(cells: Cells, rows: Array) -> Iterator[Note]:
    """Find strata so fine that many people, or rows of time, have nobody to compare with.

    ``rows`` counts the rows of the data in each entry, here and below.
    """
    totals, is_time = cells.sums.values["totals"], cells.outcome.person_time
    size = rows if is_time else totals
    # Only an entry of one can be alone, so few such entries settle it cheaply.
    if size.sum() < MANY_ROWS or (size <= 1).sum() <= _MANY_ALONE * size.sum():
        return
    stratum = cells.sums.cell_numbers("endpoint", "stratum")
    if cells.endpoints is not None:
        stratum = np.unique(stratum, return_inverse=True)[1]
    alone = (np.bincount(stratum, size) <= 1)[stratum]
    # A table of cells has small corners, which are many of its rows but little of its time.
    lost = totals[alone].sum() / (totals.sum() or 1)
    if min(lost, size[alone].sum() / size.sum()) > _MANY_ALONE:
        who = f"the {cells.outcome.total_noun} is in rows that" if is_time else "the people"
        yield doubt(
            f"{lost:.0%} of {who} are alone in their stratum, with nobody to be compared with, "
            "so the estimate rests on the few who are not.",
            "Take each continuous variable out of strata() and add it as a covariate, as in "
            "'y ~ x + age + strata(sex)'. Or band it, as with pd.cut.",
        )


def refuse_stratum_of_totals(cells: Cells) -> None:
    """Refuse a stratum that is the sum of three or more others, as in an export from RevMan.

    If the file has subtotals too, the others add up to twice the total.
    """
    if len(cells.strata) < 4 or not cells.outcome.has_events or not _is_file_of_studies(cells):
        return
    shape = (-1, *cells.sums.shape("group", "stratum"))
    events, totals = (x.reshape(shape) for x in cells.margin("group", "stratum"))
    sizes = totals.sum(1)
    # Only the largest stratum can be a total. The next arrays are shaped (events and totals,
    # endpoints, groups).
    largest, endpoints = sizes.argmax(-1), np.arange(len(sizes))
    in_largest = np.array([events[endpoints, :, largest], totals[endpoints, :, largest]])
    rest = np.array([events.sum(-1), totals.sum(-1)]) - in_largest
    slack = np.array([0, ROUNDED_TIME * cells.outcome.person_time])[:, None, None] + 1e-9
    adds_up = [(np.abs(k * in_largest - rest) <= slack * rest).all((0, 2)) for k in (1, 2)]
    others = (sizes > 0).sum(-1) - 1
    is_total = (adds_up[0] & (others >= 3)) | (adds_up[1] & (others >= 5))
    is_total &= in_largest[0].sum(-1) >= _FEWEST_EVENTS
    if is_total.any():
        raise counted_twice(cells.stratifiers[0], cells.strata[largest[is_total.argmax()]])


def _likeness(first: str, second: str) -> float:
    return difflib.SequenceMatcher(None, folded(first), folded(second)).ratio()


def refuse_split_study(cells: Cells, rows: Array) -> None:
    """Refuse a study whose arms are under two spellings of its name."""
    if not _is_file_of_studies(cells) or len(cells.stratifiers) > 1:
        return
    in_cell = Sums(cells.sums.axes, {"totals": rows}).dense("endpoint", "group", "stratum")
    # Shaped (endpoints, groups, strata). A split study is two partial strata that have each
    # group exactly once.
    present = in_cell["totals"].reshape(-1, *cells.sums.shape("group", "stratum")) > 0
    is_partial = np.asarray(present.any(1) & ~present.all(1))
    between_them = ((present & is_partial[:, None]).sum(-1) == 1).all(-1)
    is_split = between_them & (is_partial.sum(-1) == 2) & present.all(1).any(-1)
    if not is_split.any():
        return
    first, second = cells.strata[is_partial[is_split.argmax()]]
    # The first and last periods of a stepped wedge have the groups between them too, but their
    # names are no more alike than the others.
    labels = cells.strata.tolist()
    others = max(_likeness(first, other) for other in labels if other not in (first, second))
    if not is_series(labels) and _likeness(first, second) > max(others, _ALIKE):
        name = cells.stratifiers[0]
        raise InputError(
            f"Every stratum of {show(name)} has all the groups, but for {show(first)} and "
            f"{show(second)}, which have them between them. If they are one study, give "
            "them one "
            f"name. If they are two, which compare nothing, write strata({literal(name)})."
        )


def merged_strata(cells: Cells, rows: Array, outcome: Sequence[Key]) -> pd.Index | None:
    """Find the strata that have several rows for every group, where most strata have one.

    They may be two studies under one name, whereas a trial with two doses repeats one group
    only. ``outcome`` has the outcome's key, if it was read as labels.
    """
    if not _is_file_of_studies(cells) or rows.sum() > _MOST_CELLS:
        return None
    counted = Sums(cells.sums.axes, {"totals": rows})
    for key in outcome:  # with freq_weights=, a cell has a row for each outcome
        counted = counted.with_axis("category", key.codes, len(key.labels))
    counted = counted.merged("endpoint", "stratum", "group", "category")
    by_group = np.zeros(cells.sums.shape("endpoint", "stratum", "group"))
    places = counted.cell_numbers("endpoint", "stratum", "group")
    np.maximum.at(by_group.ravel(), places, counted.values["totals"])
    repeats = by_group.min(-1) > 1
    is_merged = repeats & (repeats.sum(-1) < (by_group.max(-1) == 1).sum(-1))[..., None]
    if not is_merged.any():
        return None
    return cells.strata[is_merged.reshape(-1, len(cells.strata)).any(0)]


# ---- Refusing endpoints or subgroups that split matched sets
#
# A matched set that is divided has nobody left to compare, so the estimates would rest on the
# few sets that happen to agree. A "part" is the share of one stratum that lies in one subgroup.


_MUCH_LOST = 0.1  # of the events


def product_term(exposure: str, levels: pd.Index) -> str:
    """Write the term that gives the effect in each subgroup from one fit, as in "x * sex"."""
    modifier = in_formula(str(levels.name))
    # Without C(), a number with several values would be a slope, and not subgroups.
    is_slope = levels.dtype.kind in "iuf" and len(levels) > 2
    return f"{exposure} * " + (f"C({modifier})" if is_slope else modifier)


def _varies(cells: Cells, axis: str, block: Array) -> Array:
    """Mark the blocks that have several places on an axis. ``block`` numbers each entry's."""
    occupied = cells.sums.values["totals"] > 0
    return varies_within(
        block[occupied], cells.sums.axes[axis].places[occupied], block.max() + 1
    )


def _can_compare(cells: Cells, block: Array) -> Array:
    """Mark the blocks, which are strata or parts, in which the group and the outcome vary."""
    if not cells.outcome.has_events:
        return _varies(cells, "group", block) & _varies(cells, "category", block)
    events, totals = (np.bincount(block, cells.sums.values[x]) for x in ("events", "totals"))
    has_room = cells.outcome.person_time | (events < totals)
    return _varies(cells, "group", block) & (events > 0) & has_room


def refuse_broken_sets(cells: Cells) -> None:
    """Refuse a leading axis whose levels leave many informative strata with no information."""
    assert cells.endpoints is not None
    levels, stratum = cells.endpoints.labels, cells.sums.axes["stratum"].places
    if len(cells.strata) < 2 or not cells.groups or cells.reading.literal & set(levels.names):
        return
    part = cells.sums.cell_numbers("endpoint", "stratum")
    if part.max() > len(part):
        part = pd.factorize(part)[0]
    owner = np.zeros(part.max() + 1, np.intp)
    owner[part] = stratum
    # Endpoints that each have everyone differ only in their outcomes, and split nothing.
    sizes = np.bincount(part, cells.sums.values["totals"])
    is_split = np.bincount(owner, (sizes > 0) & ~_varies(cells, "group", part)) > 0
    if not is_split.any():
        return
    informative = _can_compare(cells, stratum)
    lost = informative & is_split & (np.bincount(owner, _can_compare(cells, part)) == 0)
    # Counting events keeps quiet about a few tiny sites among large ones.
    events = np.bincount(stratum, cells.sums.values[cells.outcome.amounts[0]])
    if events[lost].sum() > _MUCH_LOST * events[informative].sum():
        last = levels.get_level_values(-1).unique()
        raise InputError(
            f"{listing(levels.names)} varies within small strata or matched sets, so "
            f"{lost.sum():,} of the {informative.sum():,} that hold information would be lost. "
            "To keep them whole, fit one model with "
            f"{product_term(cells.groups.code, last)}. To "
            f"use only the sets that agree, write {literal(str(last.name))!r} in by=."
        )
