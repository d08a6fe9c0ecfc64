"""Tests of a regression's terms: each in turn, the products, and the bends of a curve.

``method`` is "wald" or "lr". The columns are the covariates', then the exposure's, then the
products'. A `WaldTest` holds a chi-squared and its df, and serves the likelihood ratio too. The
functions that take the fit last are run on each imputed data set in turn.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import scipy

from ptstats._errors import InputError, choose, show
from ptstats._formatting import label
from ptstats._inference._choice import a_regression_for
from ptstats._inference._fit import Fit
from ptstats._inference._pooled_fit import pooled_contrasts
from ptstats._inference._test_results import HypothesisTest
from ptstats._inference._varying import VaryingComparison
from ptstats._inference.hypotheses._contrasts import checked_df, wald_pvalue
from ptstats._inference.hypotheses._pooling_tests import TRANSFORMED, over_imputations
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._estimate import z_tails
from ptstats._methods.regression import _linear
from ptstats._methods.regression._covariance import Coefficients, Contrasts, WaldTest
from ptstats._methods.regression._data import Regression
from ptstats._methods.regression._fits import RegressionEstimate
from ptstats._notes import Note, doubts_among

_NAMES = {"wald": "Wald test", "lr": "Likelihood-ratio test"}


def _has_likelihood(fit: Fit) -> bool:
    """Tell whether a regression's variance is that of its likelihood."""
    is_scaled = fit.comparison.variance.is_sandwich or fit.cells.scale == "X2"
    return not is_scaled and fit.method.name != "modified_poisson"


def _check(fit: Fit, method: str, purpose: str) -> None:
    """Refuse a fit that is no regression, or a likelihood ratio beside a sandwich."""
    choose("method", method, _NAMES)
    if not fit.method.is_regression:
        raise InputError(
            f"{purpose} is for a regression, and method {fit.method.name!r} is not one. Fit "
            f"{a_regression_for(fit.comparison, fit.measure.name)}, or use test_independence()."
        )
    if method == "lr" and not _has_likelihood(fit):
        raise InputError(
            'method="lr" needs a likelihood that is true of the data. This fit has a sandwich '
            'or quasi-Poisson variance, which assumes no such thing. Use method="wald".'
        )


def _maximised(fit: Fit, data: Regression) -> Coefficients:
    """Fit ``data``, which has fewer columns, by the likelihood that a fit rests on."""
    if fit.method.name == "marginal":
        return (_linear.poisson if data.person_time else _linear.logistic)(data).coefficients[0]
    estimate = fit.method.functions[fit.measure.name](data)
    assert isinstance(estimate, RegressionEstimate)
    return estimate.coefficients[0]


def _likelihood_ratio(fit: Fit, smaller: Coefficients) -> WaldTest:
    """Give the likelihood-ratio statistic against a smaller model, and its df."""
    # Ranks, and not numbers of columns, since the strata may absorb some.
    df = fit.coefficients.rank - smaller.rank
    return WaldTest(
        max(smaller.deviance - fit.coefficients.deviance, 0.0) if df else np.nan, df
    )


def _all_zero(fit: Fit, columns: Array, method: str) -> WaldTest:
    """Test that the coefficients of the columns that a mask marks are all 0."""
    if method == "wald":
        return fit.coefficients.wald_test(np.eye(len(columns))[columns])
    return _likelihood_ratio(
        fit, _maximised(fit, replace(fit.regression, left_out=tuple(np.flatnonzero(columns))))
    )


def _worded(fit: Fit, test: WaldTest, method: str, subject: str, null: str) -> HypothesisTest:
    """Make a test's result, named "... test of ``subject``", with its p-value and notes."""
    pvalue, notes = wald_pvalue(checked_df(test), uses_t=fit.estimate().df is not None)
    if fit.method.name == "marginal":
        scale = "rate" if fit.cells.outcome.person_time else "odds"
        notes.append(Note(f"The test is of the {scale} ratios in the model that is averaged."))
    if not test.df:
        notes.append(
            Note("The test is undefined: the strata or other terms determine its terms.")
        )
    elif np.isnan(test.statistic):
        # The likelihood ratio survives an infinite coefficient, but is refused for a sandwich.
        remedy = 'Use method="lr".' if method == "wald" and _has_likelihood(fit) else ""
        notes.append(
            Note(
                "The test is undefined: a coefficient is infinite, or has no variance.", remedy
            )
        )
    is_robust = fit.comparison.variance.is_sandwich
    return HypothesisTest(
        name=f"{'Robust ' * is_robust}{_NAMES[method]} of {subject}",
        null=null,
        statistic=test.statistic,
        pvalue=pvalue,
        df=test.df,
        notes=(*notes, *doubts_among(fit.notes())),
    )


