"""The weighted sums from which a table works out its percentages and rates."""

from dataclasses import replace

from ptstats._inference._comparisons import Comparison
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._sums import Sums
from ptstats._methods.regression._data import WEIGHTED


def with_weighted_sums(comparison: Comparison) -> Comparison:
    """Return a comparison that lays out the weighted sums as it would the counts."""
    cells = comparison.cells
    sums = {name: cells.sums.values[WEIGHTED + name] for name in cells.outcome.amounts}
    return comparison.on(replace(cells, sums=Sums(cells.sums.axes, sums)))


def weighted_columns(comparison: Comparison) -> dict[str, Array]:
    """Return a frame's columns of weighted sums, such as "weighted_reference_events".

    They are shaped (..., comparisons). Without sampling weights or events, there are none.
    """
    cells = comparison.cells
    if not (cells.reading.sampling_weights and cells.outcome.has_events):
        return {}
    paired = with_weighted_sums(comparison).paired_counts()
    return {f"weighted_{name}": sums for name, sums in paired.items()}
