"""The weighted sums from which a table works out its percentages and rates."""

from dataclasses import replace

from ptstats.data.cells._cells import Cells
from ptstats.inference._comparisons import comparison_of
from ptstats.methods.core._arrays import Array
from ptstats.methods.core._sums import Sums
from ptstats.methods.regression._data import WEIGHTED


def weighted_counts(cells: Cells) -> dict[str, Array] | None:
    """Return the weighted "events" and "totals"; None if there are no sampling weights.

    They are shaped (..., rows of a table), with a last axis of categories if there are any.
    """
    if not cells.reading.sampling_weights:
        return None
    sums = {name: cells.sums.values[WEIGHTED + name] for name in cells.outcome.amounts}
    # The comparison lays them out exactly as it does the unweighted counts.
    comparison = comparison_of(replace(cells, sums=Sums(cells.sums.axes, sums)))
    return comparison.counts("category") if cells.categories else comparison.counts()