def _ratio(fit: Fit) -> str:
    """Name the ratio that a fit's coefficients are the logarithms of."""
    outcome = fit.cells.outcome
    return (
        outcome.conditional_measure
        if fit.method.name == "marginal"
        else fit.analysis.measure_label
    )


def _interaction(method: str, position: int | None, fit: Fit) -> HypothesisTest:
    """Test the products in one data set: all of them, or those of the group at ``position``."""
    assert fit.cells.products is not None
    columns, products = fit.comparison.columns, fit.cells.products
    # Number the columns from the exposure's first. Its own `count` come before the products.
    count = len(columns.exposure)
    places = np.arange(columns.width) - len(columns.covariate_terms)
    tested = places >= count
    if position is not None:  # each column of the modifier has a product for every group
        tested &= places % count == position
    modifier = products.modifier.name if products.modifier else " or ".join(products.terms)
    null = (
        f"the {_ratio(fit)} for {label(fit.groups.name)} does not vary with {label(modifier)}"
    )
    return _worded(fit, _all_zero(fit, tested, method), method, "interaction", null)


def _ratio_of_ratios(position: int, fit: Fit) -> Contrasts:
    """Contrast one comparison at the second point with the same at the first."""
    assert isinstance(fit.comparison, VaryingComparison)
    rows = fit.comparison.contrasts(fit.comparison.at[:2])
    first, second = rows.reshape(2, -1, rows.shape[-1])[:, position]
    return fit.coefficients.contrasts((second - first)[None])


def _is_lone_product(fit: Fit, position: int | None) -> bool:
    comparison = fit.comparison
    if not isinstance(comparison, VaryingComparison) or len(comparison.at) < 2:
        return False
    count = len(comparison.columns.exposure) if position is None else 1
    return count * len(comparison.columns.modifiers) == 1


def _by_rubins_rules(
    fit: Fit, contrast_of: Callable[[Fit], Contrasts], test: HypothesisTest
) -> HypothesisTest:
    """Redo a pooled ``test`` of one contrast, from its pooled estimate.

    Pooling chi-squareds forgets each imputation's sign, and would disagree with the limits.
    """
    pooled = pooled_contrasts(fit, contrast_of)
    assert pooled.df is not None
    if np.isnan(t := float(pooled.point[0] / np.sqrt(pooled.variances[0]))):
        return test
    return replace(
        test,
        name=test.name.replace(TRANSFORMED, "pooled by Rubin's rules"),
        statistic=t,
        df=float(pooled.df[0]),
        pvalue=float(z_tails(np.array(t), pooled.df[0]).two_sided),
    )


def interaction_test(fit: Fit, method: str, position: int | None = None) -> HypothesisTest:
    """Test all of the exposure's products, or those of the group at one ``position``."""
    if fit.cells.products is None:
        advice = f"Write one, as in {fit.groups.code} * sex; or use fit_subgroups."
        if fit.cells.curve:
            advice = (
                "A curve takes none, so cut its variable into bands, and write bands * sex."
            )
        raise InputError(
            f"test_interaction() tests the exposure's products, and this formula has "
            f"none. {advice}"
        )
    _check(fit, method, "test_interaction()")
    test = over_imputations(fit, partial(_interaction, method, position))
    is_pooled = len(fit.single_fits) > 1 and method == "wald"
    if is_pooled and _is_lone_product(fit, position):
        return _by_rubins_rules(fit, partial(_ratio_of_ratios, position or 0), test)
    return test


def _straight_line(fit: Fit) -> Array:
    """Give the coefficients with which a curve's columns add up to the variable itself."""
    basis, values = fit.regression.columns.exposure, fit.groups.labels.to_numpy(float)
    line = (values - values.mean()) / values.std()
    coefficients = np.linalg.lstsq(basis.T, line, rcond=1e-14)[0]
    # A spline of log(x), say, leaves a residual: the line is not nested in that curve.
    if np.abs(coefficients @ basis - line).max() > 1e-6:
        name = fit.groups.name
        raise InputError(
            f"The curve's terms cannot make a straight line in {show(name)}, so there is "
            f"no test of linearity. Add {name} itself as a term, or use rcs({name}, 4)."
        )
    return coefficients


