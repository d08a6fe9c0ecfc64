"""A fit's comparisons as rows: one for each group, with its counts and its estimate.

The same code serves groups, a slope, a curve, a product, subgroups and imputations. They differ
only in the *points* at which the groups are compared: once, or at each value of a curve, each
level of a modifier or each subgroup.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ptstats._data.cells._groups import Groups
from ptstats._estimates._rows import Estimates, Kind, Model, Row, rows_from
from ptstats._inference._analysis import DEFAULT_ALPHA, LIMITS
from ptstats._inference._comparisons import Comparison, with_weighted_sums
from ptstats._inference._fit import Fit
from ptstats._inference.hypotheses._effect import Margin
from ptstats._limits import PLOTTED_CATEGORIES
from ptstats._methods.core._arrays import Array

ONCE: Sequence[Mapping[str, Any]] = ({},)
_FIELDS = {"events": "events", "totals": "total"}  # a row's names for the sums


def averaged(each: Sequence[dict[str, Array]]) -> dict[str, Array]:
    """Average some named counts over imputed data sets, if there are several."""
    if len(each) == 1:
        return each[0]
    return {name: np.mean([own[name] for own in each], 0) for name in each[0]}


def counts_of(comparisons: Sequence[Comparison], *axes: str) -> dict[str, Array]:
    """Give the events and totals, plain and weighted, shaped (any points, groups, ``axes``).

    Several ``comparisons`` are those of imputed data sets, and their counts are averaged.
    """
    each = []
    for comparison in comparisons:
        is_weighted = comparison.cells.reading.sampling_weights
        weighted = with_weighted_sums(comparison) if is_weighted else comparison
        each.append(
            {
                prefix + _FIELDS[name]: values
                for prefix, source in (("", comparison), ("weighted_", weighted))
                for name, values in source.counts_by_point(*axes).items()
            }
        )
    return averaged(each)


def plain_comparisons(fit: Fit) -> list[Comparison]:
    """Give each data set's comparison of the exposure's own groups, ignoring any modifier."""
    return [single.comparison.plain for single in fit.single_fits]


def _used(fit: Fit) -> dict[str, float] | None:
    """Give the events and totals that an estimate rests on, if some people were left out."""
    used, sums = fit.estimate().used, fit.cells.sums.values
    if len(fit.single_fits) > 1 or used.all() or not used.any():
        return None
    counted = fit.comparison.entries_counted(used)
    if not sums["totals"][~counted].any():
        return None
    return {name: float(sums[name][counted].sum()) for name in fit.cells.outcome.amounts}


def model_of(fit: Fit) -> Model:
    """Describe the fit of one data set, or of its imputations."""
    df = fit.estimate().df
    amounts = {
        name: float(np.mean([each.cells.sums.values[name].sum() for each in fit.single_fits]))
        for name in fit.cells.outcome.amounts
    }
    uses_t = df is not None and not np.isinf(df).all()
    return Model(fit.analysis, fit.all_notes, amounts, _used(fit), frozenset(fit.lacks), uses_t)


def by_group(
    groups: Groups,
    columns: Mapping[str, Array],
    points: Sequence[Mapping[str, Any]] = ONCE,
    order: Sequence[int] | None = None,
    **shared: Any,
) -> list[Row]:
    """Make a row for each point and group, from ``columns`` shaped (any points, groups).

    ``order`` has the groups' positions from top to bottom, if not in the usual order.
    """
    shown, levels = list(groups.display_order if order is None else order), groups.row_levels
    labels = [
        {**point, "level": levels[i], "is_reference": levels[i] == groups.reference_level}
        for point in points
        for i in shown
    ]
    values = {name: np.reshape(x, (len(points), -1))[:, shown] for name, x in columns.items()}
    return rows_from(labels, values, **shared)


def figures_of(fit: Fit, alpha: float, margin: Margin | None = None) -> dict[str, Array]:
    """Give a fit's numbers, shaped (any points, groups), with no effect for the reference."""
    groups, figures = fit.analysis.groups, fit.columns(alpha) | {"se": fit.se(alpha)}
    if margin:
        figures["pvalue_margin"] = margin.pvalues(fit)
    leading = figures["se"].size // len(groups.levels)
    return {
        name: groups.by_row(
            values.reshape(leading, -1),
            fit.measure.no_effect if name == "estimate" else np.nan,
        )
        for name, values in figures.items()
    }


