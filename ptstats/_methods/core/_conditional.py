"""The distribution of group 1's events in a stratum, given the stratum's margins.

It is noncentral hypergeometric for a table and binomial for person-time. ``theta`` is the log
of the odds ratio or rate ratio. Probabilities come from the ratios of neighbours, outwards from
the mode, so they keep their precision at any size.

``pairs`` holds each group (1) beside the reference (2): ``a`` events and ``b`` non-events among
``n`` people or time, with the risk or rate ``p``. Its last axis is the strata, and ``theta``
broadcasts against it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from ptstats._limits import SUPPORT
from ptstats._methods.core._arrays import Array, divide, divide_or_zero, log
from ptstats._methods.core._counts import Pairs
from ptstats._methods.core._roots import (
    LOG_RATIO_BOUNDS,
    solve_decreasing,
    z_equations,
    z_score,
)

# A depth of d leaves out a probability of at most exp(-d) on each side.
_MOMENT_DEPTH = 38.0
_BLOCK = 2**16

# From pairs shaped (n, strata), values of the effect shaped (n, 1) and a number of cumulants,
# to each stratum's score, its variance, and its third cumulant if three are wanted.
Score = Callable[[Pairs, Array, int], list[Array]]
# The same summed over strata, from some values, the positions of the comparisons that they
# belong to, and the number of cumulants.
Cumulants = Callable[[Array, Array, int], list[Array]]


def summed(score: Score, pairs: Pairs) -> Cumulants:
    """Sum a score over strata, for the comparisons in ``pairs`` taken as one flat list."""
    flat = pairs.reshape(-1, pairs.a1.shape[-1])

    def cumulants(value: Array, index: Array, orders: int) -> list[Array]:
        part = flat if len(index) == len(flat.a1) else flat[index]
        return [each.sum(-1) for each in score(part, value[:, None], orders)]

    return cumulants


def support(pairs: Pairs) -> tuple[Array, Array]:
    """Give the fewest and most events that the margins allow group 1."""
    if pairs.person_time:
        return np.zeros_like(pairs.events), pairs.events
    return np.maximum(pairs.events - pairs.n2, 0), np.minimum(pairs.n1, pairs.events)


def fitted(pairs: Pairs, theta: Array | float) -> tuple[Array, Array]:
    """Give group 1's fitted events in each stratum, and their large-sample variance.

    The fitted table has the observed margins and the ratio exp(theta). Its variance is the
    reciprocal of the sum of its cells' reciprocals (Breslow and Day 1980).
    """
    # p / q is the ratio. Each is below 1, so an extreme theta cannot overflow.
    p, q, m = scipy.special.expit(theta), scipy.special.expit(-theta), pairs.events
    if pairs.person_time:
        first, second = p * pairs.n1, q * pairs.n2
        count = m * divide_or_zero(first, first + second)
        return count, count * divide_or_zero(second, first + second)
    # The fitted count e solves q e (n2 - m + e) = p (n1 - e)(m - e). Of the two forms of its
    # root, take the one that does not cancel. The first also holds at p = q.
    middle = q * (pairs.n2 - m) + p * (pairs.n1 + m)
    cross = 2 * p * q * (pairs.n1 * pairs.n2 + m * (pairs.n - m))
    root = np.sqrt((q * (pairs.n2 - m)) ** 2 + (p * (pairs.n1 - m)) ** 2 + cross)
    count = np.where(
        middle > 0,
        divide_or_zero(2 * p * pairs.n1 * m, middle + root),
        divide_or_zero(root - middle, 2 * (q - p)),
    )
    count = np.clip(count, *support(pairs))
    cells = np.abs([count, pairs.n1 - count, m - count, pairs.n2 - m + count])
    return count, 1 / divide(1, cells).sum(0)


def reach(variance: Array, depth: float) -> Array:
    """Bound the distance from the mean that holds all but exp(-depth).

    Both families are sums of independent trials, so Bernstein's inequality holds.
    The margin of 2 covers the gap between the fitted count and the mean.
    """
    return np.ceil(depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * variance)) + 2


def step_ratio(pairs: Pairs, count: Array) -> tuple[Array, Array]:
    """Give the top and bottom of P(count + 1) / P(count) at theta = 0."""
    if pairs.person_time:
        return (pairs.events - count) * pairs.n1, (count + 1) * pairs.n2
    top = (pairs.events - count) * (pairs.n1 - count)
    return top, (count + 1) * (count + (pairs.n2 - pairs.events + 1))


def _log_factorial_ratio(top: Array, bottom: Array) -> Array:
    """Give ln(top! / bottom!) without subtracting two huge logarithms."""

    def stirling_error(n: Array) -> Array:
        return np.polyval([-1 / 1680, 1 / 1260, -1 / 360, 1 / 12], n**-2.0) / n

    # Stirling's series, with the difference taken term by term. It needs large arguments.
    a, b = top + 1, bottom + 1
    series = (b - 0.5) * np.log1p((a - b) / b) + (a - b) * (np.log(a) - 1)
    series += stirling_error(a) - stirling_error(b)
    direct = scipy.special.gammaln(a) - scipy.special.gammaln(b)
    return np.where(np.minimum(a, b) > 30, series, direct)


def log_odds(pairs: Pairs, count: Array, base: Array, theta: Array | float) -> Array:
    """Give ln(P(count) / P(base)) for two counts inside the support."""
    # P(count) goes as exp(slope x count) over the factorials of the table's cells.
    cells = [(base, count), (pairs.events - base, pairs.events - count)]
    slope = theta + np.log(pairs.n1 / pairs.n2) if pairs.person_time else theta
    if not pairs.person_time:
        rest = pairs.n2 - pairs.events
        cells += [(pairs.n1 - base, pairs.n1 - count), (rest + base, rest + count)]
    return slope * (count - base) + sum(_log_factorial_ratio(*cell) for cell in cells)


@dataclass(frozen=True)
class StrataBlock:
    """The distributions of some strata of like width.

    ``strata`` has their positions, and ``centre`` each one's count in the middle column of
    ``probabilities``, which is shaped (strata, 2 x half_width + 1).
    """

    strata: Array
    centre: Array
    probabilities: Array

    @property
    def half_width(self) -> int:
        return self.probabilities.shape[1] // 2


def blocks(pairs: Pairs, theta: Array | float, depth: float) -> Iterator[StrataBlock]:
    """Yield the distributions of a flat array of strata, batched by width.

    Each leaves out at most exp(-depth) on either side. Batching keeps one huge stratum from
    padding ten thousand small ones.
    """
    low, high = support(pairs)
    count, variance = fitted(pairs, theta)
    centre = np.round(count)
    half = np.minimum(reach(variance, depth), np.maximum(centre - low, high - centre))
    SUPPORT.check(2 * half.max(initial=0))
    ratio = np.broadcast_to(np.exp(theta), half.shape)
    # Three classes to each doubling, so that padding adds about a quarter at most.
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
            part, middle = pairs[column], centre[column]
            p = np.ones((len(strata), 2 * width + 1))
            # A step past the support has a zero on top, and so have all after it.
            top, bottom = step_ratio(part, np.minimum(middle + offsets, high[column]))
            np.cumprod(top / bottom * ratio[column], 1, out=p[:, width + 1 :])
            top, bottom = step_ratio(part, np.maximum(middle - offsets, low[column]) - 1)
            np.cumprod(bottom / top / ratio[column], 1, out=p[:, :width][:, ::-1])
            p /= p.sum(1, keepdims=True)
            yield StrataBlock(strata, centre[strata], p)


def log_probabilities(pairs: Pairs, theta: Array | float) -> Array:
    """Give the log probability of the observed count in each of a flat array of strata."""
    # The observed count may lie outside the block, so go from the centre by their odds.
    centre, peak = np.empty((2, *pairs.a1.shape))
    for block in blocks(pairs, theta, _MOMENT_DEPTH):
        centre[block.strata] = block.centre
        peak[block.strata] = block.probabilities[:, block.half_width]
    return np.log(peak) + log_odds(pairs, pairs.a1, centre, theta)


def log_likelihood(pairs: Pairs, theta: float) -> float:
    """Give the conditional log-likelihood of a flat array of strata."""
    return float(log_probabilities(pairs, theta).sum())


def conditional_cumulants(pairs: Pairs, theta: Array | float, orders: int) -> list[Array]:
    """Give each stratum's observed less expected count, its variance, and a third cumulant.

    The first ``orders`` of these, two or three, are worked out exactly, each shaped as the
    pairs are. The first is the score for theta, and the second its information.
    """
    if pairs.person_time:
        first, second = (
            scipy.special.expit(theta) * pairs.n1,
            scipy.special.expit(-theta) * pairs.n2,
        )
        excess = divide_or_zero(pairs.a1 * second - pairs.a2 * first, first + second)
        variance = fitted(pairs, theta)[1]
        return [excess, variance, variance * divide_or_zero(second - first, first + second)][
            :orders
        ]
    used = pairs.informative
    kept, theta = pairs[used], np.broadcast_to(theta, used.shape)[used]
    moments = np.empty((orders, len(theta)))
    for block in blocks(kept, theta, _MOMENT_DEPTH):
        # Moments about the centre, which is near the mean, lose nothing by subtraction.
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


def conditional_score(pairs: Pairs, theta: Array | float) -> tuple[Array, Array]:
    """Give each stratum's observed less expected count, and its exact variance."""
    excess, variance = conditional_cumulants(pairs, theta, 2)
    return excess, variance


