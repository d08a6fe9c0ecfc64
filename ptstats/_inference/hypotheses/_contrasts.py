"""The covariance of a fit's parameters, and Wald tests of linear constraints on them.

The parameters are the fit's comparisons, with ratios as logarithms. A user's constraints are R
b = q. They are held as ``involved``, the positions of the parameters that they mention;
``matrix``, which is R for those alone, shaped (constraints, involved); and ``constants``, q.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from ptstats._errors import InputError, listing
from ptstats._inference._choice import a_regression_for
from ptstats._inference._fit import Fit
from ptstats._limits import COVARIANCES
from ptstats._methods.core._arrays import Array, finite_df
from ptstats._methods.core._association import quadratic_form
from ptstats._methods.core._estimate import Estimate, wald_z
from ptstats._methods.regression._covariance import Contrasts, WaldTest
from ptstats._methods.regression._fits import RegressionEstimate
from ptstats._notes import Note, doubts_among


def covariance_of(fit: Fit) -> Array:
    """Give the covariance, with NaN for what the method does not estimate."""
    covariance = fit.estimate().covariance
    if covariance is not None:
        return covariance
    COVARIANCES.check(len(fit.groups.levels) ** 2)
    return np.where(np.eye(len(fit.groups.levels), dtype=bool), fit.se() ** 2, np.nan)


F_DISTRIBUTION = "F distribution"  # the subject of the note that says a p-value is from F


def wald_pvalue(test: WaldTest, *, uses_t: bool) -> tuple[float, list[Note]]:
    """Give the p-value of a Wald statistic, and a note if it is not from chi-squared.

    A fit with normal limits keeps the normal for one constraint, so that the two agree.
    """
    chi2, count, denominator, _ = test
    if denominator is None or (count < 2 and not uses_t) or np.isnan(chi2):
        return float(scipy.special.chdtrc(count, chi2)), []
    fact = (
        f"P is from F({count}, {round(denominator, 1):,.10g}), as the variance is itself "
        "estimated."
    )
    pvalue = scipy.special.fdtrc(count, denominator, test.f)
    return float(pvalue), [Note(fact, subjects=[F_DISTRIBUTION])]


def checked_df(test: WaldTest) -> WaldTest:
    """Refuse a joint test of more constraints than its covariance has degrees of freedom."""
    if test.denominator_df is not None and test.df > 1 and test.denominator_df <= 0:
        raise InputError(
            f"A joint test of {test.df} comparisons needs more clusters than these data have. "
            "Test one comparison at a time, as with test_effect(level=...)."
        )
    return test


def _source(estimate: Estimate) -> Contrasts | None:
    """Give a regression's comparisons, which can find the variance of any contrast of them."""
    comparisons = estimate.comparisons if isinstance(estimate, RegressionEstimate) else None
    return comparisons if comparisons and comparisons.source else None


def wald_of(
    estimate: Estimate, constraints: Array, values: Array, covariance: Array
) -> WaldTest:
    """Test that the ``values`` of some constraints on the comparisons are all 0.

    ``constraints`` is shaped (constraints, comparisons), and ``covariance`` is that of the
    values.
    """
    if not (len(values) and np.isfinite(covariance).all() and np.isfinite(values).all()):
        return WaldTest(np.nan, len(constraints))
    comparisons = _source(estimate)
    if comparisons and np.count_nonzero(constraints) > 1:
        return checked_df(comparisons.wald_test(constraints, values))
    # One comparison alone has had its variance and its df worked out already.
    df = (
        None if estimate.df is None else float(finite_df(estimate.df[constraints.any(0)].min()))
    )
    return WaldTest(*quadratic_form(values, covariance), df)


def wald_of_all(estimate: Estimate, among: Array) -> WaldTest:
    """Test that the comparisons marked by ``among`` are null, leaving out any undefined."""
    assert estimate.covariance is not None
    known = among & ~np.isnan(estimate.point)
    covariance = estimate.covariance[known][:, known]
    return wald_of(estimate, np.eye(len(known))[known], estimate.point[known], covariance)


def _is_text(given: Any) -> bool:
    texts = [given] if isinstance(given, str) else given
    return (
        isinstance(texts, list | tuple)
        and bool(texts)
        and all(isinstance(x, str) for x in texts)
    )