def units_of(fit: Fit) -> dict[str, Array]:
    """Count each group's clusters, or its rows if the variance is that between the rows."""
    each = []
    for comparison in plain_comparisons(fit):
        sums, units = comparison.cells.sums, {}
        if (clusters := comparison.count_clusters()) is not None:
            units["clusters"] = clusters
        if fit.method.row_variance is not None:
            group = sums.axes["group"]
            rows = np.bincount(group.places, sums.values["rows"], group.length)
            units["data_rows"] = rows.sum(keepdims=True) if fit.groups.is_slope else rows
        each.append(units)
    return averaged(each)


def effect_rows(
    fit: Fit,
    alpha: float,
    points: Sequence[Mapping[str, Any]] = ONCE,
    margin: Margin | None = None,
    **shared: Any,
) -> list[Row]:
    """Give a row for each point and group. A value on a numeric scale has no counts."""
    columns = figures_of(fit, alpha, margin)
    if "at" not in points[0]:
        columns |= counts_of([single.comparison for single in fit.single_fits])
    if points is ONCE:
        columns |= units_of(fit)
    return by_group(fit.analysis.groups, columns, points, **shared)


def own_rows(groups: Groups, limits: Array, kind: Kind, **shared: Any) -> list[Row]:
    """Give each group's own risk or rate, from ``limits`` shaped (3, groups)."""
    return by_group(groups, dict(zip(LIMITS, limits, strict=True)), kind=kind, **shared)


def standardised_of(fit: Fit, alpha: float) -> Array | None:
    """Give each group's standardised risk or rate and its limits, if the method has them."""
    methods = (single.estimate().standardised for single in fit.single_fits)
    if not (each := [standardised(alpha) for standardised in methods if standardised]):
        return None
    limits: Array = np.mean(each, 0)
    if len(each) > 1:  # averaged limits would ignore the imputation
        limits[1:] = np.nan
    return limits


def category_rows(
    comparisons: Sequence[Comparison], most: int, points: Sequence[Mapping[str, Any]] = ONCE
) -> list[Row]:
    """Count each group's people in each category, if there are at ``most`` so many.

    A row's events are the people in its category, and its total is the group's.
    """
    scales = {tuple(x.cells.categories.labels) for x in comparisons if x.cells.categories}
    # Imputations can be averaged only if they all have the same categories.
    if len(scales) != 1 or len(categories := scales.pop()) > most:
        return []
    counts, rows = counts_of(comparisons, "category"), []
    for place, category in enumerate(categories):
        columns: dict[str, Array] = {}
        for prefix in ("", "weighted_"):
            people = counts[f"{prefix}total"]
            columns |= {f"{prefix}events": people[..., place], f"{prefix}total": people.sum(-1)}
        groups = comparisons[0].plain.groups
        rows += by_group(groups, columns, points, kind="category", category=category)
    return rows


def estimates_of(fit: Fit, alpha: float) -> Estimates:
    """Give the rows of one fit of groups."""
    return Estimates(effect_rows(fit, alpha), alpha, model_of(fit), fit.all_notes)


def category_estimates(fit: Fit) -> Estimates:
    """Give each group's people, in all and in each category of the outcome."""
    each = plain_comparisons(fit)
    rows = by_group(fit.analysis.groups, counts_of(each), kind="count")
    rows += category_rows(each, PLOTTED_CATEGORIES.most)
    return Estimates(rows, DEFAULT_ALPHA, model_of(fit), fit.all_notes)
