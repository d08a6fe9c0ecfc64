"""Mantel-Haenszel rate ratios and differences, with variances that allow for clusters.

Each cluster's contributions are summed over its cells and then squared. The sandwich of a
likelihood is in `regression`.

A *cell* is one group in one stratum. The variance of its rate comes from how its k clusters
differ from that rate. With k = 1 the residual is 0 by construction, which would count the cell
as known exactly. So a stratum with such a cell, a *lone* stratum, is treated as a matched set:
its whole term in the estimating equation is one residual, which has mean 0 if the effect is
common to the strata. That part of the variance comes from the differences between strata, so it
includes any true variation of the effect, and is too small if such strata are few.
"""

from dataclasses import dataclass, replace

import numpy as np

from ptstats._methods.core._arrays import Array, divide_or_zero, exp, normalise
from ptstats._methods.core._counts import Counts
from ptstats._methods.core._estimate import Conditions, Estimate, wald
from ptstats._methods.core._sums import Sums
from ptstats._methods.pooled import _mantel_haenszel as mh


@dataclass(frozen=True)
class Clusters:
    """An entry for each cluster in each cell where it has time or events.

    A *data set* is one endpoint or subgroup, and a *unit* is one cluster within one data set.
    ``data_set`` and ``unit`` number those of each entry, and ``unit_data_set`` gives each
    unit's. If the sums have no clusters, each row of the data is one, and an entry then
    stands for all its rows.
    """

    sums: Sums
    data_set: Array
    unit: Array
    unit_data_set: Array

    @classmethod
    def of(cls, sums: Sums) -> "Clusters":
        """Merge the sums to one entry for each cluster in each cell, and drop empty ones."""
        if "cluster" in sums.axes:
            sums = sums.merged("endpoint", "stratum", "group", "cluster")
        # An outcome with categories has people, and no events.
        sums = sums.where(sums.values["totals"] + sums.values.get("events", 0) > 0)
        if "cluster" not in sums.axes:
            data_set = sums.cell_numbers("endpoint")
            return cls(sums, data_set, np.arange(len(sums)), data_set)
        units, unit = np.unique(sums.cell_numbers("endpoint", "cluster"), return_inverse=True)
        return cls(
            sums, sums.cell_numbers("endpoint"), unit, units // sums.axes["cluster"].length
        )

    @property
    def data_sets(self) -> int:
        return int(np.prod(self.sums.shape("endpoint")))

    @property
    def group(self) -> Array:
        return self.sums.axes["group"].places

    def at_cell(self, by_cell: Array) -> Array:
        """Look up each entry in an array shaped (..., groups, strata)."""
        return by_cell.ravel()[self.sums.cell_numbers("endpoint", "group", "stratum")]

    def at_stratum(self, by_stratum: Array) -> Array:
        """Look up each entry in an array shaped (..., strata)."""
        return by_stratum.ravel()[self.sums.cell_numbers("endpoint", "stratum")]

    @property
    def are_rows(self) -> bool:
        return "cluster" not in self.sums.axes

    @property
    def sizes(self) -> Array:
        """The number of clusters in each entry."""
        return self.sums.values["rows"] if self.are_rows else np.ones(len(self.unit))

    def residuals(self, rate: Array) -> Array:
        """Return each entry's events, less those that its ``rate`` leads one to expect.

        For an entry of several rows, it is the root of their sum of squares.
        """
        values = self.sums.values
        if not self.are_rows:
            return values["events"] - rate * values["totals"]
        squares = values["events_squared"] - 2 * rate * values["events_by_total"]
        return np.sqrt(np.maximum(squares + rate**2 * values["totals_squared"], 0))

    def by_unit(self, by_entry: Array) -> Array:
        """Add up a value over the entries of each unit."""
        return np.bincount(self.unit, by_entry, len(self.unit_data_set))

    def count_by_group(self) -> Array:
        """Count the clusters in each group, shaped (data sets, groups)."""
        groups = self.sums.axes["group"].length
        unit, group = np.divmod(np.unique(self.unit * groups + self.group), groups)
        cells = self.unit_data_set[unit] * groups + group
        sizes = self.sizes[unit] if self.are_rows else None
        return np.bincount(cells, sizes, self.data_sets * groups).reshape(-1, groups)


def has_variance(robust: Array, model: Array) -> Array:
    """Mark the robust variances that are not 0.

    A variance of 0 is no evidence of precision. Where the residuals cancel exactly,
    rounding leaves about 1e-16 of the ``model``'s own.
    """
    return np.asarray(robust > 1e-12 * model)


