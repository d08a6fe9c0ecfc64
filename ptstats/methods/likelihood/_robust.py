"""Rate ratios and differences with variances that allow for clustered events.

Each cluster's contributions are summed over its cells and then squared.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ptstats._limits import CLUSTER_SCORES
from ptstats.methods.core._arrays import Array, divide_or_zero, exp, normalise
from ptstats.methods.core._counts import Counts
from ptstats.methods.core._estimate import Estimate, wald
from ptstats.methods.core._scored_cells import ScoredCells
from ptstats.methods.core._sums import Sums
from ptstats.methods.likelihood._joint import JointFit
from ptstats.methods.likelihood._multinomial import group_shares, slope_shares
from ptstats.methods.likelihood._slope import Slope
from ptstats.methods.pooled import _mantel_haenszel as mh


@dataclass(frozen=True)
class Clusters:
    """An entry for each cluster in each cell where it has time or events.

    ``unit`` numbers the clusters of all the data sets together, in the data sets' order.
    """

    sums: Sums
    data_set: Array
    unit: Array
    unit_data_set: Array

    @classmethod
    def of(cls, sums: Sums) -> "Clusters":
        sums = sums.merged("endpoint", "stratum", "group", "cluster")
        sums = sums.where((sums.values["totals"] > 0) | (sums.values["events"] > 0))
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
        return by_stratum.ravel()[self.sums.cell_numbers("endpoint", "stratum")]

    def residuals(self, rate: Array) -> Array:
        return self.sums.values["events"] - rate * self.sums.values["totals"]

    def by_unit(self, by_entry: Array) -> Array:
        return np.bincount(self.unit, by_entry, len(self.unit_data_set))

    def sum_of_squares(self, by_entry: Array) -> Array:
        """Sum over each cluster, square, and sum over each data set."""
        return np.bincount(self.unit_data_set, self.by_unit(by_entry) ** 2, self.data_sets)

    def count(self, among: Array) -> Array:
        """Count each data set's clusters that have any of some entries."""
        return np.bincount(self.unit_data_set, self.by_unit(among) > 0, self.data_sets)

    def count_by_group(self) -> Array:
        """Count the clusters in each group, shaped (data sets, groups)."""
        groups = self.sums.axes["group"].length
        unit, group = np.divmod(np.unique(self.unit * groups + self.group), groups)
        cells = self.unit_data_set[unit] * groups + group
        return np.bincount(cells, minlength=self.data_sets * groups).reshape(-1, groups)

    def correction(self, kept: Array, coefficients: Array) -> Array:
        """Give the small-sample factor, as statsmodels' cov_type="cluster" does.

        A stratum inside one cluster costs no degree of freedom: its residuals are summed
        before they are squared, so fitting its intercept shrinks nothing.
        """
        strata = self.sums.where(kept).merged("endpoint", "stratum", "cluster")
        _, first, clusters_in = np.unique(
            strata.cell_numbers("endpoint", "stratum"), return_index=True, return_counts=True
        )
        data_set = strata.cell_numbers("endpoint")[first]
        parameters = coefficients + np.bincount(data_set, clusters_in > 1, self.data_sets)
        rows = np.bincount(self.data_set, kept, self.data_sets)
        return small_sample_factor(self.count(kept), rows, parameters)


def small_sample_factor(clusters: Any, rows: Any = 2, parameters: Any = 1) -> Array:
    """Give G/(G - 1), times (rows - 1)/(rows - parameters) if those are given."""
    factor = divide_or_zero(clusters, clusters - 1) * divide_or_zero(
        rows - 1, rows - parameters
    )
    return np.where((clusters > 1) & (rows > parameters), factor, np.nan)


