"""Where a fit's variance comes from: the model, or a sandwich over people or clusters.

These classes compute no variance. Each holds the words for its kind, and says what to do with a
figure that takes events to be independent: pass it on, blank it, doubt it or refuse it.
"""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ptstats import _phrases as say
from ptstats._errors import counted
from ptstats._notes import Note, doubt
from ptstats.data.cells._cells import Cells
from ptstats.methods.core._arrays import Array
from ptstats.methods.likelihood._robust import Clusters


class Variance:
    """The model's own variance, which takes the events to be independent."""

    name: ClassVar[str] = "model"  # in the method table
    is_widened: ClassVar[bool] = False  # the counts cannot be taken at face value
    is_sandwich: ClassVar[bool] = False
    suffix = ""  # follows the method's name, as in ", robust"
    clause = ""  # follows the suffix in a footnote, as in " to the clusters of 'clinic'"
    footnote = ""  # a further footnote of its own
    facts: dict[str, str]  # for a summary
    # Why a stratum has no limits of its own; blank if it has them.
    no_strata_limits = ""
    keyword = ""  # the argument that asked for this variance

    def __init__(self, cells: Cells) -> None:
        self._cells, self.facts = cells, {}
        self._assumption = cells.outcome.independent_units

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
        """Return the doubt, if any, about limits that were worked out for independent events.

        ``subject`` names them, in the plural, as in "The GLM's errors".
        """
        return []


class _Widened(Variance):
    """Any variance under which the counts cannot be taken at face value."""

    is_widened = True
    allowed_for: str  # in words

    def refusal(self, purpose: str) -> str:
        return (
            f"{purpose} assumes {self._assumption}, so it cannot allow for {self.keyword}. Use "
            f"test_effect() or test_trend(), which do, or leave out {self.keyword}."
        )

    def if_independent(self, variance: Array) -> Array:
        return np.full(np.shape(variance), np.nan)

    def ignored_by(self, subject: str) -> list[Note]:
        fact = (
            f"{subject} assume {self._assumption}, and are not robust to "
            + self.allowed_for
            + "."
        )
        return [doubt(fact, "Only the comparisons in summary_frame() are.")]


class NegativeBinomial(_Widened):
    """The model's own variance, which is more than Poisson counts have."""

    keyword, allowed_for = 'method="negative_binomial"', "overdispersion"
    no_strata_limits = "their events are overdispersed"


class ClusterSandwich(_Widened):
    """A variance from the residuals, each summed over its cluster."""

    name, is_sandwich, keyword, suffix = "clusters", True, "cluster=", ", robust"
    no_strata_limits = "their events are clustered"

    def __init__(self, cells: Cells) -> None:
        super().__init__(cells)
        # The subclasses for weights and surveys may have no clusters.
        if column := cells.reading.cluster:
            self.allowed_for = "the clusters of " + say.column(column)
            self.clause = " to " + self.allowed_for
            self.facts = {"Clusters": f"{cells.sums.shape('cluster')[0]:,}, by {column}"}

    @cached_property
    def _clusters(self) -> Clusters:
        return Clusters.of(self._cells.sums)

    def count_by_group(self) -> Array | None:
        return self._clusters.count_by_group() if self._cells.reading.cluster else None

    def method_input(self, arrays: Any) -> Any:
        return arrays, self._clusters


class WeightedSandwich(ClusterSandwich):
    """A variance from the weighted residuals, of people or rows unless there are clusters."""

    name, keyword, suffix = "weights", "sampling_weights=", ", weighted and robust"

    def __init__(self, cells: Cells) -> None:
        super().__init__(cells)
        column = cells.reading.sampling_weights
        self.facts["Weights"] = f"{column}; the counts shown are unweighted"
        self.footnote = (
            "Estimates are weighted by " + say.column(column) + ". Counts are unweighted."
        )

    def ignored_by(self, subject: str) -> list[Note]:
        fact = f"{subject} do not allow for the sampling weights."
        return [doubt(fact, "The fit's own estimates do.")]


class SurveySandwich(WeightedSandwich):
    """A variance from the sampling units within each stratum of a survey's design."""

    keyword = "survey_strata="

    def __init__(self, cells: Cells) -> None:
        is_weighted = bool(cells.reading.sampling_weights)
        # A survey need not have weights, and must not then be described as weighted.
        (WeightedSandwich if is_weighted else ClusterSandwich).__init__(self, cells)
        assert cells.survey is not None
        strata, units = len(cells.survey.units), cells.survey.units.sum()
        design = f"{counted(units, 'sampling unit')} in {counted(strata, 'stratum', 'strata')}"
        self.suffix = ", weighted" * is_weighted + ", with limits from the survey's design"
        self.clause = f" ({design})"
        self.facts.pop("Clusters", None)
        self.facts["Survey design"] = f"{design}, by {cells.reading.survey_strata}"

    def ignored_by(self, subject: str) -> list[Note]:
        fact = f"{subject} do not allow for the survey's design."
        return [doubt(fact, "The fit's own estimates do.")]


def variance_of(cells: Cells) -> Variance:
    """Return the variance that the model's keywords ask for.

    A survey may have weights, and either may have clusters, so the most general comes first.
    """
    if cells.survey is not None:
        return SurveySandwich(cells)
    if cells.reading.sampling_weights:
        return WeightedSandwich(cells)
    return (ClusterSandwich if cells.reading.cluster else Variance)(cells)
