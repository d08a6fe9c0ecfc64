"""Poisson regression with an intercept for each stratum.

Given its total, a stratum's events are multinomial. The intercepts drop out, so
only the group effects or the slope are solved for, at any number of strata. The one
case of a matched set has the same law, with people in place of time.

For groups, counts are shaped (..., groups, strata) and ``effect`` (..., groups). For a slope,
the cells are in flat arrays. A *run* is the cells of one stratum, and ``slope`` has one value
for each run.
"""

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, divide_or_zero, log
from ptstats._methods.core._association import multinomial_covariance
from ptstats._methods.core._counts import Counts, ScoredCells
from ptstats._methods.likelihood._newton import Moments


def group_shares(totals: Array, effect: Array) -> Array:
    """Give each group's share of its stratum's events, from log rate ratios."""
    eta = log(totals) + effect[..., None]
    # Take out the greatest, so that exp cannot overflow. An empty stratum has no greatest.
    peak = eta.max(-2, keepdims=True)
    weights = np.exp(eta - np.where(peak > -np.inf, peak, 0))
    return divide_or_zero(weights, weights.sum(-2, keepdims=True))


def group_moments(counts: Counts, effect: Array) -> Moments:
    """Give the deviance, the score, its covariance, and each cell's variance."""
    p, m = group_shares(counts.totals, effect), counts.events.sum(-2)
    expected = m[..., None, :] * p
    deviance = 2 * scipy.special.kl_div(counts.events, expected).sum((-1, -2))
    score = (counts.events - expected).sum(-1)
    return Moments(deviance, score, multinomial_covariance(p, m), expected * (1 - p))


def slope_shares(scored: ScoredCells, slope: Array) -> tuple[Array, Array]:
    """Give each cell's share of its run's events, and its score less their mean."""
    run = scored.run
    eta = np.log(scored.totals) + slope[run] * scored.relative_scores
    eta -= scored.greatest(eta)[run]
    weights = np.exp(eta)
    p = weights / scored.sum(weights)[run]
    # Measured from the likeliest cell, a lone cell's deviation is exactly 0.
    x = scored.scores - scored.greatest(scored.scores, eta == 0)[run]
    return p, x - scored.sum(p * x)[run]


def slope_moments(scored: ScoredCells, slope: Array) -> tuple[Array, Array, Array]:
    """Give each run's deviance, its excess sum of scores over its events, and the variance."""
    (p, deviation), events = slope_shares(scored, slope), scored.sum(scored.events)
    # The expected events of a run add up to the observed, so only cells with events count.
    some = scored.with_events
    terms = scipy.special.rel_entr(scored.events[some], events[scored.run[some]] * p[some])
    deviance = 2 * np.bincount(scored.run[some], terms, len(events))
    return (
        deviance,
        scored.sum(scored.events * deviation),
        events * scored.sum(p * deviation**2),
    )