def without_empty_variances(robust: Array, model: Array, is_known: Array | bool) -> Array:
    """Put NaN in the rows and columns of a robust covariance that have no variance.

    A variance of 0 is no evidence of precision. Where the residuals cancel exactly,
    rounding leaves about 1e-16 of the model's own.
    """
    own, usual = (np.diagonal(x, axis1=-2, axis2=-1) for x in (robust, model))
    is_known = is_known & (own > 1e-12 * usual)
    return np.where(is_known[..., None] & is_known[..., None, :], robust, np.nan)


def joint_pvalue(chi2: float, constraints: int, clusters: float) -> float:
    """Refer a robust Wald statistic to Hotelling's F, which allows for few clusters."""
    f = chi2 * (clusters - constraints) / (constraints * (clusters - 1))
    return float(scipy.special.fdtrc(constraints, clusters - constraints, f))


def _estimate(like: Estimate, variance: Array, clusters: Array) -> Estimate:
    assert like.se is not None
    robust, model = variance[..., None, None], like.se[..., None, None] ** 2
    variance = without_empty_variances(robust, model, is_known=True)[..., 0, 0]
    estimate = wald(like.point, variance, like.used, like.weights)
    conditions = {"no variance": np.isfinite(like.point) & np.isnan(variance)}
    clusters = np.broadcast_to(clusters, like.point.shape)
    return replace(estimate, conditions=conditions, clusters=clusters)


def _joined_units(clusters: Clusters, in_lone_stratum: Array, is_lone: Array) -> Array:
    """Give each entry the unit within which contributions are summed before squaring.

    A stratum with a cell of one cluster has one residual for the whole stratum. Such strata
    are summed together if they share a cluster, along with whatever their lone clusters
    contribute elsewhere. Every other cluster is a unit of its own.
    """
    from scipy.sparse import coo_array, csgraph  # slow to import

    count = len(clusters.unit_data_set)
    numbers = clusters.sums.cell_numbers("endpoint", "stratum")[in_lone_stratum]
    strata, stratum = np.unique(numbers, return_inverse=True)
    links = (np.ones(len(stratum)), (clusters.unit[in_lone_stratum], count + stratum))
    graph = coo_array(links, shape=(count + len(strata),) * 2)
    component = csgraph.connected_components(graph, directed=False)[1][clusters.unit]
    is_joined = in_lone_stratum | (clusters.by_unit(is_lone) > 0)[clusters.unit]
    return np.where(is_joined, count + component, clusters.unit)


def mantel_haenszel(data: tuple[Counts, Clusters], *, ratio: bool) -> Estimate:
    counts, clusters = data
    x, poisson = counts.pairs, mh.rate_ratio(counts) if ratio else mh.rate_difference(counts)
    finite = np.where(np.isfinite(poisson.point), poisson.point, 0.0)[..., None]
    factor, shift = (exp(finite), 0.0) if ratio else (np.ones_like(finite), finite)
    weights = (
        divide_or_zero(x.mh_weight, (x.mh_weight * x.p1).sum(-1, keepdims=True))
        if ratio
        else normalise(x.mh_weight)
    )
    weights = np.nan_to_num(weights)
    ones = Sums(clusters.sums.axes, {"totals": np.ones(len(clusters.unit))})
    k = ones.dense("endpoint", "group", "stratum")["totals"]
    scale = divide_or_zero(np.sqrt(divide_or_zero(k, k - 1)), counts.totals)
    residuals = clusters.at_cell(scale) * clusters.residuals(
        clusters.at_cell(divide_or_zero(counts.events, counts.totals))
    )

    # A cell of one cluster has no variance of its own, so its stratum gives one residual.
    lone = x.present & (
        (k[..., counts.compared, :] == 1) | (k[..., [counts.reference], :] == 1)
    )
    lone &= (x.events > 0) | (not ratio)  # without events it adds nothing to a ratio
    of_stratum = lone * weights * (x.p1 - factor * x.p2 - shift)
    variance, independent = np.zeros((2, clusters.data_sets, len(counts.compared)))
    in_cell, in_reference = clusters.at_cell(k), clusters.group == counts.reference
    for position, group in enumerate(counts.compared):
        in_group, own = clusters.group == group, (weights * ~lone)[..., position, :]
        signed = clusters.at_stratum(own) * in_group
        signed -= clusters.at_stratum(own * factor[..., position, :]) * in_reference
        terms, unit = signed * residuals, clusters.unit
        in_lone_stratum = clusters.at_stratum(lone[..., position, :]) & (
            in_group | in_reference
        )
        if in_lone_stratum.any():
            # The entries of the compared group carry their stratum's residual between them.
            terms += in_group * clusters.at_stratum(of_stratum[..., position, :]) / in_cell
            unit = _joined_units(clusters, in_lone_stratum, in_lone_stratum & (in_cell == 1))
        data_set = np.zeros(unit.max(initial=-1) + 1, np.intp)
        data_set[unit] = clusters.data_set
        counted = np.bincount(unit, in_lone_stratum | (signed != 0)) > 0
        squares = np.bincount(unit, terms) ** 2
        variance[:, position] = np.bincount(data_set, squares, clusters.data_sets)
        independent[:, position] = np.bincount(data_set, counted, clusters.data_sets)
    shape = poisson.point.shape
    return _estimate(poisson, variance.reshape(shape), independent.reshape(shape))


