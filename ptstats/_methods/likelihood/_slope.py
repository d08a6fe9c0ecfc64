"""Slopes on the cells' scores, by conditional likelihood or by least squares."""

from dataclasses import replace

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, Interval, divide, divide_or_zero, normalise
from ptstats._methods.core._association import variance_factor
from ptstats._methods.core._counts import Counts, ScoredCells
from ptstats._methods.core._estimate import Estimate, wald, wald_z
from ptstats._methods.core._roots import (
    LOG_RATIO_BOUNDS,
    UNBOUNDED,
    invert_z,
    solve_decreasing,
    z_score,
)
from ptstats._methods.core._stratum_effects import Effects, effects
from ptstats._methods.likelihood import _multinomial
from ptstats._methods.likelihood._likelihoods import likelihood_for
from ptstats._methods.likelihood._multinomial import group_shares
from ptstats._methods.likelihood._newton import Moments, maximise

# ---- The conditional likelihood of a log-linear slope on the cells' scores
#
# This is the shortcut for "mle" of a numeric exposure, and serves the tests of trend too. A
# cell is one group in one stratum, and its score is the group's dose. A *run* is the cells of
# one stratum, and a *data set* is one endpoint or subgroup. All the data sets are fitted side
# by side.


def null_moments(scored: ScoredCells) -> tuple[Array, Array]:
    """Give each data set's excess sum of scores if there is no trend, and its variance."""
    _, excess, variance = _multinomial.slope_moments(scored, np.zeros(len(scored.starts)))
    events, totals = scored.sum(scored.events), scored.sum(scored.totals)
    # People are drawn without replacement, so for tables the variance is hypergeometric.
    variance *= divide_or_zero(
        variance_factor(events, totals, person_time=scored.person_time), events
    )
    return scored.over_strata(excess * (variance > 0)), scored.over_strata(variance)


def trend_z(scored: ScoredCells) -> Array:
    """Give the score test of trend; for tables, Mantel's (1963) correlation test."""
    excess, variance = null_moments(scored)
    return wald_z(excess, np.sqrt(variance))


class Slope:
    """The slope of each data set. Infinite and undefined ones are settled first.

    Attributes
    ----------
    point : array shaped (data sets,)
        The slopes.
    scale : array shaped (data sets,)
        Their standard errors if there is no trend, which set the size of a search's steps.
    scored : ScoredCells
        The cells of the strata that have information.
    used : array shaped (..., 1, strata)
        Marks those strata.
    """

    def __init__(self, scored: ScoredCells) -> None:
        x, has_events = scored.scores, scored.events > 0
        has_room = scored.person_time | (scored.totals > scored.events)
        # An event above a score that had room for one stops the slope falling to minus
        # infinity, and an event below such a score stops it rising to infinity. A finite slope
        # needs both.
        rises = scored.greatest(x, has_events) > -scored.greatest(-x, has_room)
        falls = -scored.greatest(-x, has_events) < scored.greatest(x, has_room)
        self.used = scored.by_stratum(rises | falls)
        self.scored = scored.where((rises | falls)[scored.run])
        events = self.scored.sum(self.scored.events)
        likelihood = likelihood_for(events, person_time=scored.person_time)
        self._moments = likelihood.slope_moments
        self._shape = self.used.shape[:-1]

        up, down = scored.over_strata(rises) > 0, scored.over_strata(falls) > 0
        self.scale = divide_or_zero(1, np.sqrt(null_moments(self.scored)[1]))
        # The solver works in standard deviations of the scores, whatever their unit.
        events = self.scored.over_strata(events)
        self._unit = self.scale * np.sqrt(events)
        free = (up & down)[:, None]
        maximum = maximise(self._in_units, np.zeros(free.shape), free, events=events)
        root = np.where(maximum.converged, maximum.point[:, 0] * self._unit, np.nan)
        self._information = maximum.moments.variance
        self.point = np.select([up & down, up, down], [root, np.inf, -np.inf], np.nan)

    def _in_units(self, slope: Array) -> Moments:
        """Return the likelihood at slopes in the solver's units, shaped (data sets, 1)."""
        by_run = self._moments(self.scored, (slope[:, 0] * self._unit)[self.scored.data_set])
        deviance, score, information = map(self.scored.over_strata, by_run)
        score, information = score * self._unit, information * self._unit**2
        return Moments(deviance, score[:, None], information[:, None, None], by_run[2])

    def moments(self, slope: Array) -> tuple[Array, Array]:
        """Give each run's score and information, at a slope for each data set."""
        return self._moments(self.scored, slope[self.scored.data_set])[1:]

    def _z(self, slope: Array, index: Array) -> Array:
        """Return the score statistic at a slope for each of the data sets in ``index``."""
        every = np.zeros(self.scored.data_sets)
        every[index] = slope
        score, information = map(self.scored.over_strata, self.moments(every))
        return z_score(score, information)[index]

    def estimate(self) -> Estimate:
        information = self.scored.by_stratum(self._information)
        variance = divide(1, information.sum(-1))
        point, variance = self.point.reshape(self._shape), variance.reshape(self._shape)
        return wald(point, variance, self.used, normalise(information))

    def score_limits(self, alpha: float) -> Interval:
        """Return the slopes at which the two-sided score test has a p-value of ``alpha``."""
        return invert_z(self._z, self.point, self.scale, alpha, UNBOUNDED)

    def deviance_at(self, slope: Array) -> Array:
        by_run = self._moments(self.scored, slope[self.scored.data_set])[0]
        return self.scored.over_strata(by_run)

    def deviance(self) -> Array:
        """Give the least deviance. An infinite slope fits its counts exactly."""
        deviance = self.deviance_at(np.where(np.isfinite(self.point), self.point, 0.0))
        return np.where(np.isfinite(self.point), deviance, 0.0).reshape(self._shape)


def maximum_likelihood(scored: ScoredCells) -> Estimate:
    return Slope(scored).estimate()


def _each_slope(scored: ScoredCells) -> tuple[Array, Array]:
    """Return each stratum's own slope and its variance, shaped (..., 1, strata)."""
    alone = Slope(scored.stratum_by_stratum()).estimate()
    assert alone.se is not None
    return np.swapaxes(alone.point, -1, -2), np.swapaxes(alone.se, -1, -2) ** 2


def stratum_slopes(scored: ScoredCells) -> Effects:
    """Fit a slope in each stratum. Where a rate's is infinite, add 0.5 to each count."""
    raw, variance = _each_slope(scored)
    y, corrected = raw, np.isinf(raw) & scored.person_time
    if corrected.any():
        events = scored.events + 0.5 * corrected.ravel()[scored.place]
        y, variance = _each_slope(replace(scored, sums=scored.sums | {"events": events}))
    return effects(raw, y, variance, np.isfinite(y), corrected)


def likelihood_ratio(scored: ScoredCells) -> tuple[Array, Array]:
    """Compare one slope with one in each stratum. Two groups are a slope on 0 and 1.

    Gives the statistic and the strata that count towards its degrees of freedom.
    """
    common = Slope(scored)
    statistic = common.deviance()
    # A slope of its own fits a stratum of two rates exactly, with a deviance of 0.
    is_saturated = scored.person_time and np.bincount(scored.run).max(initial=0) <= 2
    if not is_saturated:
        statistic = statistic - Slope(scored.stratum_by_stratum()).deviance().sum(-2)
    defined = np.isfinite(common.point).reshape(statistic.shape)
    return np.where(defined, np.maximum(statistic, 0), np.nan), common.used


# ---- Least-squares slopes of log rates, and the fitted trends that plots draw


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
