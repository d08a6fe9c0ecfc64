"""Normal random effects on the exact conditional likelihood (Stijnen et al. 2010).

A stratum's log ratio is mu + tau u, for a standard normal u, which is integrated out by
Gauss-Hermite quadrature about the stratum's own mode. Nothing is added to any cell.

``x`` holds 2 x 2 tables, in which a1 is the compared group's events. A *row* is one comparison
of one data set, with its own (mu, tau), and all the rows are fitted side by side.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, divide, log, normalise
from ptstats._methods.core._conditional import (
    conditional_mle,
    conditional_score,
    log_probabilities,
    support,
)
from ptstats._methods.core._counts import Counts, Pairs
from ptstats._methods.core._estimate import Conditions, Estimate, wald
from ptstats._methods.core._roots import LOG_RATIO_BOUNDS
from ptstats._methods.pooled._pooling import with_prediction

_NODES = (15, 31, 63, 127, 255, 511, 1023, 2047, 4095)
_SETTLED = 1e-5  # the change, in standard errors, at which more nodes do not matter
_MOST_STEPS, _GRID, _LARGEST_START = 60, 6, 5.0
_BATCH = 2**20  # strata x nodes


@dataclass
class _Surface:
    """The log likelihood of each row at its (mu, tau), and two derivatives.

    They are shaped (rows,), (rows, 2) and (rows, 2, 2), and ``by_stratum`` (rows, strata).
    """

    value: Array
    gradient: Array
    information: Array
    by_stratum: Array  # each one's information on mu


def _theta(mu: Array, tau: Array, u: Array) -> Array:
    """Return the log ratio at u, kept within the range in which it can be worked with."""
    return np.clip(mu + tau * u, *LOG_RATIO_BOUNDS)


def _modes(x: Pairs, mu: Array, tau: Array) -> tuple[Array, Array]:
    """Solve u = tau (a1 - E a1) in each stratum; give u and the integrand's spread there."""
    u, (excess, variance) = np.zeros(len(mu)), conditional_score(x, mu)
    # The excess falls as u rises, so the mode lies between 0 and tau times the excess at 0.
    low, high = np.minimum(tau * excess, 0), np.maximum(tau * excess, 0)
    for _ in range(_MOST_STEPS):
        slope, curvature = tau * excess - u, 1 + tau**2 * variance
        if (np.abs(slope) < 1e-3 * np.sqrt(curvature)).all():
            break
        low, high = np.where(slope > 0, u, low), np.where(slope < 0, u, high)
        newton = u + np.clip(slope / curvature, -2 / (tau + 1e-9), 2 / (tau + 1e-9))
        u = np.where(np.abs(newton - u) <= 0.9 * (high - low), newton, (low + high) / 2)
        excess, variance = conditional_score(x, _theta(mu, tau, u))
    return u, (1 + tau**2 * variance) ** -0.5


def _integrals(x: Pairs, mu: Array, tau: Array, nodes: int) -> Array:
    """Integrate over u in each stratum of a flat array, and return an array of (7, strata).

    The seven are the log likelihood, its gradient in (mu, tau), and the four of its
    information.
    """
    t, weights = scipy.special.roots_hermitenorm(nodes)
    t, weights = t[weights > 0], weights[weights > 0]  # the farthest underflow
    mode, spread = _modes(x, mu, tau)
    u = mode[:, None] + spread[:, None] * t
    theta = _theta(mu[:, None], tau[:, None], u).ravel()
    at_nodes = x.each(lambda array: np.repeat(array, len(t)))
    terms = log_probabilities(at_nodes, theta).reshape(u.shape)
    # The nodes t are for a standard normal weight. Moving them to u swaps its density at t for
    # that at u.
    terms += log(weights) + (t**2 - u**2) / 2
    total = scipy.special.logsumexp(terms, -1)
    posterior = np.exp(terms - total[:, None])
    excess, variance = (y.reshape(u.shape) for y in conditional_score(at_nodes, theta))

    along = np.stack([np.ones(u.shape), u])  # the log ratio's derivatives in mu and tau
    gradient = (posterior * excess * along).sum(-1)
    centred = excess * along - gradient[..., None]
    # Louis's identity: the information is the mean of that given u, less the variance of the
    # score over u.
    information = np.einsum("isn,jsn->ijs", posterior * variance * along, along)
    information -= np.einsum("isn,jsn->ijs", posterior * centred, centred)
    value = total + np.log(spread / np.sqrt(2 * np.pi))
    return np.vstack([value, gradient, information.reshape(4, -1)])


