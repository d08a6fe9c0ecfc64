"""The numbers of the table of a curve, and of the plot of a curve or a numeric modifier."""

from collections.abc import Sequence
from functools import partial
from operator import attrgetter

import numpy as np

from ptstats import _phrases as say
from ptstats._data.cells._variable import Variable
from ptstats._errors import InputError
from ptstats._estimates._effects import ONCE, counts_of, model_of, plain_comparisons, units_of
from ptstats._estimates._result_frames import contrast_frame
from ptstats._estimates._rows import Estimates, Row, row_of_test, rows_from
from ptstats._inference._analysis import LIMITS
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
from ptstats._methods.regression._covariance import Contrasts
from ptstats._notes import distinct

_DRAWN_CENTILES, _DRAWN_POINTS, _BARS = (1, 99), 101, 40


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


def _tests(fits: Sequence[Fit]) -> dict[str, list[HypothesisTest]]:
    """Test the curve of each fit, for no effect and for a straight line."""
    tests = {"P overall": list(map(overall_test, fits))}
    linearity = [or_undefined(partial(linearity_test, fit, "wald")) for fit in fits]
    # They all refuse if the terms can make no line.
    return tests | (
        {"P for non-linearity": linearity} if any(x.name for x in linearity) else {}
    )


def curve_estimates(fit: Fit, fits: Sequence[Fit], alpha: float) -> Estimates:
    """Give a curve in each of some ``fits``: everyone's counts, each value, and the tests."""
    comparison = fit.comparison
    assert isinstance(comparison, VaryingComparison) and comparison.variable is not None
    assert comparison.points.reference is not None
    *values, reference = rounded_points(
        [*comparison.at, comparison.points.reference], comparison.variable
    )
    counts, rows = counts_of(plain_comparisons(fit)) | units_of(fit), []
    for number, each in enumerate(fits):
        rows += rows_from(ONCE, counts, kind="count", model=number, name="All")
        points = rows_from([{"at": x} for x in values], each.columns(alpha), model=number)
        by_value = {row.at: row for row in points}
        by_value[reference] = Row(model=number, at=reference, is_reference=True, estimate=1.0)
        rows += sorted(by_value.values(), key=attrgetter("at"))
    tests = _tests(fits)
    for name, each_test in tests.items():
        rows += [row_of_test(x, model=number, name=name) for number, x in enumerate(each_test)]
    bends = ", and P for non-linearity from that of its departure from a straight line"
    tested = f"P overall is from {joint_test_name(fit)} of all its terms"
    return Estimates(
        rows,
        alpha,
        model_of(fit),
        tuple(note for each_test in tests.values() for x in each_test for note in x.notes),
        list(map(model_of, fits)),
        footnotes=[_shape_of(fit), f"{tested}{bends if len(tests) > 1 else ''}."],
    )


def _contrasts_at(x: Array, fit: Fit) -> Contrasts:
    assert isinstance(fit.comparison, VaryingComparison)
    return fit.coefficients.contrasts(fit.comparison.contrasts(x))


def _histogram(fit: Fit, low: float, high: float) -> list[Row]:
    """Sum the people or the time in bars from ``low`` to ``high``, over any imputations."""
    each = [x for own in fit.single_fits if (x := numeric_variable(own.cells))]
    amounts = np.concatenate([x.amounts for x in each]) / len(each)
    values, amounts = distribution(np.concatenate([x.values for x in each]), amounts)
    # Each bar takes a whole number of the data's steps, or rounded values would make a comb.
    step = np.diff(values).min()
    width = step * np.ceil((high - low) / _BARS / step)
    start = values[np.searchsorted(values, low).clip(max=len(values) - 1)]
    edges = np.arange(start - step / 2 - width, high + width, width)
    totals = np.histogram(values, edges, weights=amounts)[0]
    columns = {"lower": edges[:-1], "upper": edges[1:], "total": totals}
    return rows_from([{}] * len(totals), columns, kind="count")


def drawn_curve(fit: Fit, alpha: float) -> Estimates:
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
    model = model_of(fit)
    labels = [{"at": at, "level": level} for at in x for level in model.analysis.groups.levels]
    rows = rows_from(labels, {name: frame[name] for name in LIMITS})
    if reference is None:
        tests = {"P for interaction": or_undefined(partial(interaction_test, fit, "wald"))}
    else:
        tests = {name: each[0] for name, each in _tests([fit]).items()}
        (as_printed,) = rounded_points([reference], variable)
        no_effect = rows[0]._replace(at=reference, estimate=1.0, lower=1.0, upper=1.0)
        rows.append(no_effect._replace(is_reference=True, by_level=as_printed))
        rows.sort(key=attrgetter("at"))
    rows += _histogram(fit, min(held), max(held))
    rows += [
        row_of_test(x, name=name, method=joint_test_name(fit)) for name, x in tests.items()
    ]
    notes = distinct([*model.notes, *(note for test in tests.values() for note in test.notes)])
    return Estimates(rows, alpha, model, notes, (), [variable.name], [_shape_of(fit)])
