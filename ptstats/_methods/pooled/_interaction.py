"""Tests that subgroups share one effect, or one direction of effect.

``estimates`` and ``variances`` have an entry for each subgroup, with ratios on the log scale.
"""

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array
from ptstats._methods.core._conditional import conditional_mle, log_likelihood
from ptstats._methods.core._counts import Pairs


def chi_bar_tail(statistic: float, subgroups: int) -> float:
    """Give the tail of the binomial mixture of chi-squared laws of Gail and Simon (1985)."""
    df = np.arange(1, subgroups + 1)
    log_choose = -scipy.special.betaln(df + 1, subgroups - df + 1) - np.log(subgroups + 1)
    return float(
        np.exp(log_choose - subgroups * np.log(2)) @ scipy.special.chdtrc(df, statistic)
    )


def gail_simon(estimates: Array, variances: Array) -> tuple[float, float]:
    """Test that the effects do not lie on both sides of 0; give Q and its p-value."""
    squares = estimates**2 / variances
    statistic = float(min(squares[estimates > 0].sum(), squares[estimates < 0].sum()))
    return statistic, chi_bar_tail(statistic, len(estimates) - 1)


def _greatest_log_likelihood(pairs: Pairs) -> float:
    """Give the conditional log-likelihood at the best common ratio of some strata."""
    kept = pairs[pairs.informative]
    theta = float(conditional_mle(kept)[0])
    return log_likelihood(kept, theta) if np.isfinite(theta) else 0.0


def likelihood_ratio(pairs: Pairs) -> float:
    """Compare a ratio for each row of (subgroups, strata) with one ratio for all.

    Every subgroup must have information. An infinite ratio has a likelihood of 1.
    """
    apart = sum(_greatest_log_likelihood(pairs[row]) for row in range(len(pairs.a1)))
    return max(2 * (apart - _greatest_log_likelihood(pairs)), 0.0)
