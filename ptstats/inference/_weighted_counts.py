"""The weighted sums from which a table works out its percentages and rates."""

from dataclasses import replace

from ptstats.data.cells._cells import Cells
from ptstats.inference._comparisons import Comparison, comparison_of
from ptstats.methods.core._arrays import Array
from ptstats.methods.core._sums import Sums
from ptstats.methods.regression._data import WEIGHTED


def _with_weighted_sums(cells: Cells) -> Comparison:
    """Return a comparison that lays out the weighted sums as it would the counts."""
    sums = {name: cells.sums.values[WEIGHTED + name] for name in cells.outcome.amounts}
    return comparison_of(replace(cells, sums=Sums(cells.sums.axes, sums)))


def weighted_counts(cells: Cells) -> dict[str, Array] | None:
    """Return the weighted "events" and "totals"; None if there are no sampling weights.

    They are shaped (..., rows of a table), with a last axis of categories if there are any.
    """
    if not cells.reading.sampling_weights:
        return None
    comparison = _with_weighted_sums(cells)
    return comparison.counts("category") if cells.categories else comparison.counts()


def weighted_columns(cells: Cells) -> dict[str, Array]:
    """Return a frame's columns of weighted sums, such as "weighted_reference_events".

    They are shaped (..., comparisons). Without sampling weights or events, there are none.
    """
    if not (cells.reading.sampling_weights and cells.outcome.has_events):
        return {}
    paired = _with_weighted_sums(cells).paired_counts()
    return {f"weighted_{name}": sums for name, sums in paired.items()}