def _joined_units(clusters: Clusters, in_lone_stratum: Array, is_lone: Array) -> Array:
    """Number, for each entry, the unit within which contributions are summed before squaring.

    Both masks are shaped (entries,). ``in_lone_stratum`` marks the two compared cells of each
    lone stratum, and ``is_lone`` the entries that are their cell's only cluster.

    A lone stratum's residual mixes all its clusters, so two such strata that share a cluster
    are not independent, and are summed together. So is whatever a cluster that is alone in its
    cell contributes to other strata. Every other cluster is a unit of its own.
    """
    from scipy.sparse import coo_array, csgraph  # slow to import

    # The graph's nodes are the clusters and then those strata, and its edges join each stratum
    # to its clusters.
    count = len(clusters.unit_data_set)
    numbers = clusters.sums.cell_numbers("endpoint", "stratum")[in_lone_stratum]
    strata, stratum = np.unique(numbers, return_inverse=True)
    links = (np.ones(len(stratum)), (clusters.unit[in_lone_stratum], count + stratum))
    graph = coo_array(links, shape=(count + len(strata),) * 2)
    component = csgraph.connected_components(graph, directed=False)[1][clusters.unit]
    is_joined = in_lone_stratum | (clusters.by_unit(is_lone) > 0)[clusters.unit]
    return np.where(is_joined, count + component, clusters.unit)


def mantel_haenszel(data: tuple[Counts, Clusters], *, ratio: bool) -> Estimate:
    """Return the usual estimate, with a variance from the residuals of each cell's clusters.

    The counts are shaped (..., groups, strata), and the estimate (..., comparisons). It is the
    log rate ratio if ``ratio``, or else the rate difference. In a stratum, p1 and p2 are the
    rates of the compared group and the reference. The estimate's ``clusters`` counts the
    independent terms that its variance rests on.
    """
    counts, clusters = data
    pairs = counts.pairs
    poisson = mh.rate_ratio(counts) if ratio else mh.rate_difference(counts)
    finite = np.where(np.isfinite(poisson.point), poisson.point, 0.0)[..., None]
    factor, shift = (exp(finite), 0.0) if ratio else (np.ones_like(finite), finite)
    # The estimate sets a weighted sum over the strata of p1 - factor x p2 - shift to 0. The
    # weights are divided by that sum's derivative, so that its variance is the estimate's.
    weights = (
        divide_or_zero(pairs.mh_weight, (pairs.mh_weight * pairs.p1).sum(-1, keepdims=True))
        if ratio
        else normalise(pairs.mh_weight)
    )
    weights = np.nan_to_num(weights)
    ones = Sums(clusters.sums.axes, {"totals": clusters.sizes})
    k = ones.dense("endpoint", "group", "stratum")["totals"]
    # The k clusters of a cell are measured from their own mean, which k/(k - 1) allows for.
    scale = divide_or_zero(np.sqrt(divide_or_zero(k, k - 1)), counts.totals)
    residuals = clusters.at_cell(scale) * clusters.residuals(
        clusters.at_cell(divide_or_zero(counts.events, counts.totals))
    )

    # A cell of one cluster has no residual, so its stratum's whole term stands in for those of
    # both its cells. These arrays are shaped (..., comparisons, strata).
    lone = pairs.present & (
        (k[..., counts.compared, :] == 1) | (k[..., [counts.reference], :] == 1)
    )
    lone &= (pairs.events > 0) | (not ratio)  # without events it adds nothing to a ratio
    stratum_residuals = lone * weights * (pairs.p1 - factor * pairs.p2 - shift)
    variance, independent = np.zeros((2, clusters.data_sets, len(counts.compared)))
    clusters_in_cell, in_reference = clusters.at_cell(k), clusters.group == counts.reference
    for position, group in enumerate(counts.compared):
        in_group, usual_weights = clusters.group == group, (weights * ~lone)[..., position, :]
        # An entry's coefficient in that sum: the stratum's weight in the compared group, and
        # minus the weight times the factor in the reference.
        signed = clusters.at_stratum(usual_weights) * in_group
        signed -= clusters.at_stratum(usual_weights * factor[..., position, :]) * in_reference
        terms, unit = signed * residuals, clusters.unit
        in_lone_stratum = clusters.at_stratum(lone[..., position, :]) & (
            in_group | in_reference
        )
        if in_lone_stratum.any():
            # The entries of the compared group carry their stratum's residual between them.
            terms += (
                in_group
                * clusters.at_stratum(stratum_residuals[..., position, :])
                * (clusters.sizes / clusters_in_cell)
            )
            unit = _joined_units(
                clusters, in_lone_stratum, in_lone_stratum & (clusters_in_cell == 1)
            )
        # Add up the terms within each unit, square them, and add over each data set's units.
        data_set = np.zeros(unit.max(initial=-1) + 1, np.intp)
        data_set[unit] = clusters.data_set
        counted = np.bincount(unit, in_lone_stratum | (signed != 0)) > 0
        if clusters.are_rows:
            counted = np.maximum(counted, np.bincount(unit, clusters.sizes * (signed != 0)))
        squares = np.bincount(unit, terms) ** 2
        variance[:, position] = np.bincount(data_set, squares, clusters.data_sets)
        independent[:, position] = np.bincount(data_set, counted, clusters.data_sets)
    assert poisson.se is not None
    point, variance = poisson.point, variance.reshape(poisson.point.shape)
    if clusters.are_rows:  # which were found overdispersed, so cannot vary less than Poisson's
        variance = np.maximum(variance, poisson.se**2)
    variance = np.where(has_variance(variance, poisson.se**2), variance, np.nan)
    return replace(
        wald(point, variance, poisson.used, poisson.weights),
        conditions=Conditions(no_variance=np.isfinite(point) & np.isnan(variance)),
        clusters=independent.reshape(point.shape),
    )
