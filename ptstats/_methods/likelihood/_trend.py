"""Least-squares slopes of log rates, and the fitted trends that plots draw."""

from dataclasses import replace

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, divide, divide_or_zero
from ptstats._methods.core._counts import Counts
from ptstats._methods.core._roots import LOG_RATIO_BOUNDS, solve_decreasing
from ptstats._methods.core._scored_cells import ScoredCells
from ptstats._methods.likelihood._multinomial import group_shares


def least_squares(scored: ScoredCells, *, pooled: bool) -> tuple[float, float]:
    """Regress log rates on scores, weighted by events; give the slope and its error.

    Scores are centred within each stratum. ``pooled`` centres them over all strata,
    as Hu and Hu (2021) do, which fits a single intercept and adjusts for nothing.
    """
    scored = scored.where(scored.events > 0)
    if pooled:
        scored = replace(scored, place=np.zeros_like(scored.place))
    a, run = scored.events, scored.run
    x = scored.relative_scores  # a lone score deviates by exactly 0
    deviation = x - (scored.sum(a * x) / scored.sum(a))[run]
    # The variance of a log rate is one over its events, which are therefore the weights.
    information = a @ deviation**2
    if information == 0:
        return np.nan, np.nan
    return float((a * deviation) @ np.log(a / scored.totals) / information), float(
        information**-0.5
    )


def fitted_rates(counts: Counts, scores: Array, slope: float) -> Array:
    """Return the Poisson trend's rates, as (groups, strata); NaN without a finite slope."""
    if not np.isfinite(slope):
        return np.full(counts.events.shape, np.nan)
    expected = counts.events.sum(0) * group_shares(counts.totals, slope * scores)
    return divide(expected, counts.totals)


def fitted_risks(counts: Counts, scores: Array) -> Array:
    """Return the risks of a logistic trend with an intercept for each stratum.

    They are shaped (groups, strata), and are NaN if the slope is infinite or undefined.
    """
    a, n = counts.events, counts.totals
    overall = divide(a.sum(0), n.sum(0))
    x = divide_or_zero(scores - scores.mean(), np.ptp(scores))[:, None]
    with_event, without = np.where(a > 0, x, np.nan), np.where(n > a, x, np.nan)
    # The slope is finite only if an event lies above some non-event, and an event below one.
    rises = np.fmax.reduce(with_event) > np.fmin.reduce(without)
    falls = np.fmin.reduce(with_event) < np.fmax.reduce(without)
    if not (rises.any() and falls.any()):
        return np.full(a.shape, np.nan)
    # A stratum whose people all had the same outcome keeps its risk of 0 or 1.
    mixed = (overall > 0) & (overall < 1)
    start = np.where(mixed, scipy.special.logit(overall), np.nan)

    # Profile out the intercepts: at each slope, make every stratum expect its own events.
    def risks(slope: float) -> Array:
        def excess(intercept: Array, i: Array) -> Array:
            return (a[:, i] - n[:, i] * scipy.special.expit(intercept + slope * x)).sum(0)

        intercept = solve_decreasing(excess, start, np.ones(len(start)), LOG_RATIO_BOUNDS)
        return np.where(mixed, scipy.special.expit(intercept + slope * x), overall)

    def score(slope: Array, _: Array) -> Array:
        return np.array([(x * (a - n * risks(slope[0])))[:, mixed].sum()])

    slope = solve_decreasing(score, np.zeros(1), np.ones(1), LOG_RATIO_BOUNDS)[0]
    return np.where(n > 0, risks(slope), np.nan)
