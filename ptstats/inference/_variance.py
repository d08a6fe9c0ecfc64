"""Where a fit's variance comes from: the model itself, or a sandwich over clusters."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ptstats._errors import show
from ptstats._notes import Note, doubt
from ptstats.data.cells._cells import Cells
from ptstats.methods.core._arrays import Array
from ptstats.methods.likelihood._robust import Clusters


class Variance:
    """The model's own variance, which takes the events to be independent."""

    # Its name in the method table.
    name: ClassVar[str] = "model"
    # What follows the method's name in a footnote, and what a summary lists.
    clause = ""
    facts: dict[str, str]
    # Why a stratum has no limits of its own; blank if it has them.
    no_strata_limits = ""

    def __init__(self, cells: Cells) -> None:
        self._cells, self.facts = cells, {}

    def method_input(self, arrays: Any) -> Any:
        """Add to a method's arrays whatever it needs for this variance."""
        return arrays

    def count_by_group(self) -> Array | None:
        """Count the clusters in each group of each data set, if there are any."""
        return None

    def refusal(self, purpose: str) -> str | None:
        """Say why something that takes the counts at face value cannot be had."""
        return None

    def if_independent(self, variance: Array) -> Array:
        """Pass on a variance that was worked out for independent events, or give NaN."""
        return variance

    def ignored_by(self, subject: str) -> list[Note]:
        """Doubt some limits or errors that were worked out for independent events."""
        return []


class ClusterSandwich(Variance):
    """A variance from the residuals, each summed over its cluster."""

    name = "clusters"
    no_strata_limits = "their events are clustered"

    def __init__(self, cells: Cells) -> None:
        super().__init__(cells)
        self._column = cells.reading.cluster
        self.clause = f" to the clusters of {self._column}"
        self.facts = {"Clusters": f"{cells.sums.shape('cluster')[0]:,}, by {self._column}"}

    @cached_property
    def clusters(self) -> Clusters:
        return Clusters.of(self._cells.sums)

    def count_by_group(self) -> Array:
        return self.clusters.count_by_group()

    def method_input(self, arrays: Any) -> Any:
        return arrays, self.clusters

    def refusal(self, purpose: str) -> str:
        return (
            f"{purpose} assumes Poisson counts, so it cannot allow for cluster=. Use "
            "test_effect() or test_trend(), which are robust, or leave out cluster=."
        )

    def if_independent(self, variance: Array) -> Array:
        return np.full(np.shape(variance), np.nan)

    def ignored_by(self, subject: str) -> list[Note]:
        fact = f"{subject} assume Poisson counts, and are not robust to the clusters of "
        return [
            doubt(
                f"{fact}{show(self._column)}.", "Only the comparisons in summary_frame() are."
            )
        ]


def variance_of(cells: Cells) -> Variance:
    return (ClusterSandwich if cells.reading.cluster else Variance)(cells)
