"""The conditional likelihood of all the groups' ratios at once."""

from dataclasses import replace
from functools import partial

import numpy as np

from ptstats._limits import COVARIANCES, GROUPS
from ptstats.methods.core._arrays import Array, normalise
from ptstats.methods.core._counts import Counts
from ptstats.methods.core._estimate import Estimate, wald
from ptstats.methods.likelihood._likelihoods import likelihood_for
from ptstats.methods.likelihood._newton import maximise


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
        events = self.kept.events.sum(-2)
        likelihood = likelihood_for(events, person_time=counts.person_time)
        moments = partial(likelihood.group_moments, self.kept)
        found = maximise(moments, np.zeros(free.shape), free, events=events.sum(-1))
        self.effect = np.where(found.converged[..., None], found.point, np.nan)
        self.covariance, self._variance = found.covariance, found.moments.variance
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
