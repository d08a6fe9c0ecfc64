"""Poisson regression with an intercept for each stratum.

Given its total, a stratum's events are multinomial. The intercepts drop out, so
only the group effects or the slope are solved for, at any number of strata.
"""

from dataclasses import replace

import numpy as np
import scipy

from ptstats._limits import GROUPS
from ptstats.methods._arrays import Array, Interval, divide, log, normalise, share
from ptstats.methods._association import multinomial_covariance, score_moments
from ptstats.methods._counts import Counts
from ptstats.methods._estimate import Estimate, wald
from ptstats.methods._roots import UNBOUNDED, invert_z, solve_decreasing, standardised
from ptstats.methods._stratum_effects import Effects, effects

_MOST_ITERATIONS = 200
_LONGEST_STEP = 3.0


def shares(totals: Array, effect: Array) -> Array:
    """Give each group's share of its stratum's events, from log rate ratios."""
    eta = log(totals) + effect[..., None]
    peak = eta.max(-2, keepdims=True)
    weights = np.exp(eta - np.where(peak > -np.inf, peak, 0))
    return share(weights, weights.sum(-2, keepdims=True))


def _deviance(events: Array, p: Array) -> Array:
    expected = events.sum(-2, keepdims=True) * p
    return 2 * scipy.special.kl_div(events, expected).sum((-1, -2))


def _ordering(counts: Counts) -> tuple[Array, Array]:
    """Find the groups bounded below by the reference, and those bounded above.

    An event in one group, in a stratum where another has time, bounds the first
    group's rate away from 0 relative to the second's. Bounds chain.
    """
    has_events, has_time = counts.events > 0, np.swapaxes(counts.totals > 0, -1, -2)
    groups = has_events.shape[-2]
    bounds = (has_events.astype(float) @ has_time > 0) | np.eye(groups, dtype=bool)
    for _ in range(groups.bit_length()):
        bounds = bounds.astype(float) @ bounds > 0
    return bounds[..., :, counts.reference], bounds[..., counts.reference, :]


def _newton(events: Array, totals: Array, free: Array) -> tuple[Array, Array]:
    """Maximise over the free group effects; give them and their variances."""
    m, effect = events.sum(-2), np.zeros(free.shape)
    both_free = free[..., :, None] & free[..., None, :]
    for _ in range(_MOST_ITERATIONS):
        p = shares(totals, effect)
        information = multinomial_covariance(p, m)
        inverse = np.linalg.inv(np.where(both_free, information, np.eye(free.shape[-1])))
        score = free * (events - m[..., None, :] * p).sum(-1)
        step = (inverse @ score[..., None])[..., 0]
        length = np.abs(step).max(-1, keepdims=True)
        if (length < 1e-11).all():
            break
        step *= _LONGEST_STEP / np.maximum(length, _LONGEST_STEP)
        allowed = _deviance(events, p) + 1e-12 * (m.sum(-1) + 1)
        for _ in range(30):
            worse = _deviance(events, shares(totals, effect + step)) > allowed
            if not worse.any():
                break
            step = np.where(worse[..., None], step / 2, step)
        effect += step
    effect = np.where(length < 1e-7, effect + step, np.nan)
    return effect, np.diagonal(inverse, axis1=-2, axis2=-1)


def _group_effects(counts: Counts) -> Estimate:
    GROUPS.check(counts.events.shape[-2])
    below, above = _ordering(counts)
    finite, others = below & above, counts.compared
    events, totals = counts.events * finite[..., None], counts.totals * finite[..., None]
    free = finite & (np.arange(finite.shape[-1]) != counts.reference)
    effect, variance = _newton(events, totals, free)
    p = shares(totals, effect)
    information = (events.sum(-2, keepdims=True) * p * (1 - p))[..., others, :]
    point = np.select([finite, below, above], [effect, np.inf, -np.inf], np.nan)
    # In a joint fit a stratum can inform a comparison through a third group.
    used = counts.pairs.informative | (information > 0)
    return wald(point[..., others], variance[..., others], used, normalise(information))