def _parsed(names: list[str], given: Any) -> tuple[Array, Array, Array]:
    """Read a user's constraints, and return ``involved``, ``matrix`` and ``constants``."""
    import patsy

    named = np.arange(len(names))
    if _is_text(given):
        # patsy tries every name at every token, so offer it only those that occur.
        text = given if isinstance(given, str) else " ".join(given)
        named = np.flatnonzero([name in text for name in names])
        named = named if named.size else np.arange(1)  # patsy needs one, to report the error
    try:
        constraint = patsy.DesignInfo([names[i] for i in named]).linear_constraint(given)
    except (patsy.PatsyError, ValueError, TypeError, AssertionError, IndexError) as error:
        reason = getattr(error, "message", str(error)) or "it is empty"
        raise InputError(
            f"Cannot read the constraint: {reason}. The parameters are "
            f"{listing(names, written=str)}."
        ) from error
    involved = constraint.coefs.any(0)
    if not constraint.coefs.any(1).all():
        raise InputError("Each constraint must involve a parameter.")
    return named[involved], constraint.coefs[:, involved], constraint.constants[:, 0]


def _with_covariates(fit: Fit) -> tuple[list[str], Estimate]:
    """Give the names and estimates of the covariates' coefficients, after the comparisons.

    A marginal fit's comparisons are on another scale, so it has the covariates alone.
    """
    assert fit.cells.covariates is not None
    names, rows = fit.cells.covariates.names, fit.regression.comparisons
    effects = fit.comparison.columns.covariate_effects(np.eye(len(names)))
    point = fit.coefficients.of_covariates(effects, fit.cells.covariates.terms).point
    if fit.method.name != "marginal":
        names, effects = [*fit.groups.parameter_names, *names], np.vstack([rows, effects])
        point = np.append(fit.estimate().point, point)
    found, estimate = fit.coefficients.with_limits(point, effects), fit.estimate()
    assert isinstance(estimate, RegressionEstimate)
    se = np.sqrt(found.variances)
    return names, replace(
        estimate,
        point=point,
        se=se,
        covariance=found.covariance,
        df=found.df,
        comparisons=found,
    )


def _read(fit: Fit, given: Any) -> tuple[Estimate, Array, Array, Array]:
    """Give the estimates that some constraints are on, and then what `_parsed` does."""
    try:
        return fit.estimate(), *_parsed(fit.groups.parameter_names, given)
    except InputError:
        # Only text can name a covariate. A matrix has a column for each of ``params``.
        if not (fit.cells.covariates and _is_text(given)):
            raise
    names, estimate = _with_covariates(fit)
    return estimate, *_parsed(names, given)


def _contrasts(
    fit: Fit, estimate: Estimate, involved: Array, matrix: Array, *, jointly: bool
) -> tuple[Array, Array]:
    """Return R b and its covariance, or refuse if the method does not give enough for them.

    ``jointly`` says that the covariances between the constraints will be used too.
    """
    if estimate.se is None:
        raise InputError(
            f"Method {fit.choice.method!r} has no standard error, so no Wald test. Use "
            'test_effect() for its own test, or fit method="mh".'
        )
    together = len(involved) if jointly else (matrix != 0).sum(1).max()
    if estimate.covariance is None and together > 1:
        raise InputError(
            f"Method {fit.choice.method!r} compares each group with the reference alone, so "
            "the covariance of two comparisons is unknown. Fit "
            f"{a_regression_for(fit.comparison, fit.measure.name)}, or make one of the two "
            "groups the reference with reference=."
        )
    point, se = estimate.point[involved], estimate.se[involved]
    # 0 x NaN is NaN, so an undefined parameter would spoil the constraints that leave it out.
    known = np.isfinite(point) & np.isfinite(se)
    values = matrix @ np.where(known, point, 0.0)
    values[(matrix[:, ~known] != 0).any(1)] = np.nan
    if estimate.covariance is None:
        covariance = (matrix * np.where(known, se**2, 0.0)) @ matrix.T
    else:
        covariance = (
            matrix @ np.nan_to_num(estimate.covariance[involved][:, involved]) @ matrix.T
        )
    return values, covariance


def _on_all_parameters(estimate: Estimate, involved: Array, matrix: Array) -> Array:
    """Widen the matrix with columns of zeros, to (constraints, all the parameters)."""
    widened = np.zeros((len(matrix), len(estimate.point)))
    widened[:, involved] = matrix
    return widened


def _shared(df: Array | None) -> Any:
    """Give degrees of freedom as one number if they are all the same, as statsmodels does."""
    return df if df is None or len(set(df)) > 1 else float(df[0])


def _errors(
    estimate: Estimate, involved: Array, matrix: Array, values: Array, covariance: Array
) -> tuple[Array, Any]:
    """Return the constraints' standard errors, and their df: one if shared, None for z."""
    if comparisons := _source(estimate):
        found = comparisons.function(values, _on_all_parameters(estimate, involved, matrix))
        return np.sqrt(found.variances), _shared(found.df)
    se = np.where(np.isnan(values), np.nan, np.sqrt(np.diagonal(covariance)))
    return se, None if estimate.df is None else float(finite_df(estimate.df[involved].min()))


