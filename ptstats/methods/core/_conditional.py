"""The distribution of group 1's events in a stratum, given the stratum's margins.

It is noncentral hypergeometric for a table and binomial for person-time. ``theta``
is the log of the odds ratio or rate ratio. Probabilities come from the ratios of
neighbours, outwards from the mode, so they keep their precision at any size.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from ptstats._limits import SUPPORT
from ptstats.methods.core._arrays import Array, divide, divide_or_zero, log
from ptstats.methods.core._counts import Pairs
from ptstats.methods.core._roots import LOG_RATIO_BOUNDS, solve_decreasing, z_score

# A depth of d leaves out a probability of at most exp(-d) on each side.
_MOMENT_DEPTH = 38.0
_BLOCK = 2**16


def support(x: Pairs) -> tuple[Array, Array]:
    """Give the fewest and most events that the margins allow group 1."""
    if x.person_time:
        return np.zeros_like(x.events), x.events
    return np.maximum(x.events - x.n2, 0), np.minimum(x.n1, x.events)


def fitted(x: Pairs, theta: Array | float) -> tuple[Array, Array]:
    """Give the count that has ratio exp(theta), and its large-sample variance."""
    p, q, m = scipy.special.expit(theta), scipy.special.expit(-theta), x.events
    if x.person_time:
        first, second = p * x.n1, q * x.n2
        count = m * divide_or_zero(first, first + second)
        return count, count * divide_or_zero(second, first + second)
    # The root of q e (n2 - m + e) = p (n1 - e)(m - e), in forms that hold at p = q.
    middle = q * (x.n2 - m) + p * (x.n1 + m)
    cross = 2 * p * q * (x.n1 * x.n2 + m * (x.n - m))
    root = np.sqrt((q * (x.n2 - m)) ** 2 + (p * (x.n1 - m)) ** 2 + cross)
    count = np.where(
        middle > 0,
        divide_or_zero(2 * p * x.n1 * m, middle + root),
        divide_or_zero(root - middle, 2 * (q - p)),
    )
    count = np.clip(count, *support(x))
    cells = np.abs([count, x.n1 - count, m - count, x.n2 - m + count])
    return count, 1 / divide(1, cells).sum(0)


def reach(variance: Array, depth: float) -> Array:
    """Bound the distance from the mean that holds all but exp(-depth).

    Both families are sums of independent trials, so Bernstein's inequality holds.
    The margin of 2 covers the gap between the fitted count and the mean.
    """
    return np.ceil(depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * variance)) + 2


def step_ratio(x: Pairs, count: Array) -> tuple[Array, Array]:
    """Give the top and bottom of P(count + 1) / P(count) at theta = 0."""
    if x.person_time:
        return (x.events - count) * x.n1, (count + 1) * x.n2
    top = (x.events - count) * (x.n1 - count)
    return top, (count + 1) * (count + (x.n2 - x.events + 1))


def _log_factorial_ratio(top: Array, bottom: Array) -> Array:
    """Give ln(top! / bottom!) without subtracting two huge logarithms."""

    def stirling_error(n: Array) -> Array:
        return np.polyval([-1 / 1680, 1 / 1260, -1 / 360, 1 / 12], n**-2.0) / n

    a, b = top + 1, bottom + 1
    series = (b - 0.5) * np.log1p((a - b) / b) + (a - b) * (np.log(a) - 1)
    series += stirling_error(a) - stirling_error(b)
    direct = scipy.special.gammaln(a) - scipy.special.gammaln(b)
    return np.where(np.minimum(a, b) > 30, series, direct)


def log_odds(x: Pairs, count: Array, base: Array, theta: Array | float) -> Array:
    """Give ln(P(count) / P(base)) for two counts inside the support."""
    cells = [(base, count), (x.events - base, x.events - count)]
    slope = theta + np.log(x.n1 / x.n2) if x.person_time else theta
    if not x.person_time:
        rest = x.n2 - x.events
        cells += [(x.n1 - base, x.n1 - count), (rest + base, rest + count)]
    return slope * (count - base) + sum(_log_factorial_ratio(*cell) for cell in cells)


@dataclass(frozen=True)
class Block:
    """Probabilities of strata of like width, a row each, centred on ``centre``."""

    strata: Array
    centre: Array
    probabilities: Array

    @property
    def half_width(self) -> int:
        return self.probabilities.shape[1] // 2


def blocks(x: Pairs, theta: Array | float, depth: float) -> Iterator[Block]:
    """Yield the distributions of a flat array of strata, batched by width.

    Batching keeps one huge stratum from padding ten thousand small ones.
    """
    low, high = support(x)
    count, variance = fitted(x, theta)
    centre = np.round(count)
    half = np.minimum(reach(variance, depth), np.maximum(centre - low, high - centre))
    SUPPORT.check(2 * half.max(initial=0))
    ratio = np.broadcast_to(np.exp(theta), half.shape)
    size_class = np.ceil(3 * np.log2(half + 1))
    if len(half) * half.max(initial=0) < _BLOCK / 4:  # padding costs less than a loop
        size_class[:] = 0
    for size in np.unique(size_class):
        members = np.flatnonzero(size_class == size)
        width = int(half[members].max())
        offsets, rows = np.arange(width), max(1, _BLOCK // (width + 1))
        for start in range(0, len(members), rows):
            strata = members[start : start + rows]
            column = strata[:, None]
            part, middle = x[column], centre[column]
            p = np.ones((len(strata), 2 * width + 1))
            # A step past the support has a zero on top, and so have all after it.
            top, bottom = step_ratio(part, np.minimum(middle + offsets, high[column]))
            np.cumprod(top / bottom * ratio[column], 1, out=p[:, width + 1 :])
            top, bottom = step_ratio(part, np.maximum(middle - offsets, low[column]) - 1)
            np.cumprod(bottom / top / ratio[column], 1, out=p[:, :width][:, ::-1])
            p /= p.sum(1, keepdims=True)
            yield Block(strata, centre[strata], p)


def log_probabilities(x: Pairs, theta: Array | float) -> Array:
    """Give the log probability of the observed count in each of a flat array of strata."""
    centre, peak = np.empty((2, *x.a1.shape))
    for block in blocks(x, theta, _MOMENT_DEPTH):
        centre[block.strata] = block.centre
        peak[block.strata] = block.probabilities[:, block.half_width]
    return np.log(peak) + log_odds(x, x.a1, centre, theta)


def log_likelihood(x: Pairs, theta: float) -> float:
    return float(log_probabilities(x, theta).sum())


def conditional_cumulants(x: Pairs, theta: Array | float, orders: int) -> list[Array]:
    """Give each stratum's observed less expected count, its variance, and a third cumulant.

    The first ``orders`` of these are worked out, exactly.
    """
    if x.person_time:
        first, second = scipy.special.expit(theta) * x.n1, scipy.special.expit(-theta) * x.n2
        excess = divide_or_zero(x.a1 * second - x.a2 * first, first + second)
        variance = fitted(x, theta)[1]
        return [excess, variance, variance * divide_or_zero(second - first, first + second)][
            :orders
        ]
    used = x.informative
    kept, theta = x[used], np.broadcast_to(theta, used.shape)[used]
    moments = np.empty((orders, len(theta)))
    for block in blocks(kept, theta, _MOMENT_DEPTH):
        offsets = np.arange(-block.half_width, block.half_width + 1.0)
        mean = block.probabilities @ offsets
        variance = block.probabilities @ offsets**2 - mean**2
        moments[:2, block.strata] = kept.a1[block.strata] - block.centre - mean, variance
        if orders > 2:
            cubes = block.probabilities @ offsets**3
            moments[2, block.strata] = cubes - 3 * mean * variance - mean**3
    cumulants = np.zeros((orders, *used.shape))
    cumulants[:, used] = moments
    return list(cumulants)


def conditional_score(x: Pairs, theta: Array | float) -> tuple[Array, Array]:
    """Give each stratum's observed less expected count, and its exact variance."""
    excess, variance = conditional_cumulants(x, theta, 2)
    return excess, variance


