"""Tests pooled over imputed data sets."""

from typing import Any

import numpy as np

from ptstats._errors import InputError
from ptstats._inference._pooled_fit import PooledFit
from ptstats._inference._test_results import HypothesisTest, TrendTest
from ptstats._inference.hypotheses._categories import general_association
from ptstats._inference.hypotheses._effect import PValues, independence_test, pvalues_by
from ptstats._inference.hypotheses._pooling_tests import (
    TRANSFORMED,
    from_chi_squared,
    pooled_fields,
    tails_of,
)
from ptstats._methods.pooled._pooling import pooled_chi_squared, rubin


def pooled_independence(fit: PooledFit, correction: Any, level: Any) -> HypothesisTest:
    """Test independence in each imputed data set, and pool the chi-squared statistics."""
    if fit.cells.outcome.has_events:
        each: list[Any] = [independence_test(own, correction, level) for own in fit.fits]
    elif correction:
        raise InputError("The test of general association has no continuity correction.")
    else:
        each = [general_association(own, level) for own in fit.fits]
    return HypothesisTest(**from_chi_squared(fit, each))


def pooled_pvalues(fit: PooledFit, test: Any) -> PValues:
    """Pool the Cochran-Mantel-Haenszel test of each comparison, for a table's column of P."""
    if test == "fisher":
        raise InputError('Fisher\'s test cannot be pooled over imputations. Use test="cmh".')
    each = [pvalues_by(own, test) for own in fit.fits]
    # Each z is squared first, so the upper tail of the pooled statistic is two-sided.
    tails = tails_of(pooled_chi_squared(np.array([x.statistic for x in each]) ** 2, 1))
    placed = [note for own in each for note in own.placed]
    return PValues(f"{each[0].name}, {TRANSFORMED}", tails.statistic, tails.larger, placed)


def pooled_trend(fit: PooledFit, each: list[TrendTest]) -> TrendTest:
    """Pool Wald tests by their slopes, and chi-squared tests by their statistics."""
    if each[0]._symbol == "chi2":
        return TrendTest(**from_chi_squared(fit, each), scores=each[0].scores)
    slopes, errors = np.array([(test.slope, test.bse) for test in each]).T
    # Pooling cannot give more degrees of freedom than the complete data would have.
    pooled = rubin(slopes, errors**2, min(test.df or np.inf for test in each))
    return TrendTest(
        **pooled_fields(fit, each, pooled),
        name=f"{each[0].name}, with the slopes pooled by Rubin's rules",
        pvalue=float(tails_of(pooled).two_sided),
        scores=each[0].scores,
    )
