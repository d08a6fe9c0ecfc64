"""Tests that small studies find other effects than large ones do."""

from typing import NamedTuple

import numpy as np

from ptstats._methods.core._arrays import Array


class Asymmetry(NamedTuple):
    """The t statistic of a slope, and its degrees of freedom."""

    statistic: float
    df: int


def _slope_test(effects: Array, predictor: Array, weights: Array) -> Asymmetry:
    """Regress the effects on a predictor by weighted least squares. Each is (strata,).

    The residual variance is estimated, so only the weights' relative sizes matter. The
    statistic is NaN with under three strata, a constant predictor or a perfect fit.
    """
    df = max(len(effects) - 2, 0)
    if not df or np.ptp(predictor) <= 1e-10 * predictor.max():
        return Asymmetry(np.nan, df)
    x = predictor - np.average(predictor, weights=weights)
    y = effects - np.average(effects, weights=weights)
    spread = weights @ x**2
    slope = weights @ (x * y) / spread
    residual = weights @ (y - slope * x) ** 2
    # What is left of a perfect fit is rounding error, which would give any t at all.
    if residual <= 1e-20 * (weights @ effects**2):
        return Asymmetry(np.nan, df)
    return Asymmetry(float(slope / np.sqrt(residual / df / spread)), df)


def egger(effects: Array, variances: Array) -> Asymmetry:
    """Regress each stratum's effect on its standard error (Egger and others 1997)."""
    return _slope_test(effects, np.sqrt(variances), 1 / variances)


def peters(effects: Array, events: Array, people: Array) -> Asymmetry:
    """Regress each stratum's effect on 1/people (Peters and others 2006).

    The counts are over both groups. A log odds ratio is correlated with its own standard
    error even without bias, which is why this test uses the size instead.
    """
    return _slope_test(effects, 1 / people, events * (people - events) / people)
