"""The numbers of the table of a curve, and of the plot of a curve or a numeric modifier."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ptstats import _phrases as say
from ptstats._data.cells._variable import Variable
from ptstats._errors import InputError
from ptstats._estimates._result_frames import contrast_frame
from ptstats._inference._analysis import LIMITS, CurvePoints, CurveRows
from ptstats._inference._fit import Fit
from ptstats._inference._pooled_fit import PooledFit, pooled_contrasts
from ptstats._inference._test_results import HypothesisTest
from ptstats._inference._varying import (
    VaryingComparison,
    numeric_variable,
    written,
)
from ptstats._inference.hypotheses._effect import independence_test
from ptstats._inference.hypotheses._imputed import pooled_independence
from ptstats._inference.hypotheses._terms import interaction_test, linearity_test, or_undefined
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._splines import distribution
from ptstats._methods.regression._coefficients import Contrasts
from ptstats._notes import distinct

_DRAWN_CENTILES, _DRAWN_POINTS = (1, 99), 101


def rounded_points(values: Sequence[float], variable: Variable) -> list[float]:
    """Round values for print. One that is short already, as a user's is, stays as it is."""
    long, short = (map(float, written(values, variable, figures)) for figures in (6, 4))
    return [x if x == value else y for value, x, y in zip(values, long, short, strict=True)]


def joint_test_name(fit: Fit) -> str:
    """Name the kind of a fit's joint tests, for a footnote."""
    if isinstance(fit, PooledFit):
        return "the pooled Wald test"
    return "the Wald test" if fit.estimate().df is None else "the Wald F test"


def curve_sentence(terms: Sequence[str]) -> str:
    """Describe a curve, given the words for each of its terms."""
    verb = "is " if len(terms) == 1 else "has the terms "
    return "The curve " + verb + say.joined(" and ", terms) + "."


def shape_in_words(variable: Variable) -> str:
    """Say how a variable enters the model; blank if it is a straight line."""
    bases = variable.bases
    if len(bases) == 1 and bases[0].expression is None and bases[0].knots is None:
        return ""
    parts = []
    for basis in bases:
        part: str = say.column(basis.code, basis.code)
        if basis.knots is not None:
            # The knots of rcs(np.log(x), 4) are on the scale of the logarithm.
            is_plain = basis.expression is None
            knots = rounded_points(basis.knots.tolist(), variable) if is_plain else basis.knots
            *first, last = (f"{knot:.{15 if is_plain else 4}g}" for knot in knots)
            part = "a restricted cubic spline" if is_plain else part + ","
            part += f" with knots at {', '.join(first)} and {last}"
        parts.append(part)
    return curve_sentence(parts)


def _shape_of(fit: Fit) -> str:
    """Describe a fit's curve. Imputed data sets each have their own centiles, and so knots."""
    variables = [numeric_variable(single.cells) for single in fit.single_fits]
    first, *others = (shape_in_words(x) for x in variables if x is not None)
    if all(other == first for other in others):
        return first
    return first + " Those are the first imputation's knots; each has its own."


def overall_test(fit: Fit) -> HypothesisTest:
    """Test all the terms of a curve."""
    if isinstance(fit, PooledFit):
        return or_undefined(partial(pooled_independence, fit, None, None))
    return or_undefined(partial(independence_test, fit, None, None))


def _linearity_tests(fits: Sequence[Fit]) -> list[HypothesisTest]:
    """Test each fit. There are no tests if all refuse, as when the terms can make no line."""
    tests = [or_undefined(partial(linearity_test, fit, "wald")) for fit in fits]
    return tests if any(test.name for test in tests) else []


def curve_rows(fit: Fit, columns: Sequence[Fit]) -> CurveRows:
    """Gather a curve's values, and its tests in the fit of each of a table's ``columns``."""
    comparison = fit.comparison
    assert isinstance(comparison, VaryingComparison) and comparison.variable is not None
    assert comparison.points.reference is not None
    variable = comparison.variable
    *values, reference = rounded_points([*comparison.at, comparison.points.reference], variable)
    return CurveRows(
        values,
        reference,
        _shape_of(fit),
        joint_test_name(fit),
        list(map(overall_test, columns)),
        _linearity_tests(columns),
    )


def _contrasts_at(x: Array, fit: Fit) -> Contrasts:
    assert isinstance(fit.comparison, VaryingComparison)
    return fit.coefficients.contrasts(fit.comparison.contrasts(x))


def _spread(fit: Fit) -> tuple[Array, Array]:
    """Give the variable's distinct values and the amount at each, over all imputations."""
    each = [x for own in fit.single_fits if (x := numeric_variable(own.cells))]
    amounts = np.concatenate([x.amounts for x in each]) / len(each)
    return distribution(np.concatenate([x.values for x in each]), amounts)


def curve_points_of(fit: Fit, alpha: float) -> CurvePoints:
    """Gather the effect at many points along a curve or a numeric modifier."""
    comparison = fit.comparison
    if not isinstance(comparison, VaryingComparison) or comparison.variable is None:
        raise InputError(
            "plot_curve draws a curve, such as rcs(bmi, 4), or an effect along a numeric "
            "modifier, such as x * age, and this fit has neither. Use plot_forest() or table()."
        )
    variable, reference = comparison.variable, comparison.points.reference
    # The far tails have so few people that their band would flatten the rest.
    chosen = [] if reference is None else [reference]
    held = [*variable.centiles(_DRAWN_CENTILES), *comparison.at, *chosen]
    x = np.setdiff1d(np.linspace(min(held), max(held), _DRAWN_POINTS), chosen)
    if reference is not None:  # next to which a contrast is all rounding error
        x = x[np.abs(x - reference) > 1e-6 * np.ptp(held)]
    frame = contrast_frame(pooled_contrasts(fit, partial(_contrasts_at, x)), None, alpha)
    limits = frame[LIMITS].to_numpy().T.reshape(3, len(x), -1)
    if reference is None:
        tests = {"P for interaction": or_undefined(partial(interaction_test, fit, "wald"))}
    else:
        place = np.searchsorted(x, reference)
        x, limits = np.insert(x, place, reference), np.insert(limits, place, 1.0, 1)
        tests = {"P overall": overall_test(fit)}
        if linearity := _linearity_tests([fit]):
            tests["P for non-linearity"] = linearity[0]
        reference = rounded_points([reference], variable)[0]
    fitted = fit.estimates(alpha)
    return CurvePoints(
        replace(fitted, analysis=replace(fitted.analysis, groups=comparison.plain.groups)),
        variable.name,
        x,
        limits,
        *_spread(fit),
        reference,
        _shape_of(fit),
        joint_test_name(fit),
        tests,
        distinct([*fitted.notes, *(note for test in tests.values() for note in test.notes)]),
    )
