"""The conditional likelihood of all the groups' ratios at once."""

from dataclasses import replace

import numpy as np

from ptstats._limits import COVARIANCES, GROUPS
from ptstats.methods.core._arrays import Array, normalise
from ptstats.methods.core._counts import Counts
from ptstats.methods.core._estimate import Estimate, wald
from ptstats.methods.likelihood._likelihoods import likelihood_for

_MOST_ITERATIONS = 200
_LONGEST_STEP = 3.0


def _ordering(counts: Counts) -> tuple[Array, Array]:
    """Find the groups bounded below by the reference, and those bounded above.

    An event in one group, in a stratum where another has room for one, bounds the
    first group's ratio to the second away from 0. Bounds chain.
    """
    room = counts.totals if counts.person_time else counts.totals - counts.events
    has_events, has_room = counts.events > 0, np.swapaxes(room > 0, -1, -2)
    groups = has_events.shape[-2]
    bounds = (has_events.astype(float) @ has_room > 0) | np.eye(groups, dtype=bool)
    # Squaring the matrix doubles the length of the chains that it knows.
    for _ in range(groups.bit_length()):
        bounds = bounds.astype(float) @ bounds > 0
    return bounds[..., :, counts.reference], bounds[..., counts.reference, :]


def _newton(counts: Counts, free: Array) -> tuple[Array, Array, Array]:
    """Maximise over the free effects; give them, their covariance and the cells' variance."""
    moments = likelihood_for(
        counts.events.sum(-2), person_time=counts.person_time
    ).group_moments
    effect, both_free = np.zeros(free.shape), free[..., :, None] & free[..., None, :]
    rounding = 1e-12 * (counts.events.sum((-1, -2)) + 1)
    deviance, score, information, variance = moments(counts, effect)
    for _ in range(_MOST_ITERATIONS):
        inverse = np.linalg.inv(np.where(both_free, information, np.eye(free.shape[-1])))
        step = (inverse @ (free * score)[..., None])[..., 0]
        length = np.abs(step).max(-1, keepdims=True)
        if (length < 1e-11).all():
            break
        step *= _LONGEST_STEP / np.maximum(length, _LONGEST_STEP)
        allowed = deviance + rounding
        for _ in range(30):
            deviance, score, information, variance = moments(counts, effect + step)
            worse = deviance > allowed
            if not worse.any():
                break
            step = np.where(worse[..., None], step / 2, step)
        effect += step
    return np.where(length < 1e-7, effect + step, np.nan), inverse * both_free, variance


class JointFit:
    """Every group's log ratio to the reference, shaped (..., groups).

    Infinite and undefined ratios are settled first. Only the ``finite`` groups are
    fitted, on their own cells, which are ``kept``.
    """

    def __init__(self, counts: Counts) -> None:
        GROUPS.check(counts.events.shape[-2])
        COVARIANCES.check(np.prod(counts.events.shape[:-1]) * counts.events.shape[-2])
        below, above = _ordering(counts)
        self.counts, self.finite = counts, below & above
        self.kept = counts.each(lambda array: array * self.finite[..., None])
        free = self.finite & (np.arange(below.shape[-1]) != counts.reference)
        self.effect, self.covariance, self._variance = _newton(self.kept, free)
        self.point = np.select(
            [self.finite, below, above], [self.effect, np.inf, -np.inf], np.nan
        )

    def estimate(self) -> Estimate:
        others = self.counts.compared
        covariance = self.covariance[..., others, :][..., others]
        information, point = self._variance[..., others, :], self.point[..., others]
        # A stratum that lacks a comparison's groups still informs it through the others.
        informs = (information > 0).any(-2, keepdims=True) & np.isfinite(point)[..., None]
        used = self.counts.pairs.informative | informs
        variance = np.diagonal(covariance, axis1=-2, axis2=-1)
        known = np.isfinite(point)[..., None] & np.isfinite(point)[..., None, :]
        estimate = wald(point, variance, used, normalise(information))
        return replace(estimate, covariance=np.where(known, covariance, np.nan))


def maximum_likelihood(counts: Counts) -> Estimate:
    return JointFit(counts).estimate()
