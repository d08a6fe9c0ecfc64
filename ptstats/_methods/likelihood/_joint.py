"""The conditional likelihood of all the groups' ratios at once.

This is the shortcut for "mle" without covariates or a sandwich. It fits all the endpoints or
subgroups side by side, and gives the answers that the regression would.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ptstats._limits import COVARIANCES, GROUPS
from ptstats._methods.core._arrays import Array, normalise
from ptstats._methods.core._counts import Counts
from ptstats._methods.core._estimate import Estimate, wald
from ptstats._methods.likelihood._likelihoods import likelihood_for
from ptstats._methods.likelihood._newton import maximise


def _ordering(counts: Counts) -> tuple[Array, Array]:
    """Mark the groups whose ratio to the reference is bounded below, and those bounded above.

    An event in one group, in a stratum where another has room for one, bounds the first group's
    ratio to the second away from 0. Bounds chain. Both masks are shaped (..., groups).
    """
    room = counts.totals if counts.person_time else counts.totals - counts.events
    has_events, has_room = counts.events > 0, np.swapaxes(room > 0, -1, -2)
    groups = has_events.shape[-2]
    bounds = (has_events.astype(float) @ has_room > 0) | np.eye(groups, dtype=bool)
    # Squaring the matrix doubles the length of the chains that it knows.
    for _ in range(groups.bit_length()):
        bounds = bounds.astype(float) @ bounds > 0
    return bounds[..., :, counts.reference], bounds[..., counts.reference, :]


def maximum_likelihood(counts: Counts) -> Estimate:
    """Estimate every group's log ratio to the reference, with their covariance."""
    GROUPS.check(counts.events.shape[-2])
    COVARIANCES.check(np.prod(counts.events.shape[:-1]) * counts.events.shape[-2])
    # Settle the infinite and undefined ratios first, and fit the rest on their own cells.
    below, above = _ordering(counts)
    finite = below & above
    kept = counts.each(lambda array: array * finite[..., None])
    free = finite & (np.arange(finite.shape[-1]) != counts.reference)
    events = kept.events.sum(-2)
    likelihood = likelihood_for(events, person_time=counts.person_time)
    moments = partial(likelihood.group_moments, kept)
    maximum = maximise(moments, np.zeros(free.shape), free, events=events.sum(-1))
    fitted = np.where(maximum.converged[..., None], maximum.point, np.nan)

    # So far the reference has had a place among the groups, with a log ratio of 0.
    compared = counts.compared
    point = np.select([finite, below, above], [fitted, np.inf, -np.inf], np.nan)[..., compared]
    covariance = maximum.covariance[..., compared, :][..., compared]
    information = maximum.moments.variance[..., compared, :]
    # A stratum that lacks a comparison's groups still informs it through the others.
    informs = (information > 0).any(-2, keepdims=True) & np.isfinite(point)[..., None]
    used = counts.pairs.informative | informs
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    known = np.isfinite(point)[..., None] & np.isfinite(point)[..., None, :]
    estimate = wald(point, variance, used, normalise(information))
    return replace(estimate, covariance=np.where(known, covariance, np.nan))
