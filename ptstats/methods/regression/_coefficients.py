"""From solved data sets to an Estimate: coefficients, their variances, and what was met."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ptstats._limits import CELLS, COVARIANCES
from ptstats.methods.core._arrays import Array, divide_or_zero, normalise
from ptstats.methods.core._association import is_biased_by_small_strata
from ptstats.methods.core._estimate import Estimate, wald
from ptstats.methods.likelihood._robust import small_sample_factor, without_empty_variances
from ptstats.methods.regression._data import DataSet, Regression
from ptstats.methods.regression._solve import Solved

EVENTS_PER_PARAMETER = 5
_LEAST_KEPT = 0.85  # of a robust variance. Below it, 95% limits cover under 93%.


@dataclass
class Fitted:
    """What one data set gives, as the fields of an Estimate."""

    point: Array
    covariance: Array
    used: Array
    weights: Array
    units: float = np.nan
    further: dict[str, Array] = field(default_factory=dict)
    conditions: dict[str, Any] = field(default_factory=dict)


def model_covariance(solved: Solved) -> Array:
    width = len(solved.free)
    if solved.maximum is None:
        return np.full((width, width), np.nan)
    return solved.maximum.covariance[:width, :width]


def kept_entries(solved: Solved) -> Array | slice:
    return slice(None) if solved.family.entries is None else solved.family.entries


def groups_with_variance(rows: DataSet) -> Array:
    """Mark the comparisons whose groups both have several units, and so show how they vary."""
    if rows.data.reference is None:
        return np.ones(1, bool)
    several = rows.units_in("group") > 1
    return np.delete(several, rows.data.reference) & several[rows.data.reference]


def is_shrunk(rows: DataSet, solved: Solved, factor: float) -> bool:
    """Tell whether the strata's intercepts take up much of the units' residuals.

    In a stratum of k units they take one part in k, which a factor may or may not restore.
    """
    assert solved.maximum is not None
    design = solved.family.design
    units = rows.units_in("stratum", kept_entries(solved))[design.strata]
    shares = normalise(design.sum(solved.maximum.moments.variance))
    return bool(factor * (1 - shares @ divide_or_zero(units > 1, units)) < _LEAST_KEPT)


def sandwich(rows: DataSet, solved: Solved, factor: float) -> Array:
    """Give factor x I^-1 (sum of u u') I^-1."""
    model, family = model_covariance(solved), solved.family
    if solved.maximum is None:
        return model
    fitted, entries = family.fitted(solved.maximum.point), family.entries

    def scores() -> Iterator[tuple[Array | slice, Array, Array]]:
        for part, _, _, x in family.design.chunks():
            yield part if entries is None else entries[part], x, -fitted[part] * x

    robust = factor * model @ rows.outer_products(scores(), len(model)) @ model
    is_known = groups_with_variance(rows)
    is_known = np.append(np.ones(len(model) - len(is_known), bool), is_known)
    return without_empty_variances(robust, model, is_known)


def _stratum_weights(rows: DataSet, solved: Solved) -> Array:
    """Give each stratum's share of the information. Only a fit without covariates shows it."""
    data, design = rows.data, solved.family.design
    weights = np.zeros((len(data.terms), data.axes["stratum"].length))
    if solved.maximum is not None and data.covariates is None:
        for entries, runs, starts, x in design.chunks():
            squares = x[-len(weights) :] ** 2 * solved.maximum.moments.variance[entries]
            weights[:, design.strata[runs]] += np.add.reduceat(squares, starts, 1)
    return weights


def coefficients(
    rows: DataSet, solved: Solved, covariance: Array, *, events: float, intercepts: bool
) -> Fitted:
    """Pick out the comparisons. ``events`` counts the rarer outcome in the fit."""
    data, design = rows.data, solved.family.design
    start, first = (design.width - len(x) for x in (data.scales, data.terms))
    own, other = slice(first, None), slice(start, first)
    scales = np.append(np.ones(start), data.scales)
    point, finite = solved.point / scales, np.isfinite(solved.point)
    covariance = np.where(
        np.outer(finite, finite), covariance / np.outer(scales, scales), np.nan
    )
    used = np.zeros(data.axes["stratum"].length, bool)
    used[design.strata[design.lengths > 1]] = True
    parameters = solved.free[other.start :].sum() + intercepts * len(design.strata)
    found = Fitted(
        point[own],
        covariance[own, own],
        np.tile(used, (len(data.terms), 1)),
        _stratum_weights(rows, solved),
    )
    found.further = {
        "coefficients": point[other],
        "variances": np.diagonal(covariance)[other],
        "dropped": solved.dropped[other],
        "separating": solved.signs[other] != 0,
    }
    is_confounded = np.isnan(point[own]) & (solved.unknown & ~solved.dropped)[other].any()
    is_fitted = solved.maximum is not None
    found.conditions = {
        "unsettled": not solved.converged,
        "confounded": is_confounded & is_fitted & (not solved.signs.any()),
        "decided": np.isnan(point[own]) & solved.signs.any(),
        "few events": finite[own] & (events < EVENTS_PER_PARAMETER * parameters),
        "many strata": bool(intercepts and len(design.strata) > parameters / 2),
        "no variance": finite[own] & np.isnan(np.diagonal(covariance)[own]),
    }
    return found


def has_small_strata(solved: Solved, people: Array) -> bool:
    """Tell whether an intercept for each stratum biases the odds ratio."""
    if solved.maximum is None:
        return False
    weights = normalise(solved.family.design.sum(solved.maximum.moments.variance))
    return bool(is_biased_by_small_strata(people, weights))


def fit_each(data: Regression, fit: Callable[[DataSet], Fitted]) -> Estimate:
    """Fit every data set, and stack what they give."""
    shape, count = data.shape, len(data.terms)
    COVARIANCES.check(math.prod(shape) * count**2)
    CELLS.check(math.prod(shape) * count * data.axes["stratum"].length)
    fits = [fit(rows) for rows in data.data_sets()]

    def stacked(parts: list[Array]) -> Array:
        return np.array(parts).reshape(shape + np.shape(parts[0]))

    def by_comparison(parts: list[Array | float]) -> Array:
        return stacked([np.broadcast_to(part, count) for part in parts])

    point, covariance = stacked([x.point for x in fits]), stacked([x.covariance for x in fits])
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    weights = stacked([x.weights for x in fits])
    weights = divide_or_zero(weights, weights.sum(-1, keepdims=True))
    conditions = {
        name: by_comparison([x.conditions[name] for x in fits]) for name in fits[0].conditions
    }
    reasons = [
        conditions.get(name, False)
        for name in ("unsettled", "confounded", "decided", "no risks")
    ]
    conditions["undefined"] = np.any(np.broadcast_arrays(*reasons), 0)
    return replace(
        wald(point, variance, stacked([x.used for x in fits]), weights),
        covariance=covariance,
        clusters=by_comparison([x.units for x in fits]) if data.is_robust else None,
        further={name: stacked([x.further[name] for x in fits]) for name in fits[0].further},
        conditions=conditions,
    )


def usual_factor(rows: DataSet) -> float:
    """Give the small-sample factor: G/(G - 1) with weights or clusters, and otherwise 1."""
    return float(small_sample_factor(rows.units())) if rows.data.is_robust else 1.0