def _linearity(method: str, fit: Fit) -> HypothesisTest:
    """Test a curve against a straight line, in one data set."""
    line = _straight_line(fit)
    if method == "lr":
        slope = fit.refit(lambda cells: cells.as_slope(fit.groups.labels.to_numpy(float)))
        test = _likelihood_ratio(fit, slope.coefficients)
    else:  # every direction of the curve's coefficients, other than the line's, is 0
        bends = scipy.linalg.null_space(line[None]).T
        unchanged = np.zeros((len(bends), len(fit.comparison.columns.covariate_terms)))
        test = fit.coefficients.wald_test(np.hstack([unchanged, bends]))
    null = f"the log {_ratio(fit)} is a straight line in {label(fit.groups.name)}"
    return _worded(fit, test, method, "linearity", null)


def linearity_test(fit: Fit, method: str) -> HypothesisTest:
    if fit.cells.curve is None:
        raise InputError(
            "test_linearity() is for a curve of the exposure, and this formula has none. Make "
            "the number's curve the first term, as in y ~ rcs(age, 4) + sex."
        )
    _check(fit, method, "test_linearity()")
    return over_imputations(fit, partial(_linearity, method))


def _tested(fit: Fit, term: str) -> Array:
    """Mark the columns of a term, and of all that must be tested with it."""
    columns = fit.comparison.columns
    return np.isin(columns.terms, list(columns.nesting.tested_with(term)))


def _term(method: str, term: str, fit: Fit) -> HypothesisTest:
    null = f"{label(term)} has no effect, given the other terms"
    return _worded(fit, _all_zero(fit, _tested(fit, term), method), method, label(term), null)


def _coefficient(term: str, fit: Fit) -> Contrasts:
    tested = _tested(fit, term)
    return fit.coefficients.contrasts(np.eye(len(tested))[tested])


def term_test(fit: Fit, term: str, method: str = "wald") -> HypothesisTest:
    """Test one term, together with the products and powers that are built on it."""
    test = over_imputations(fit, partial(_term, method, term))
    is_pooled = len(fit.single_fits) > 1 and method == "wald"
    if is_pooled and all(_tested(single, term).sum() == 1 for single in fit.single_fits):
        return _by_rubins_rules(fit, partial(_coefficient, term), test)
    return test


def exposure_test(fit: Fit) -> WaldTest:
    """Test all of the exposure's columns, and their products."""
    columns = fit.comparison.columns
    return checked_df(
        _all_zero(fit, np.arange(columns.width) >= len(columns.covariate_terms), "wald")
    )


def or_undefined(test: Callable[[], HypothesisTest]) -> HypothesisTest:
    """Run a test for a table, in which one that is refused is undefined and has a note."""
    try:
        return test()
    except InputError as refusal:
        return HypothesisTest(
            name="", null="", statistic=np.nan, pvalue=np.nan, notes=(Note(str(refusal)),)
        )


def terms_frame(fit: Fit, method: str) -> pd.DataFrame:
    """Return the statistic, df and p-value of each term, in the formula's order."""
    _check(fit, method, "test_terms()")
    terms = fit.cells.formula_terms
    tests = [or_undefined(partial(term_test, fit, term, method)) for term in terms]
    rows = [(test.statistic, test.df, test.pvalue) for test in tests]
    frame = pd.DataFrame(
        rows, pd.Index(terms, name="term"), ["statistic", "df", "pvalue"], dtype=float
    )
    if len(fit.single_fits) > 1:
        # A pooled test is a t, on Rubin's df. These columns keep their usual meaning, so they
        # hold the term's own df, and the chi-squared that has the pooled p-value.
        own = [or_undefined(partial(term_test, fit.single_fits[0], x, method)) for x in terms]
        frame["df"] = np.array([test.df for test in own], float)
        frame["statistic"] = scipy.special.chdtri(frame["df"], frame["pvalue"])
    # A note that every term has is about the fit, and is given once without a term's name.
    shared = set.intersection(*(set(test.notes) for test in tests))
    frame.attrs["notes"] = tuple(
        dict.fromkeys(
            note if note in shared else note.about(term)
            for term, test in zip(terms, tests, strict=True)
            for note in test.notes
        )
    )
    return frame
