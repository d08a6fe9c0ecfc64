"""The covariance of a fit's parameters, and Wald tests of linear constraints on them.

The parameters are the fit's comparisons, with ratios as logarithms. A user's constraints are R
b = q. They are held as ``involved``, the positions of the parameters that they mention;
``matrix``, which is R for those alone, shaped (constraints, involved); and ``constants``, q.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy

from ptstats._errors import InputError, listing
from ptstats._limits import COVARIANCES
from ptstats._notes import Note, doubts_among
from ptstats.inference._choice import a_regression_for
from ptstats.inference._fit import Fit
from ptstats.methods.core._arrays import Array
from ptstats.methods.core._association import quadratic_form
from ptstats.methods.core._estimate import Estimate, wald_z
from ptstats.methods.regression._coefficients import WaldTest
from ptstats.methods.regression._fits import RegressionEstimate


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

    If the covariance has v degrees of freedom, q constraints are referred to Hotelling's F. A
    fit with normal limits keeps the normal for one constraint, so that the two agree.
    """
    chi2, q, v = test
    if v is None or (q < 2 and not uses_t) or np.isnan(chi2):
        return float(scipy.special.chdtrc(q, chi2)), []
    denominator = v - q + 1
    fact = (
        f"P is from F({q}, {round(denominator, 1):,.10g}), as the variance is itself estimated."
    )
    pvalue = scipy.special.fdtrc(q, denominator, chi2 * denominator / (v * q))
    return float(pvalue), [Note(fact, subjects=[F_DISTRIBUTION])]


def checked_df(test: WaldTest) -> WaldTest:
    """Refuse a joint test of more constraints than its covariance has degrees of freedom."""
    if test.covariance_df is not None and test.df > 1 and test.covariance_df <= test.df - 1:
        raise InputError(
            f"A joint test of {test.df} comparisons needs more clusters than these data have. "
            "Test one comparison at a time, as with test_effect(level=...)."
        )
    return test


def wald_of(
    estimate: Estimate, constraints: Array, values: Array, covariance: Array
) -> WaldTest:
    """Test that the ``values`` of some constraints on the comparisons are all 0.

    ``constraints`` is shaped (constraints, comparisons), and ``covariance`` is that of the
    values. The result has the degrees of freedom of that covariance, if the fit estimates them.
    """
    chi2, rank = (
        quadratic_form(values, covariance) if np.isfinite(covariance).all() else (np.nan, 0)
    )
    if estimate.joint_df is None or not len(constraints):
        return WaldTest(chi2, rank if np.isfinite(chi2) else len(constraints))
    # The degrees of freedom are worked out for constraints that do not repeat each other.
    basis = scipy.linalg.orth(constraints.T).T
    if isinstance(estimate, RegressionEstimate):
        # Comparisons along a curve can be more than its columns, and then repeat each other.
        vectors, sizes, _ = np.linalg.svd(basis @ estimate.comparisons, full_matrices=False)
        basis = vectors[:, sizes > 1e-9 * sizes.max()].T @ basis
    return checked_df(WaldTest(chi2, len(basis), estimate.joint_df(basis)))


def wald_of_all(estimate: Estimate, among: Array) -> WaldTest:
    """Test that the comparisons marked by ``among`` are null, leaving out any undefined."""
    assert estimate.covariance is not None
    known = among & ~np.isnan(estimate.point)
    covariance = estimate.covariance[known][:, known]
    return wald_of(estimate, np.eye(len(known))[known], estimate.point[known], covariance)


def _parsed(fit: Fit, given: Any) -> tuple[Array, Array, Array]:
    """Read a user's constraints, and return ``involved``, ``matrix`` and ``constants``."""
    import patsy

    named = np.arange(len(fit.groups.levels))
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and texts and all(isinstance(x, str) for x in texts):
        # patsy tries every name at every token, so offer it only those that occur.
        text = " ".join(texts)
        named = np.flatnonzero([name in text for name in fit.groups.parameter_names])
        named = named if named.size else np.arange(1)  # patsy needs one, to report the error
    try:
        constraint = patsy.DesignInfo(
            [fit.groups.parameter_names[i] for i in named]
        ).linear_constraint(given)
    except (patsy.PatsyError, ValueError, TypeError, AssertionError, IndexError) as error:
        reason = getattr(error, "message", str(error)) or "it is empty"
        raise InputError(
            f"Cannot read the constraint: {reason}. The parameters are "
            f"{listing(fit.groups.parameter_names, written=str)}."
        ) from error
    involved = constraint.coefs.any(0)
    if not constraint.coefs.any(1).all():
        raise InputError("Each constraint must involve a parameter.")
    return named[involved], constraint.coefs[:, involved], constraint.constants[:, 0]


