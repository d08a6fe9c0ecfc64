"""The numbers of a fit with a product, laid out as subgroups of its modifier."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ptstats._estimates._curves import joint_test_name, rounded_points
from ptstats._inference._analysis import Estimates, Subgroups, Variable
from ptstats._inference._fit import Fit
from ptstats._inference._stacking import stacked
from ptstats._inference._varying import VaryingComparison
from ptstats._inference._weighted_counts import with_weighted_sums
from ptstats._inference.hypotheses._terms import interaction_test, or_undefined
from ptstats._methods.core._arrays import Array
from ptstats._notes import distinct, doubts_among


def has_product(fit: Fit) -> bool:
    """Tell whether the comparisons are made at each level of a modifier."""
    return isinstance(fit.comparison, VaryingComparison) and fit.cells.curve is None


def _counts_by_point(fit: Fit, *axes: str, is_weighted: bool = False) -> dict[str, Array]:
    """Give the counts as (points, rows, further axes), averaged over any imputations."""

    def counts_of(single: Fit, name: str) -> Array:
        comparison = with_weighted_sums(single.comparison) if is_weighted else single.comparison
        assert isinstance(comparison, VaryingComparison)
        return comparison.by_point(lambda *on: comparison.counts(*on)[name], axes)

    return {
        name: np.mean([counts_of(single, name) for single in fit.single_fits], 0)
        for name in fit.cells.outcome.amounts
    }


def modifier_variable(fit: Fit, fitted: Estimates) -> Variable:
    """Give a fit's estimates, ``fitted``, a leading axis of the points. It has no tests yet."""
    comparison = fit.comparison
    assert isinstance(comparison, VaryingComparison)
    points, variable = comparison.at, comparison.variable

    def by_point(values: Array) -> Array:
        return values.reshape(len(points), -1)

    axes = [] if fitted.by_category is None else ["category"]
    estimates = replace(
        fitted,
        analysis=replace(fitted.analysis, groups=comparison.plain.groups),
        figures={name: by_point(x) for name, x in fitted.figures.items()},
        se=by_point(fitted.se),
        counts=_counts_by_point(fit),
        paired_counts={name: by_point(x) for name, x in fitted.paired_counts.items()},
        weighted=fitted.weighted and _counts_by_point(fit, *axes, is_weighted=True),
        by_category=_counts_by_point(fit, *axes)["totals"] if axes else None,
        clusters=None,
    )
    levels = points if variable is None else rounded_points(points, variable)
    index = pd.Index(list(levels), object, name="level", tupleize_cols=False)
    return Variable(comparison.variable_name, index, estimates, [], 0, variable is not None)


def product_subgroups(fit: Fit, alpha: float) -> Subgroups:
    """Gather the effect at each point, under that of the same model without the product."""
    fitted = fit.estimates(alpha)
    variable = modifier_variable(fit, fitted)
    overall = fit.refit(lambda cells: replace(cells, products=None)).estimates(alpha)
    names = overall.analysis.groups.parameter_names
    tests = [or_undefined(partial(interaction_test, fit, "wald", i)) for i in range(len(names))]
    notes = [*fitted.notes, *(note for test in tests for note in test.notes)]
    tested, modifier = "the product", fit.cells.products and fit.cells.products.modifier
    if modifier and modifier.levels is not None and len(variable.levels) < len(modifier.levels):
        tested += ". Like the overall row, it includes the levels that are not shown"
    notes += [note.about("Overall") for note in doubts_among(overall.notes)]

    own = variable.estimates
    columns = ({} if variable.is_numeric else own.paired_counts) | own.figures
    columns["pvalue_interaction"] = np.broadcast_to([x.pvalue for x in tests], own.se.shape)
    index = pd.MultiIndex.from_arrays(
        [[variable.name] * len(variable.levels), variable.levels], names=["variable", "level"]
    )
    return Subgroups(
        overall,
        [replace(variable, tests=tests)],
        "",
        stacked(columns, index, pd.Index(names, name="comparison")),
        distinct(notes),
        product_test=f"{joint_test_name(fit)} of {tested}",
    )
