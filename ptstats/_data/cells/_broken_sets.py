"""Refusing endpoints or subgroups that split matched sets.

A matched set that is divided has nobody left to compare, so the estimates would rest on the few
sets that happen to agree. A "part" is the share of one stratum that lies in one subgroup.
"""

import numpy as np
import pandas as pd

from ptstats._data.cells._cells import Cells
from ptstats._data.values._readings import in_formula, literal
from ptstats._errors import InputError, listing
from ptstats._methods.core._arrays import Array, varies_within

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