def _single(involved: Array, matrix: Array) -> tuple[Array, Array]:
    """Give the parameter and the factor of constraints that each involve one parameter."""
    return involved[(matrix != 0).argmax(1)], matrix.sum(1)


def _own_statistics(
    fit: Fit, involved: Array, matrix: Array, constants: Array
) -> tuple[Array, Any]:
    """Test single parameters by the method's own test, which may work on another scale.

    Return the statistics, and their df: one number if they share it, or None for z.
    """
    test, (positions, factors) = fit.estimate().test, _single(involved, matrix)
    assert test is not None
    values = constants / factors
    # Only the win probability has a null that is not 0, and its test is on the logit scale.
    if fit.measure.null and not ((values > 0) & (values < 1)).all():
        raise InputError(
            f"A {fit.analysis.measure_label} is between 0 and 1, and a constraint without a "
            "value "
            f'tests 0. For no effect, write "{fit.groups.parameter_names[positions[0]]} = '
            f'{fit.measure.null}".'
        )
    at_value = {value: test(value).arrays for value in set(values)}
    statistic, *_, df = np.transpose(
        [[part[i] for part in at_value[x]] for x, i in zip(values, positions, strict=True)]
    )
    return np.sign(factors) * statistic, None if np.isinf(df).all() else _shared(finite_df(df))


def _own_limits(fit: Fit, involved: Array, matrix: Array, alpha: float = 0.05) -> Array:
    """Return the method's own limits for such constraints, shaped (constraints, 2)."""
    positions, factors = _single(involved, matrix)
    # A negative factor swaps the ends.
    return np.sort(np.transpose(fit.limits(alpha))[positions] * factors[:, None])


def _with_notes(fit: Fit, result: Any, notes: Sequence[Note] = ()) -> Any:
    result.notes = (*doubts_among(fit.notes()), *notes)
    return result


def t_test(fit: Fit, given: Any) -> Any:
    """Test each constraint alone, and return statsmodels' ``ContrastResults``."""
    from statsmodels.stats.contrast import ContrastResults

    estimate, involved, matrix, constants = _read(fit, given)
    values, covariance = _contrasts(fit, estimate, involved, matrix, jointly=False)
    se, df = _errors(estimate, involved, matrix, values, covariance)
    # Without a covariance each constraint is on one parameter. The method's own test and limits
    # are then used, so that they agree with summary_frame().
    is_single = fit.estimate().covariance is None
    statistic = wald_z(values - constants, se)
    if is_single:
        statistic, df = _own_statistics(fit, involved, matrix, constants)
    if len(matrix) == 1:  # statsmodels' own shapes
        statistic, se = statistic[:, None], se[:, None]
    if df is None:
        result = ContrastResults(effect=values, statistic=statistic, sd=se, distribution="norm")
    else:
        result = ContrastResults(effect=values, t=statistic, sd=se, df_denom=df)
    if is_single:
        result.conf_int = partial(_own_limits, fit, involved, matrix)
    return _with_notes(fit, result)


def wald_test(fit: Fit, given: Any, *, scalar: bool) -> Any:
    """Test the constraints together: by F if the fit has t limits, and else by chi-squared."""
    from statsmodels.stats.contrast import ContrastResults

    estimate, involved, matrix, constants = _read(fit, given)
    values, covariance = _contrasts(fit, estimate, involved, matrix, jointly=True)
    test = wald_of(
        estimate, _on_all_parameters(estimate, involved, matrix), values - constants, covariance
    )
    chi2, rank, df, shrinkage = test
    if estimate.covariance is None and len(matrix) == 1:
        own, df = _own_statistics(fit, involved, matrix, constants)
        chi2 = float(own[0] ** 2)
    statistic = chi2 if scalar else np.array([[chi2]])
    if estimate.df is not None and df is not None:
        f = statistic * shrinkage / rank
        return _with_notes(fit, ContrastResults(F=f, df_denom=df, df_num=rank))
    result = ContrastResults(
        chi2=statistic,
        statistic=statistic,
        df_denom=rank,
        distribution="chi2",
        dist_args=(rank,),
    )
    pvalue, notes = wald_pvalue(test._replace(denominator_df=df), uses_t=False)
    if notes:  # normal limits, but a joint test that is referred to F
        result.pvalue = np.float64(pvalue)
    return _with_notes(fit, result, notes)
