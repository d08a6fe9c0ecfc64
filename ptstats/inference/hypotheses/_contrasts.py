"""The covariance of a fit's parameters, and Wald tests of linear constraints on them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy

from ptstats._errors import InputError, listing
from ptstats._limits import COVARIANCES
from ptstats._notes import Note, doubts_among
from ptstats.inference._fit import Fit
from ptstats.methods.core._arrays import Array
from ptstats.methods.core._association import quadratic_form
from ptstats.methods.core._estimate import Estimate, wald_z
from ptstats.methods.likelihood import _robust


def covariance_of(fit: Fit) -> Array:
    """Give the covariance, with NaN for what the method does not estimate."""
    covariance = fit.estimate().covariance
    if covariance is not None:
        return covariance
    COVARIANCES.check(len(fit.groups.levels) ** 2)
    return np.where(np.eye(len(fit.groups.levels), dtype=bool), fit.se() ** 2, np.nan)


def joint_pvalue(chi2: float, rank: int, clusters: Array | None) -> tuple[float, list[Note]]:
    """Give the p-value of a Wald statistic, whose variance may rest on some clusters."""
    if clusters is None or rank < 2:
        return float(scipy.special.chdtrc(rank, chi2)), []
    count = int(clusters.min())
    fact = f"P is from F({rank}, {count - rank:,}), for {count:,} independent units."
    note = Note(fact, subjects=["F distribution"])
    return _robust.joint_pvalue(chi2, rank, count), [note]


def require_enough_clusters(constraints: int, clusters: Array | None) -> None:
    if clusters is not None and constraints > 1 and constraints >= clusters.min():
        raise InputError(
            f"A joint test of {constraints} comparisons needs more clusters than that, and "
            f"there are {clusters.min():,.0f}. Test one comparison at a time, as with level=."
        )


def wald_of_all(estimate: Estimate, among: Array) -> tuple[float, int]:
    """Give the chi-squared statistic that some comparisons are all null, and its df."""
    assert estimate.covariance is not None and estimate.se is not None
    known = among & ~np.isnan(estimate.point)
    require_enough_clusters(int(known.sum()), estimate.clusters)
    if np.isnan(estimate.se[known]).any():
        return np.nan, int(known.sum())
    return quadratic_form(estimate.point[known], estimate.covariance[known][:, known])


def _constraint(fit: Fit, given: Any) -> tuple[Array, Array, Array]:
    """Give the parameters that some constraints involve, their matrix and their constants."""
    import patsy

    named = np.arange(len(fit.groups.levels))
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and texts and all(isinstance(x, str) for x in texts):
        # patsy tries every name at every token, so offer it only those that occur.
        text = " ".join(texts)
        named = np.flatnonzero([name in text for name in fit.groups.parameter_names])
        named = named if named.size else np.arange(1)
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
) -> tuple[Array, Array, float | None]:
    """Give the contrasts, their covariance, and the degrees of freedom of any t."""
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
            'the covariance of two comparisons is unknown. Fit the ratio by method="mle", '
            "or make one of the two groups the reference with reference=."
        )
    point, se = estimate.point[involved], estimate.se[involved]
    known = np.isfinite(point) & np.isfinite(se)
    values = matrix @ np.where(known, point, 0.0)
    values[(matrix[:, ~known] != 0).any(1)] = np.nan
    if estimate.covariance is None:
        covariance = (matrix * np.where(known, se**2, 0.0)) @ matrix.T
    else:
        covariance = (
            matrix @ np.nan_to_num(estimate.covariance[involved][:, involved]) @ matrix.T
        )
    df = None if estimate.df is None else float(estimate.df[involved].min())
    return values, covariance, df


def _single(involved: Array, matrix: Array) -> tuple[Array, Array]:
    """Give the parameter and the factor of constraints that each involve one parameter."""
    return involved[(matrix != 0).argmax(1)], matrix.sum(1)


def _own_statistics(fit: Fit, involved: Array, matrix: Array, constants: Array) -> Array:
    """Test single parameters by the method's own test, which may work on another scale."""
    test, (positions, factors) = fit.estimate().test, _single(involved, matrix)
    assert test is not None
    values = constants / factors
    if fit.measure.null and not ((values > 0) & (values < 1)).all():
        raise InputError(
            f"A {fit.analysis.measure_label} is between 0 and 1, and a constraint without a "
            "value "
            f'tests 0. For no effect, write "{fit.groups.parameter_names[positions[0]]} = '
            f'{fit.measure.null}".'
        )
    found = {value: test(value).statistic for value in set(values)}
    return np.sign(factors) * [found[x][i] for x, i in zip(values, positions, strict=True)]


def _own_limits(fit: Fit, involved: Array, matrix: Array, alpha: float = 0.05) -> Array:
    positions, factors = _single(involved, matrix)
    return np.sort(np.transpose(fit.limits(alpha))[positions] * factors[:, None])


def _with_notes(fit: Fit, result: Any, notes: Sequence[Note] = ()) -> Any:
    result.notes = (*doubts_among(fit.notes()), *notes)
    return result


def t_test(fit: Fit, given: Any) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    involved, matrix, constants = _constraint(fit, given)
    values, covariance, df = _contrasts(fit, involved, matrix, jointly=False)
    se = np.where(np.isnan(values), np.nan, np.sqrt(np.diagonal(covariance)))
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
    from statsmodels.stats.contrast import ContrastResults

    involved, matrix, constants = _constraint(fit, given)
    values, covariance, df = _contrasts(fit, involved, matrix, jointly=True)
    estimate, notes = fit.estimate(), list[Note]()
    require_enough_clusters(int(np.linalg.matrix_rank(matrix)), estimate.clusters)
    chi2, rank = quadratic_form(values - constants, covariance)
    if estimate.covariance is None and len(matrix) == 1:
        chi2 = float(_own_statistics(fit, involved, matrix, constants)[0] ** 2)
    rank = rank if np.isfinite(chi2) else len(matrix)
    statistic = chi2 if scalar else np.array([[chi2]])
    if df is None:
        result = ContrastResults(
            chi2=statistic,
            statistic=statistic,
            df_denom=rank,
            distribution="chi2",
            dist_args=(rank,),
        )
        pvalue, notes = joint_pvalue(chi2, rank, estimate.clusters)
        if notes:
            result.pvalue = np.float64(pvalue)
    else:
        result = ContrastResults(F=statistic / rank, df_denom=df, df_num=rank)
    return _with_notes(fit, result, notes)