class Slope:
    """The likelihood of a log-linear slope on the groups' scores."""

    def __init__(self, counts: Counts) -> None:
        assert counts.scores is not None
        self._shape = (*counts.events.shape[:-2], 1)
        self._events = counts.events.reshape(-1, *counts.events.shape[-2:])
        self._totals = counts.totals.reshape(self._events.shape)
        self._x = counts.scores - counts.scores.mean()
        self._all = np.arange(len(self._events))

        x, has_events = self._x[:, None], self._events > 0
        exposed = np.where(self._totals > 0, x, np.nan)
        rises = (has_events & (x > np.fmin.reduce(exposed, 1)[:, None])).any(1)
        falls = (has_events & (x < np.fmax.reduce(exposed, 1)[:, None])).any(1)
        self.used = (rises | falls).reshape(*self._shape, -1)
        up, down = rises.any(-1), falls.any(-1)
        null_information = self._moments(np.zeros(len(up)), self._all)[1].sum(-1)
        self._scale = share(1, np.sqrt(null_information))
        root = solve_decreasing(
            self._z, np.where(up & down, 0.0, np.nan), self._scale, UNBOUNDED
        )
        self._point = np.select([up & down, up, down], [root, np.inf, -np.inf], np.nan)

    def _shares(self, slope: Array, index: Array) -> Array:
        return shares(self._totals[index], slope[:, None] * self._x)

    def _moments(self, slope: Array, index: Array) -> tuple[Array, Array]:
        events = self._events[index]
        return score_moments(events, self._shares(slope, index), events.sum(1), self._x)

    def _z(self, slope: Array, index: Array) -> Array:
        u, v = self._moments(slope, index)
        return standardised(u.sum(-1), v.sum(-1))

    @property
    def _finite(self) -> Array:
        return np.where(np.isfinite(self._point), self._point, 0.0)

    def estimate(self) -> Estimate:
        information = self._moments(self._finite, self._all)[1].reshape(self.used.shape)
        variance = divide(1, information.sum(-1))
        point = self._point.reshape(self._shape)
        return wald(point, variance, self.used, normalise(information))

    def score_limits(self, alpha: float) -> Interval:
        return invert_z(self._z, self._point, self._scale, alpha, UNBOUNDED)

    def deviance(self) -> Array:
        """Give the deviance; an infinite slope fits its counts exactly."""
        deviance = _deviance(self._events, self._shares(self._finite, self._all))
        return np.where(np.isfinite(self._point), deviance, 0.0).reshape(self._shape)


def maximum_likelihood(counts: Counts) -> Estimate:
    """Fit all the groups' log rate ratios jointly, or the slope on their scores."""
    return _group_effects(counts) if counts.scores is None else Slope(counts).estimate()


def _each_slope(counts: Counts) -> tuple[Array, Array]:
    alone = Slope(counts.stratum_by_stratum()).estimate()
    assert alone.se is not None
    return np.swapaxes(alone.point, -1, -2), np.swapaxes(alone.se, -1, -2) ** 2


def stratum_slopes(counts: Counts) -> Effects:
    """Fit a slope in each stratum, adding 0.5 to its counts if that is infinite."""
    raw, variance = _each_slope(counts)
    y, corrected = raw, np.isinf(raw)
    if corrected.any():
        events = counts.events + 0.5 * (corrected & (counts.totals > 0))
        y, variance = _each_slope(replace(counts, events=events))
    return effects(raw, y, variance, np.isfinite(y), corrected)


def likelihood_ratio(counts: Counts) -> tuple[Array, Array]:
    """Compare one slope, or one ratio of two groups, with one in each stratum.

    Gives the statistic and the strata that count towards its degrees of freedom.
    """
    if counts.scores is None:
        counts = replace(counts, scores=np.arange(2.0))
    common = Slope(counts)
    statistic = common.deviance()
    if counts.events.shape[-2] > 2:
        statistic = statistic - Slope(counts.stratum_by_stratum()).deviance().sum(-2)
    defined = np.isfinite(common.estimate().point)
    return np.where(defined, np.maximum(statistic, 0), np.nan), common.used