def _contrasts(
    fit: Fit, involved: Array, matrix: Array, *, jointly: bool
) -> tuple[Array, Array]:
    """Return R b and its covariance, or refuse if the method does not give enough for them.

    ``jointly`` says that the covariances between the constraints will be used too.
    """
    estimate = fit.estimate()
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


def _on_all_parameters(fit: Fit, involved: Array, matrix: Array) -> Array:
    """Widen the matrix with columns of zeros, to (constraints, all the parameters)."""
    widened = np.zeros((len(matrix), len(fit.groups.levels)))
    widened[:, involved] = matrix
    return widened


def _degrees_of_freedom(fit: Fit, involved: Array, matrix: Array) -> Any:
    """Return the df of t for each constraint, as one number if they share it; None for z."""
    estimate = fit.estimate()
    if estimate.df is None:
        return None
    if estimate.joint_df is None:
        return float(estimate.df[involved].min())
    each = [estimate.joint_df(row[None]) for row in _on_all_parameters(fit, involved, matrix)]
    return each[0] if len(set(each)) == 1 else np.array(each)


def _single(involved: Array, matrix: Array) -> tuple[Array, Array]:
    """Give the parameter and the factor of constraints that each involve one parameter."""
    return involved[(matrix != 0).argmax(1)], matrix.sum(1)


def _own_statistics(fit: Fit, involved: Array, matrix: Array, constants: Array) -> Array:
    """Test single parameters by the method's own test, which may work on another scale."""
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
    at_value = {value: test(value).statistic for value in set(values)}
    return np.sign(factors) * [at_value[x][i] for x, i in zip(values, positions, strict=True)]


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

    involved, matrix, constants = _parsed(fit, given)
    values, covariance = _contrasts(fit, involved, matrix, jointly=False)
    df = _degrees_of_freedom(fit, involved, matrix)
    se = np.where(np.isnan(values), np.nan, np.sqrt(np.diagonal(covariance)))
    # Without a covariance each constraint is on one parameter. The method's own test and limits
    # are then used, so that they agree with summary_frame().
    is_single = fit.estimate().covariance is None
    statistic = wald_z(values - constants, se)
    if is_single:
        statistic = _own_statistics(fit, involved, matrix, constants)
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

    involved, matrix, constants = _parsed(fit, given)
    values, covariance = _contrasts(fit, involved, matrix, jointly=True)
    estimate = fit.estimate()
    test = wald_of(
        estimate, _on_all_parameters(fit, involved, matrix), values - constants, covariance
    )
    chi2, rank, covariance_df = test
    if estimate.covariance is None and len(matrix) == 1:
        chi2 = float(_own_statistics(fit, involved, matrix, constants)[0] ** 2)
    statistic = chi2 if scalar else np.array([[chi2]])
    if estimate.df is not None:
        df = (
            _degrees_of_freedom(fit, involved, matrix)
            if covariance_df is None
            else covariance_df - rank + 1
        )
        # Hotelling's statistic is scaled down, for the error in the covariance.
        f = statistic / rank * (1 if covariance_df is None else df / covariance_df)
        return _with_notes(fit, ContrastResults(F=f, df_denom=df, df_num=rank))
    result = ContrastResults(
        chi2=statistic,
        statistic=statistic,
        df_denom=rank,
        distribution="chi2",
        dist_args=(rank,),
    )
    pvalue, notes = wald_pvalue(test, uses_t=False)
    if notes:  # normal limits, but a joint test that is referred to F
        result.pvalue = np.float64(pvalue)
    return _with_notes(fit, result, notes)
