"""Tests pooled over imputed data sets."""

from typing import Any

import numpy as np
import scipy

from ptstats._errors import InputError
from ptstats.inference._pooled_fit import PooledFit, in_how_many
from ptstats.inference._test_results import HypothesisTest, TrendTest
from ptstats.inference.hypotheses._categories import general_association
from ptstats.inference.hypotheses._effect import independence_test
from ptstats.inference.hypotheses._pvalues import PValues, pvalues_by
from ptstats.methods.core._estimate import Estimate, Tails
from ptstats.methods.pooled._rubin import pooled_chi_squared, rubin

_TRANSFORMED = "pooled by the Wilson-Hilferty transformation"


def _tails(pooled: Estimate) -> Tails:
    assert pooled.test is not None
    return pooled.test(0.0)


def _chi_squared(test: HypothesisTest) -> float:
    """A test that refers its statistic to F stands for the chi-squared with its p-value."""
    is_f = any("F distribution" in note.subjects for note in test.notes)
    return (
        scipy.special.chdtri(test.df, test.pvalue) if is_f and test.pvalue else test.statistic
    )


def _pooled_fields(fit: PooledFit, each: list[Any], pooled: Estimate) -> dict[str, Any]:
    assert pooled.df is not None
    notes = (*fit.worded(fit.checked), *in_how_many([test.notes for test in each]))
    return {
        "null": each[0].null,
        "statistic": float(_tails(pooled).statistic),
        "df": float(pooled.df),
        "notes": tuple(note for note in notes if "by_stratum" not in note.subjects),
        "_symbol": "t",
    }


def _from_chi_squared(fit: PooledFit, each: list[Any]) -> dict[str, Any]:
    pooled = pooled_chi_squared(
        np.array(list(map(_chi_squared, each))), np.array([test.df for test in each])
    )
    name, pvalue = f"{each[0].name}, {_TRANSFORMED}", float(_tails(pooled).larger)
    return _pooled_fields(fit, each, pooled) | {"name": name, "pvalue": pvalue}


def pooled_independence(fit: PooledFit, correction: Any, level: Any) -> HypothesisTest:
    if fit.cells.outcome.has_events:
        each: list[Any] = [independence_test(own, correction, level) for own in fit.fits]
    elif correction:
        raise InputError("The test of general association has no continuity correction.")
    else:
        each = [general_association(own, level) for own in fit.fits]
    return HypothesisTest(**_from_chi_squared(fit, each))


def pooled_pvalues(fit: PooledFit, test: Any) -> PValues:
    if test == "fisher":
        raise InputError('Fisher\'s test cannot be pooled over imputations. Use test="cmh".')
    each = [pvalues_by(own, test) for own in fit.fits]
    tails = _tails(pooled_chi_squared(np.array([x.statistic for x in each]) ** 2, 1))
    placed = [note for own in each for note in own.placed]
    return PValues(f"{each[0].name}, {_TRANSFORMED}", tails.statistic, tails.larger, placed)


def pooled_trend(fit: PooledFit, each: list[TrendTest]) -> TrendTest:
    """Pool Wald tests by their slopes, and chi-squared tests by their statistics."""
    if each[0].df is not None:
        return TrendTest(**_from_chi_squared(fit, each), scores=each[0].scores)
    slopes, errors = np.array([(test.slope, test.bse) for test in each]).T
    pooled = rubin(slopes, errors**2)
    return TrendTest(
        **_pooled_fields(fit, each, pooled),
        name=f"{each[0].name}, with the slopes pooled by Rubin's rules",
        pvalue=float(_tails(pooled).two_sided),
        scores=each[0].scores,
    )
