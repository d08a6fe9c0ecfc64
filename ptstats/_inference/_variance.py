"""Where a fit's variance comes from: the model, or a sandwich over people, rows or clusters.

These classes compute no variance. Each holds the words for its kind, and says what to do with a
number that takes events to be independent: pass it on, blank it or refuse it.
"""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ptstats import _phrases as say
from ptstats._data.cells._cells import Cells
from ptstats._errors import counted
from ptstats._methods.core._arrays import Array
from ptstats._methods.likelihood._robust import Clusters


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

    def count_by_group(self) -> Array | None:
        """Count the clusters in each group of each data set, if there are any."""
        return None

    def refusal(self, purpose: str) -> str | None:
        """Say why something that takes the counts at face value cannot be had."""
        return None

    def if_independent(self, variance: Array) -> Array:
        """Pass on a variance that was worked out for independent events, or give NaN."""
        return variance


class _Widened(Variance):
    """Any variance under which the counts cannot be taken at face value."""

    is_widened = True

    @property
    def way_out(self) -> str:
        return f"leave out {self.keyword}"

    def refusal(self, purpose: str) -> str:
        return (
            f"{purpose} assumes {self._assumption}, so it cannot allow for {self.keyword}. Use "
            f"test_effect() or test_trend(), which do, or {self.way_out}."
        )

    def if_independent(self, variance: Array) -> Array:
        return np.full(np.shape(variance), np.nan)


class NegativeBinomial(_Widened):
    """The model's own variance, which is more than Poisson counts have."""

    keyword = 'method="negative_binomial"'
    no_strata_limits = "their events are overdispersed"


class QuasiPoisson(_Widened):
    """Poisson's variance, times the dispersion that Pearson's chi-squared gives."""

    name, keyword, suffix = "quasi", 'scale="X2"', ", with quasi-Poisson limits"
    no_strata_limits = "their events are overdispersed"


class ClusterSandwich(_Widened):
    """A variance from the residuals, each summed over its cluster."""

    name, is_sandwich, keyword, suffix = "clusters", True, "cluster=", ", robust"
    no_strata_limits = "their events are clustered"

    def __init__(self, cells: Cells) -> None:
        super().__init__(cells)
        # The subclasses may have no clusters.
        if column := cells.reading.cluster:
            self.clause = " to the clusters of " + say.column(column)
            self.facts = {"Clusters": f"{cells.sums.shape('cluster')[0]:,}, by {column}"}

    @cached_property
    def clusters(self) -> Clusters:
        return Clusters.of(self._cells.sums)

    def count_by_group(self) -> Array | None:
        return self.clusters.count_by_group() if self._cells.reading.cluster else None


class RowSandwich(ClusterSandwich):
    """A variance from the residuals of overdispersed rows, which is no less than Poisson's."""

    keyword, clause = "the overdispersion of these rows", " to overdispersion"
    no_strata_limits = "their events are overdispersed"

    @property
    def way_out(self) -> str:
        return "pass scale=1 if the rows are cells of a table"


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


def variance_of(cells: Cells) -> Variance:
    """Return the variance that the model's keywords ask for, or that its rows call for.

    A survey may have weights, and either may have clusters, so the most general comes first.
    """
    if cells.survey is not None:
        return SurveySandwich(cells)
    if cells.reading.sampling_weights:
        return WeightedSandwich(cells)
    if cells.reading.cluster:
        return ClusterSandwich(cells)
    if cells.scale == "X2":
        return QuasiPoisson(cells)
    is_allowed_for = (
        cells.is_overdispersed and cells.outcome.person_time and cells.scale is None
    )
    return (RowSandwich if is_allowed_for else Variance)(cells)


def variance_fields(cells: Cells) -> dict[str, Any]:
    """Give the fields of a `Regression` that say how its variance is to be found."""
    variance = variance_of(cells)
    return {
        "is_robust": variance.is_sandwich,
        "is_overdispersed": isinstance(variance, RowSandwich),
        "is_quasi": isinstance(variance, QuasiPoisson),
        "survey_units": cells.survey.units if cells.survey else None,
    }