def rough_theta(x: Pairs) -> Array:
    """Give a finite starting value: a Mantel-Haenszel ratio, shrunk a little."""
    if x.person_time:
        top, bottom = x.a1 * x.n2, x.a2 * x.n1
    else:
        top, bottom = x.a1 * x.b2, x.a2 * x.b1
    return log(
        (divide_or_zero(top, x.n).sum(-1) + 0.1) / (divide_or_zero(bottom, x.n).sum(-1) + 0.1)
    )


def centring_theta(x: Pairs, shift: Array) -> Array:
    """Find the theta whose expected total is the observed total plus a shift.

    ``x`` is shaped (n, strata). A shift of NaN gives NaN.
    """

    def z(theta: Array, index: Array) -> Array:
        part = x if len(index) == len(shift) else x[index]
        excess, variance = conditional_score(part, theta[:, None])
        return np.arcsinh(z_score(excess.sum(-1) + shift[index], variance.sum(-1)))

    guess = rough_theta(x)
    step = 0.5 / np.sqrt(fitted(x, guess[:, None])[1].sum(-1) + 1)
    guess = np.where(np.isnan(shift), np.nan, guess)
    return solve_decreasing(z, guess, step, LOG_RATIO_BOUNDS)


def conditional_mle(x: Pairs) -> tuple[Array, Array]:
    """Give the conditional maximum-likelihood theta, and each stratum's information.

    A total at either end of its support gives an infinite estimate, and then the
    information is taken at theta = 0.
    """
    flat = x.reshape(-1, x.a1.shape[-1])
    low, high = support(flat)
    lowest, highest = (flat.a1 <= low).all(-1), (flat.a1 >= high).all(-1)
    theta = centring_theta(flat, np.where(lowest | highest, np.nan, 0.0))
    theta[lowest & ~highest], theta[highest & ~lowest] = -np.inf, np.inf
    finite = np.where(np.isfinite(theta), theta, 0.0)
    information = conditional_score(flat, finite[:, None])[1]
    return theta.reshape(x.a1.shape[:-1]), information.reshape(x.a1.shape)