def rough_theta(pairs: Pairs) -> Array:
    """Give a finite starting value: a Mantel-Haenszel ratio, shrunk a little."""
    if pairs.person_time:
        top, bottom = pairs.a1 * pairs.n2, pairs.a2 * pairs.n1
    else:
        top, bottom = pairs.a1 * pairs.b2, pairs.a2 * pairs.b1
    return log(
        (divide_or_zero(top, pairs.n).sum(-1) + 0.1)
        / (divide_or_zero(bottom, pairs.n).sum(-1) + 0.1)
    )


def centring_theta(pairs: Pairs, shift: Array, cumulants: Cumulants | None = None) -> Array:
    """Find the theta whose expected total is the observed total plus a shift.

    ``pairs`` is shaped (comparisons, strata), and ``shift`` and the result have an entry for
    each comparison. A shift of 0 gives the conditional estimate, and one of NaN gives NaN.
    ``cumulants`` may give a quicker way to the sums of `conditional_cumulants`.
    """
    cumulants = cumulants or summed(conditional_cumulants, pairs)

    def z(theta: Array, index: Array) -> Array:
        excess, variance = cumulants(theta, index, 2)
        return z_score(excess + shift[index], variance)

    guess = rough_theta(pairs)
    step = 0.5 / np.sqrt(fitted(pairs, guess[:, None])[1].sum(-1) + 1)
    guess = np.where(np.isnan(shift), np.nan, guess)
    return solve_decreasing(z_equations(z), guess, step, LOG_RATIO_BOUNDS)


def conditional_mle(pairs: Pairs, cumulants: Cumulants | None = None) -> tuple[Array, Array]:
    """Give the conditional maximum-likelihood theta, and each stratum's information.

    They are shaped (..., comparisons) and (..., comparisons, strata). A total at either end of
    its support gives an infinite estimate, and then the information is taken at theta = 0.
    """
    flat = pairs.reshape(-1, pairs.a1.shape[-1])
    low, high = support(flat)
    lowest, highest = (flat.a1 <= low).all(-1), (flat.a1 >= high).all(-1)
    theta = centring_theta(flat, np.where(lowest | highest, np.nan, 0.0), cumulants)
    theta[lowest & ~highest], theta[highest & ~lowest] = -np.inf, np.inf
    finite = np.where(np.isfinite(theta), theta, 0.0)
    information = conditional_score(flat, finite[:, None])[1]
    return theta.reshape(pairs.a1.shape[:-1]), information.reshape(pairs.a1.shape)
