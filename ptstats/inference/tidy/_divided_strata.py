"""What goes wrong when a subgroup variable divides the strata.

Sites that each have women and men are harmless. But a matched set that is divided has nobody
left to compare, and a study with a row in two subgroups is added up in the overall estimate.

Every fit here has a leading axis of subgroups, and strata that have kept their labels. A "part"
is the share of one stratum that lies in one subgroup.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._formatting import fixed
from ptstats._notes import Note, doubt
from ptstats.data.cells._cells import Cells
from ptstats.data.values._keys import Key, combinations, crossed
from ptstats.inference._fit import Fit, fit_cells
from ptstats.inference.hypotheses._interaction import product_term, subgroup_levels
from ptstats.methods.core._arrays import Array
from ptstats.methods.core._sums import Axis, Sums

_MUCH_LOST = 0.1  # of the events
_MUCH_CHANGED = 0.1  # the usual criterion of confounding, as a share of the estimate


def _key(cells: Cells, axis: str) -> Key:
    places, length = cells.sums.axes[axis]
    return Key(axis, places, pd.RangeIndex(length))


class Parts:
    """The parts that a subgroup variable makes of the strata.

    ``of_entry`` numbers the part of each entry of the sums. ``subgroup`` and ``stratum`` give
    each part's place on those axes.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, sums = fit, fit.cells.sums
        keys = [_key(fit.cells, axis) for axis in ("endpoint", "stratum")]
        self.of_entry, examples = combinations(keys, len(sums))
        self.subgroup, self.stratum = (key.codes[examples] for key in keys)
        # A row of zeros, as in a full table of cells, puts nobody in its subgroup.
        is_occupied = np.bincount(self.of_entry, sums.values["totals"]) > 0
        self.are_whole_strata = np.bincount(self.stratum, is_occupied).max() <= 1

    def _cells(self, whole: Fit, stratum: Axis, labels: pd.Index) -> Cells:
        """Return the subgroups' rows as one data set, in some strata."""
        cells = self.fit.cells
        axes = {name: axis for name, axis in cells.sums.axes.items() if name != "endpoint"}
        sums = Sums(axes | {"stratum": stratum}, cells.sums.values)
        # The overall fit's reading, so that both word their notes alike and warn once.
        reading = whole.cells.reading
        return replace(cells, sums=sums, strata=labels, endpoints=None, reading=reading)

    def cells_by_stratum(self, whole: Fit) -> Cells:
        """Return the rows that have a subgroup, in the formula's own strata."""
        return self._cells(whole, self.fit.cells.sums.axes["stratum"], self.fit.cells.strata)

    def cells_by_part(self, whole: Fit) -> Cells:
        """Return the rows that have a subgroup, with each part as a stratum."""
        levels = subgroup_levels(self.fit)
        keys = [Key(levels.name, self.subgroup, levels)]
        keys += [key.take(self.stratum) for key in self.fit.cells.stratum_keys().values()]
        places, labels = crossed(keys, len(self.stratum))
        # The labels of the new strata, in the order in which the parts are numbered.
        return self._cells(whole, Axis(self.of_entry, len(places)), labels[places])

    def pooled(self, whole: Fit) -> Fit:
        """Fit the user's method over the parts, as a review's figure draws them."""
        options = dict(whole.choice.options)
        if (standard := whole.standard) is not None:
            # A stratum's weight in the standard is shared among its parts, by their size.
            sizes = np.bincount(self.of_entry, self.fit.cells.sums.values["totals"])
            in_stratum = np.bincount(self.stratum, sizes)[self.stratum]
            shares = sizes / np.where(in_stratum > 0, in_stratum, 1)
            options["weights"] = np.array(standard)[self.stratum] * shares
        return Fit(self.cells_by_part(whole), whole.choice, options)


