"""What goes wrong when a subgroup variable divides the strata.

Sites that each have women and men are harmless. But a study with a row in two subgroups is
added up in the overall estimate.

Every fit here has a leading axis of subgroups, and strata that have kept their labels. A "part"
is the share of one stratum that lies in one subgroup.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.cells._cells import Cells
from ptstats._data.values._keys import Key, crossed
from ptstats._formatting import fixed
from ptstats._inference._fit import Fit, fit_cells
from ptstats._inference.hypotheses._interaction import subgroup_levels
from ptstats._methods.core._arrays import Array, divide_or_zero
from ptstats._methods.core._sums import Axis, Sums
from ptstats._notes import Note

_MUCH_CHANGED = 0.1  # the usual criterion of confounding, as a share of the estimate
_ADDED_UP = "strata added up over"


class Parts:
    """The parts that a subgroup variable makes of the strata.

    ``of_entry`` numbers the part of each entry of the sums. ``subgroup`` and ``stratum`` give
    each part's place on those axes, and ``sizes`` its people or time.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, sums = fit, fit.cells.sums
        self.of_entry = sums.cell_numbers("endpoint", "stratum")
        possible = math.prod(sums.shape("endpoint", "stratum"))
        # Most subgroups have most strata, and there is then no need to number them afresh.
        if possible <= len(sums) and np.bincount(self.of_entry, minlength=possible).all():
            numbers = np.arange(possible)
        else:
            self.of_entry, numbers = pd.factorize(self.of_entry, sort=True)
        self.subgroup, self.stratum = np.divmod(numbers, len(fit.cells.strata))
        self.sizes = np.bincount(self.of_entry, sums.values["totals"])
        # A row of zeros, as in a full table of cells, puts nobody in its subgroup.
        self.are_whole_strata = np.bincount(self.stratum, self.sizes > 0).max() <= 1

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
            in_stratum = np.bincount(self.stratum, self.sizes)[self.stratum]
            shares = divide_or_zero(self.sizes, in_stratum)
            options["weights"] = np.array(standard)[self.stratum] * shares
        return Fit(self.cells_by_part(whole), whole.choice, options)


def _mean_exposure(cells: Cells, block: Array) -> Array:
    """Return the mean of the exposure in each block of entries, and the mean of its square.

    They are shaped (2, groups, blocks), for being in each group; or (2, 1, blocks), for a dose.
    """
    assert cells.groups is not None
    totals, (group, count) = cells.sums.values["totals"], cells.sums.axes["group"]
    sizes = np.bincount(block, totals)
    sizes[sizes == 0] = 1
    if cells.groups.is_slope:
        dose = cells.groups.labels.to_numpy(float)
        dose = (dose - dose.mean())[group]  # so that its variance does not cancel
        return (
            np.array([[np.bincount(block, totals * dose**power)] for power in (1, 2)]) / sizes
        )
    in_group = np.bincount(group * len(sizes) + block, totals, count * len(sizes))
    shares = in_group.reshape(count, -1) / sizes
    return np.broadcast_to(shares, (2, *shares.shape))  # 0 and 1 are their own squares


def _is_unbalanced(parts: Parts) -> bool:
    """Tell whether dividing the strata moves the exposure expected of the events by an SD.

    That is confounding. A strong risk factor also moves an odds ratio in a balanced trial,
    where nothing is wrong, but it leaves this expectation alone.
    """
    cells = parts.fit.cells
    if not cells.outcome.has_events:
        return True  # there is no such shortcut, so let the estimates decide
    events = np.bincount(parts.of_entry, cells.sums.values["events"])
    in_stratum = np.bincount(parts.stratum, events)
    mean, square = _mean_exposure(cells, cells.sums.axes["stratum"].places)
    shift = _mean_exposure(cells, parts.of_entry)[0] @ events - mean @ in_stratum
    return bool((shift**2 > (square - mean**2) @ in_stratum).any())


def _added_up(parts: Parts, whole: Fit) -> Iterator[Note]:
    """Find an overall estimate that is confounded by adding up each stratum's parts."""
    # A regression's covariates may well include the variable.
    if whole.is_regression or not _is_unbalanced(parts):
        return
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
            subjects=[(_ADDED_UP, name)],
        )


def is_added_up(note: Note) -> bool:
    """Tell the doubt that the overall estimate adds up the parts of some strata."""
    return any(isinstance(x, tuple) and x[0] == _ADDED_UP for x in note.subjects)


def divided_strata_doubts(whole: Fit, subgroups: Fit) -> list[Note]:
    """Doubt a subgroup variable that divides the strata, where that does harm."""
    if len(subgroups.cells.strata) < 2 or (parts := Parts(subgroups)).are_whole_strata:
        return []
    return list(_added_up(parts, whole))