def joint_fit(data: tuple[Counts, Clusters]) -> Estimate:
    counts, clusters = data
    groups = counts.totals.shape[-2]
    CLUSTER_SCORES.check(len(clusters.unit_data_set) * groups)
    fit = JointFit(counts)
    p, m = group_shares(fit.kept.totals, fit.effect), fit.kept.events.sum(-2, keepdims=True)
    kept = clusters.at_cell((m > 0) & (fit.kept.totals > 0))
    residuals = kept * clusters.residuals(
        clusters.at_cell(divide_or_zero(m * p, fit.kept.totals))
    )
    scores = np.column_stack(
        [
            clusters.by_unit(
                residuals * ((clusters.group == g) - clusters.at_stratum(p[..., g, :]))
            )
            for g in range(groups)
        ]
    )
    ends = np.searchsorted(clusters.unit_data_set, range(1, clusters.data_sets))
    meat = np.array([part.T @ part for part in np.split(scores, ends)])
    meat *= clusters.correction(kept, np.ravel(fit.finite.sum(-1) - 1))[:, None, None]
    covariance = fit.covariance @ meat.reshape(fit.covariance.shape) @ fit.covariance
    others, poisson = counts.compared, fit.estimate()
    covariance = covariance[..., others, :][..., others]
    # One cluster shows nothing of how its group's clusters vary.
    has_several = clusters.count_by_group().reshape(fit.finite.shape) > 1
    is_known = has_several[..., others] & has_several[..., [counts.reference]]
    assert poisson.covariance is not None
    covariance = without_empty_variances(covariance, poisson.covariance, is_known)
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    robust = _estimate(poisson, variance, clusters.count(kept).reshape(*variance.shape[:-1], 1))
    return replace(robust, covariance=covariance)


def slope_fit(data: tuple[ScoredCells, Clusters]) -> Estimate:
    scored, clusters = data
    slope = Slope(scored)
    poisson = slope.estimate()
    p, deviation = slope_shares(scored, slope.finite_point[scored.data_set])
    m = scored.sum(scored.events)
    # The scored cells are those that have time, in the entries' own order.
    cell = np.unique(
        clusters.sums.cell_numbers("endpoint", "stratum", "group"), return_inverse=True
    )[1]
    residuals = clusters.residuals((m[scored.run] * p / scored.totals)[cell])
    meat = clusters.sum_of_squares(residuals * deviation[cell])
    kept = m[scored.run][cell] > 0
    meat = meat * clusters.correction(kept, np.ones(clusters.data_sets))
    assert poisson.se is not None
    shape = poisson.se.shape
    variance = meat.reshape(shape) * poisson.se**4
    return _estimate(poisson, variance, clusters.count(kept).reshape(shape))