def _surface(x: Pairs, point: Array, nodes: int) -> _Surface:
    """Sum the integrals over each row of (rows, strata), at its row of ``point``."""
    used = x.informative
    kept, (mu, tau) = x[used], point[np.nonzero(used)[0]].T
    parts = np.array_split(np.arange(len(mu)), len(mu) * nodes // _BATCH + 1)
    integrals = np.zeros((7, *used.shape))
    integrals[:, used] = np.hstack([_integrals(kept[i], mu[i], tau[i], nodes) for i in parts])
    sums = integrals.sum(-1).T
    return _Surface(sums[:, 0], sums[:, 1:3], sums[:, 3:].reshape(-1, 2, 2), integrals[3])


def _start(x: Pairs, mu: Array, information: Array) -> Array:
    """Walk up a grid of tau, as the likelihood can have two peaks; give the best point."""
    smallest = np.minimum(0.1, 0.5 / np.sqrt(information.max(-1)))
    points, heights = [], []
    for tau in np.geomspace(smallest, _LARGEST_START, _GRID):
        surface = _surface(x, np.column_stack([mu, tau]), 5)
        slope, curvature = surface.gradient[:, 0], np.abs(surface.information[:, 0, 0])
        step = np.clip(slope / curvature, -1 - tau, 1 + tau)
        mu = mu + step
        points.append(np.column_stack([mu, tau]))
        # The height after that step in mu, by the quadratic, which saves integrating again.
        heights.append(surface.value + step * (slope - curvature * step / 2))
    return np.array(points)[np.argmax(heights, 0), np.arange(len(mu))]


def _climb(x: Pairs, point: Array, nodes: int) -> tuple[Array, Array]:
    """Maximise by Newton's method; give the points, and which rows got there."""
    point, step = point.copy(), np.zeros(point.shape)
    height, active = np.full(len(point), -np.inf), np.arange(len(point))
    for _ in range(_MOST_STEPS):
        if not active.size:
            break
        trial = point[active] + step[active]
        trial[:, 1] = np.abs(trial[:, 1])  # the likelihood is even in tau
        surface = _surface(x[active], trial, nodes)
        # The slack allows for nodes that move with the point.
        is_better = surface.value > height[active] - 1e-3
        # Away from the peak the information need not be positive definite. Taking each
        # eigenvalue's size keeps the step uphill.
        values, vectors = np.linalg.eigh(surface.information)
        along = np.einsum("rij,ri->rj", vectors, surface.gradient) / (np.abs(values) + 1e-12)
        newton = np.einsum("rij,rj->ri", vectors, along)
        is_there = is_better & ((newton * surface.gradient).sum(-1) < 1e-14)
        # Shorten a long step, but less so when tau is large and the surface is flat.
        newton /= np.maximum(np.abs(newton).max(-1) / (0.5 + trial[:, 1] / 2), 1)[:, None]
        step[active] = np.where(is_better[:, None], newton, step[active] / 2)
        point[active[is_better]] = trial[is_better]
        height[active[is_better]] = surface.value[is_better]
        active = active[~is_there]
    return point + step, ~np.isin(np.arange(len(point)), active)


def _maximise(x: Pairs, point: Array) -> tuple[Array, Array]:
    """Double the nodes until each row settles.

    Gives columns of mu, tau, the standard error of mu and the log likelihood, which are
    NaN for a row that never does; and each stratum's information.
    """
    best, by_stratum = np.full((len(point), 4), np.nan), np.zeros(x.a1.shape)
    active = np.arange(len(point))
    for nodes in _NODES:
        point[active], arrived = _climb(x[active], point[active], nodes)
        point[:, 1] = np.abs(point[:, 1])
        surface = _surface(x[active], point[active], nodes)
        (on_mu, both), (_, on_tau) = np.moveaxis(surface.information, 0, -1)
        # The variance of mu allows for tau being estimated too.
        variance = divide(1, on_mu - divide(both**2, on_tau))
        se = np.sqrt(np.where(arrived & (variance > 0), variance, np.nan))
        latest = np.column_stack([point[active], se, surface.value])
        change = np.abs(latest - best[active])[:, :3].max(-1)
        best[active], by_stratum[active] = latest, surface.by_stratum
        # At tau = 0 there is nothing to integrate, so more nodes cannot matter.
        is_at_zero = arrived & (point[active, 1] ** 2 * on_mu < _SETTLED / 10)
        active = active[~((change < _SETTLED * se) | is_at_zero)]
        if not active.size:
            break
    best[active] = np.nan
    return best, by_stratum


def conditional_normal(counts: Counts, *, use_t: bool | None = None) -> Estimate:
    """Estimate the mean log ratio. At tau = 0 it is the conditional maximum likelihood."""
    shape, used = counts.pairs.a1.shape[:-1], counts.pairs.informative
    x = counts.pairs.reshape(-1, used.shape[-1])
    low, high = support(x)
    # A maximum is sure to exist only if some stratum's count is at neither end of its range.
    bounded = (x.informative & (low < x.a1) & (x.a1 < high)).any(-1)
    mu, information = conditional_mle(x)
    mu[~bounded] = np.nan
    variance = divide(1, information.sum(-1))
    tau2, statistic = np.where(bounded, np.zeros((2, len(mu))), np.nan)

    rows = np.flatnonzero(bounded & (x.informative.sum(-1) > 1))
    if rows.size:
        # Fit tau where there are two strata, and keep it only if it beats tau = 0.
        common = _surface(x[rows], np.column_stack([mu[rows], 0 * mu[rows]]), 1).value
        best, by_stratum = _maximise(x[rows], _start(x[rows], mu[rows], information[rows]))
        varies = ~(best[:, 3] < common + 1e-10)  # a fit that never settled stays NaN
        rows, (own_mu, tau, se, value) = rows[varies], best[varies].T
        mu[rows], variance[rows], tau2[rows] = own_mu, se**2, tau**2
        statistic[rows] = 2 * (value - common[varies])
        information[rows] = np.maximum(by_stratum[varies], 0)

    weights = normalise(information).reshape(used.shape)
    # One stratum has no t limits, so by default it has the normal ones of a common ratio.
    alone = np.nan if use_t else np.inf
    df = None if use_t is False else np.where(used.sum(-1) > 1, used.sum(-1) - 1, alone)
    pooled = wald(mu.reshape(shape), variance.reshape(shape), used, weights, df)
    unbounded = used.any(-1) & ~bounded.reshape(shape)
    unsettled = (bounded & np.isnan(mu)).reshape(shape)
    conditions = Conditions(
        undefined=unbounded | unsettled,
        not_converged=unsettled,
        unbounded=unbounded,
    )
    pooled = replace(pooled, tau2_test=statistic.reshape(shape), conditions=conditions)
    return with_prediction(pooled, tau2.reshape(shape), df)
