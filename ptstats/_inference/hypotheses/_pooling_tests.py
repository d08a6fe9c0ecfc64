"""Pooling any test over imputed data sets, by its chi-squared statistic."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ptstats._inference._fit import Fit
from ptstats._inference._pooled_fit import in_how_many
from ptstats._inference._test_results import HypothesisTest
from ptstats._inference.hypotheses._contrasts import F_DISTRIBUTION
from ptstats._methods.core._estimate import Estimate, Tails
from ptstats._methods.pooled._pooling import pooled_chi_squared

TRANSFORMED = "pooled by the Wilson-Hilferty transformation"


def tails_of(pooled: Estimate) -> Tails:
    """Return the t statistic of a pooled estimate against 0, and its tails."""
    assert pooled.test is not None
    return pooled.test(0.0)


def _chi_squared(test: HypothesisTest) -> float:
    """Return the chi-squared to pool for a test.

    One that was referred to F is replaced by the chi-squared with the same p-value, or pooling
    would undo its allowance for few clusters.
    """
    is_f = any(F_DISTRIBUTION in note.subjects for note in test.notes)
    return (
        scipy.special.chdtri(test.df, test.pvalue) if is_f and test.pvalue else test.statistic
    )


def pooled_fields(fit: Fit, each: list[Any], pooled: Estimate) -> dict[str, Any]:
    """Give the fields of a pooled test's result, other than its name and p-value."""
    assert pooled.df is not None
    notes = (*fit.worded(fit.checked), *in_how_many([test.notes for test in each]))
    return {
        "null": each[0].null,
        "statistic": float(tails_of(pooled).statistic),
        "df": float(pooled.df),
        # A pooled test has no by_stratum, and its p-value is from t and not F.
        "notes": tuple(
            note for note in notes if note.subjects.isdisjoint(["by_stratum", F_DISTRIBUTION])
        ),
        "_symbol": "t",
    }


def from_chi_squared(fit: Fit, each: list[Any]) -> dict[str, Any]:
    """Give every field of the test that pools some chi-squared tests."""
    pooled = pooled_chi_squared(
        np.array(list(map(_chi_squared, each))), np.array([test.df for test in each])
    )
    name, pvalue = f"{each[0].name}, {TRANSFORMED}", float(tails_of(pooled).larger)
    return pooled_fields(fit, each, pooled) | {"name": name, "pvalue": pvalue}


def over_imputations(fit: Fit, test_of: Callable[[Fit], HypothesisTest]) -> HypothesisTest:
    """Run a chi-squared test on a fit; or, if the fit is pooled, on each of its data sets."""
    each = [test_of(single) for single in fit.single_fits]
    return each[0] if len(each) == 1 else HypothesisTest(**from_chi_squared(fit, each))