def _can_compare(cells: Cells, block: Array) -> Array:
    """Mark the blocks in which both the group and the outcome vary.

    ``block`` numbers the stratum, or the part, of each entry of the sums.
    """
    sums = cells.sums
    totals = sums.values["totals"]

    def varies(axis: str) -> Array:
        # Two levels occur in a block if its least and its greatest differ.
        places, blocks = sums.axes[axis].places[totals > 0], block[totals > 0]
        least, greatest = np.full(block.max() + 1, np.inf), np.full(block.max() + 1, -1.0)
        np.minimum.at(least, blocks, places.astype(float))
        np.maximum.at(greatest, blocks, places.astype(float))
        return least < greatest

    if not cells.outcome.has_events:
        return varies("group") & varies("category")
    events = np.bincount(block, sums.values["events"])
    has_room = cells.outcome.person_time | (events < np.bincount(block, totals))
    return varies("group") & (events > 0) & has_room


def _broken_sets(parts: Parts) -> Iterator[Note]:
    """Find strata that hold information, though none of their parts does."""
    cells = parts.fit.cells
    stratum = cells.sums.axes["stratum"].places
    informative = _can_compare(cells, stratum)
    survives = np.bincount(parts.stratum, _can_compare(cells, parts.of_entry)) > 0
    lost = informative & ~survives
    # Counting events keeps quiet about a few tiny sites among large ones.
    sizes = np.bincount(stratum, cells.sums.values[cells.outcome.amounts[0]])
    if sizes[lost].sum() > _MUCH_LOST * sizes[informative].sum():
        yield doubt(
            say.column(subgroup_levels(parts.fit).name)
            + f" varies within the matched sets, so {lost.sum():,} of the "
            f"{informative.sum():,} that hold information are lost to its subgroups.",
            f"Fit one model with the product term {product_term(parts.fit)}, which keeps the "
            "sets whole.",
        )


def _added_up(parts: Parts, whole: Fit) -> Iterator[Note]:
    """Find an overall estimate that is confounded by adding up each stratum's parts."""
    if whole.method.is_regression:
        return  # whose covariates may well include the variable
    # The default method is quick, and the gap is much the same by any.
    added, apart = (
        fit_cells(cells, whole.measure.name, None, {})
        for cells in (parts.cells_by_stratum(whole), parts.cells_by_part(whole))
    )
    before, after = added.estimate().point, apart.estimate().point
    finite = np.flatnonzero(np.isfinite(before) & np.isfinite(after))
    before, after = before[finite], after[finite]
    # A log ratio's gap is already a relative change.
    unit = 1 if whole.measure.is_ratio else abs(before - whole.measure.null)
    # Chance imbalance in a trial seldom moves an estimate by a standard error.
    is_far = abs(before - after) > np.maximum(added.se()[finite], _MUCH_CHANGED * unit)
    if is_far.any():
        name, first = subgroup_levels(parts.fit).name, is_far.argmax()
        old, new = (fixed(whole.measure.natural(x)[first], 2) for x in (before, after))
        yield Note(
            "Some strata lie in several subgroups of "
            + say.column(name)
            + f", and adding up their parts changes the overall {added.analysis.measure_label}"
            f": by {added.method.label} it is {old}, against {new} with the parts kept apart.",
            f"Add {name} to strata().",
            doubt=True,
            # The review's figure keeps the parts apart, and so leaves this doubt out.
            subjects=[added_up_subject(name)],
        )


def added_up_subject(variable: str) -> tuple[str, str]:
    """Return the subject of the doubt that the overall estimate adds up a variable's parts."""
    return "strata added up over", variable


def divided_strata_doubts(whole: Fit, subgroups: Fit) -> list[Note]:
    """Doubt a subgroup variable that divides the strata, where that does harm."""
    if len(subgroups.cells.strata) < 2 or (parts := Parts(subgroups)).are_whole_strata:
        return []
    return list(_broken_sets(parts)) or list(_added_up(parts, whole))
