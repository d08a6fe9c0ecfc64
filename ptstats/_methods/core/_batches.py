"""Exact inference for many small comparisons at once.

S is the total of group 1's events over the strata, and theta the log of the common ratio.
Each comparison's S is convolved over its whole support. An answer that would rest on
probabilities near underflow is NaN, and is left to `Total`, which works one comparison at a
time and in logarithms. A tail counts the observed S with a ``tie_weight`` of 1, or of 0.5 for
mid-p.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ptstats._methods.core._arrays import Array, critical_value, log
from ptstats._methods.core._conditional import (
    Cumulants,
    conditional_cumulants,
    rough_theta,
    step_ratio,
    summed,
    support,
)
from ptstats._methods.core._counts import Pairs

# Probabilities or distances this close, relatively, are tied.
TIE = 1e-7
_MOST_VALUES = 2048
_ENTRIES_AT_ONCE = 2**16
# Below the first a probability is set to 0, so that no product is subnormal. That
# leaves those above the second exact.
_FLUSHED, _TRUSTED = 1e-150, 1e-125
_LONGEST_STEP, _MOST_STEPS = 3.0, 60
# A score keeps the distribution of a total that has up to this many values, and this many
# probabilities in all.
_FEW_VALUES, _MOST_KEPT = 64, 2**23


def _convolve_halves(p: Array) -> Array:
    """Convolve the strata in pairs. ``p`` is shaped (rows, strata, values)."""
    rows, strata, width = p.shape
    half = strata // 2
    out = np.zeros((rows, strata - half, 2 * width - 1))
    if rows * half < 2 * width:
        for row in range(rows):
            for stratum in range(half):
                out[row, stratum] = np.convolve(p[row, stratum], p[row, half + stratum])
    else:
        # With the values first, each step runs over all the rows in one stretch of memory.
        first, second = (np.moveaxis(p[:, i : i + half], -1, 0).copy() for i in (0, half))
        sums = np.zeros((2 * width - 1, rows, half))
        for shift in range(width):
            sums[shift : shift + width] += first[shift] * second
        out[:, :half] = np.moveaxis(sums, 0, -1)
    out[:, half:, :width] = p[:, 2 * half :]
    return out


class Batch:
    """Comparisons of like size, shaped (rows, strata), whose totals can all vary.

    In each stratum the margins allow group 1 from ``low`` to ``low + width`` events. Counts are
    measured from ``low``, so S runs from 0 to ``highest``.
    """

    def __init__(self, pairs: Pairs, low: Array, width: Array) -> None:
        self.pairs = pairs
        self.observed = (pairs.a1 - low).sum(-1).astype(np.intp)
        self.highest = width.sum(-1).astype(np.intp)
        self._counts = np.arange(width.max() + 1)
        steps = self._counts[:-1]
        top, bottom = step_ratio(pairs[..., None], low[..., None] + steps)
        ratios = np.divide(top, bottom, np.zeros(top.shape), where=steps < width[..., None])
        # ln(P(count) / P(0)) under no effect, shaped (rows, strata, counts).
        self._log_weights = np.zeros((*width.shape, len(self._counts)))
        np.cumsum(log(ratios), -1, out=self._log_weights[..., 1:])
        # Each value of S less the observed one, shaped (rows, values).
        self._excess = np.arange(self.highest.max() + 1.0) - self.observed[:, None]
        self._rows = np.arange(len(width))

    def _strata(self, theta: Array) -> Array:
        """Give each stratum's probabilities, shaped (rows, strata, counts)."""
        terms = self._log_weights + theta[:, None, None] * self._counts
        p = np.exp(np.maximum(terms - terms.max(-1, keepdims=True), -700))
        return p / p.sum(-1, keepdims=True)

    def _distribution(self, theta: Array) -> Array:
        """Give the probabilities of S, shaped (rows, values), under each row's theta."""
        p = self._strata(theta)
        p[p < _FLUSHED] = 0
        while p.shape[1] > 1:
            p = _convolve_halves(p)[..., : self._excess.shape[1]]
            p[p < _FLUSHED] = 0
        return p[:, 0]

    @cached_property
    def _centred(self) -> tuple[Array, Array]:
        """A rough theta, and the distribution under it."""
        theta = rough_theta(self.pairs)
        return theta, self._distribution(theta)

    def log_probabilities(self) -> Array:
        """Give ln P(S) under no effect, less a constant, shaped (rows, values).

        A row is NaN if a value that S can take has a probability too small to be trusted.
        """
        theta, p = self._centred
        is_possible = np.arange(p.shape[1]) <= self.highest[:, None]
        is_whole = ((p > _TRUSTED) == is_possible).all(-1, keepdims=True)
        return np.where(is_whole, log(p) - theta[:, None] * self._excess, np.nan)

    def _solve(self, above: Array, below: Array, target: Array, start: Array) -> Array:
        """Find each theta at which ln(sum(above x P) / sum(below x P)) meets a target.

        P is the distribution of S. That ratio is nearly straight in theta, so Newton's method
        needs few steps. ``above`` and ``below`` are shaped (rows, equations, values), and
        ``start`` and the roots (rows, equations). A root that cannot be trusted is NaN.
        """
        centre, p = self._centred
        trusted = p > _TRUSTED
        first, last = trusted.argmax(-1), p.shape[1] - 1 - trusted[:, ::-1].argmax(-1)
        log_p, excess = log(p)[:, None], self._excess[:, None]
        weights = np.stack([above, above * excess, below, below * excess], -2)
        shift = start - centre[:, None]
        for _ in range(_MOST_STEPS):
            # Changing theta multiplies P(S = s) by exp(shift s), so one convolution serves
            # every theta. The slope of a log sum of such terms is the mean of S over them.
            terms = log_p + shift[..., None] * excess
            tilted = np.exp(np.maximum(terms - terms.max(-1, keepdims=True), -600))
            sums = (weights @ tilted[..., None])[..., 0] + 1e-300
            slope = sums[..., 1] / sums[..., 0] - sums[..., 3] / sums[..., 2]
            step = (target - np.log(sums[..., 0] / sums[..., 2])) / np.maximum(slope, 1e-9)
            shift += np.minimum(np.maximum(step, -_LONGEST_STEP), _LONGEST_STEP)
            settled = np.abs(step) < 1e-8  # the error is then about its square
            if settled.all():
                break
        # Where the distribution was cut short, next to nothing may lie at the cut.
        negligible = 1e-18 * np.minimum(sums[..., 0], sums[..., 2])
        for end, is_cut in ((first, first > 0), (last, last < self.highest)):
            if is_cut.any():
                settled &= ~is_cut[:, None] | (tilted[self._rows, :, end] < negligible)
        settled &= trusted[self._rows, self.observed][:, None]
        return np.where(settled, centre[:, None] + shift, np.nan)

    def estimate(self) -> tuple[Array, Array]:
        """Give the conditional maximum-likelihood theta, and each stratum's information."""
        lowest, highest = self.observed == 0, self.observed == self.highest
        # At an end, half a step inwards gives the limits a finite place to start from.
        excess = (self._excess - 0.5 * lowest[:, None] + 0.5 * highest[:, None])[:, None]
        # The mean is the observed S where the expected excess equals the expected shortfall.
        above, below = np.maximum(excess, 0), np.maximum(-excess, 0)
        self._start = self._solve(above, below, np.zeros(1), self._centred[0][:, None])[:, 0]
        theta = np.where(lowest, -np.inf, np.where(highest, np.inf, self._start))
        p = self._strata(np.where(np.isfinite(theta), theta, 0.0))
        deviation = self._counts - (p @ self._counts)[..., None]
        information = (p * deviation**2).sum(-1)
        self._variance = information.sum(-1)
        return theta, information

    def limits(self, alpha: float, tie_weight: float, *, one_sided_at_an_end: bool) -> Array:
        """Give each row's lower and upper limit. `estimate` must have been called."""
        sides = np.array([-1.0, 1.0])
        is_open = np.stack([self.observed == 0, self.observed == self.highest], -1)
        tail = np.where(is_open[:, ::-1] & one_sided_at_an_end, alpha, alpha / 2)
        # An open limit needs no root, so it solves the other side's equation again.
        side = np.where(is_open, -sides, sides)
        at_observed = np.where(side < 0, tie_weight, 1 - tie_weight)[..., None]
        excess = self._excess[:, None]
        above = (excess > 0) + (excess == 0) * at_observed
        centre = np.where(np.isnan(self._start), self._centred[0], self._start)
        margin = critical_value(alpha) / np.sqrt(self._variance + 0.25)
        start = centre[:, None] + side * margin[:, None]
        # A tail t on one side is log odds of ln(t / (1 - t)) against the rest.
        roots = self._solve(above, 1 - above, side * np.log(1 / tail - 1), start)
        return np.where(is_open, sides * np.inf, np.where(tail < tie_weight, roots, np.nan))

    def tails(self, theta: float, tie_weight: float) -> Array:
        """Give each row's lower tail, upper tail, and two-sided p-value by likelihood."""
        p = self._distribution(np.full(len(self._rows), theta))
        point = p[self._rows, self.observed][:, None]
        at_observed = tie_weight * (self._excess == 0)
        no_likelier = (p <= point * (1 + TIE)) * np.where(
            p >= point * (1 - TIE), tie_weight, 1.0
        )
        counted = [
            (self._excess < 0) + at_observed,
            (self._excess > 0) + at_observed,
            no_likelier,
        ]
        sums = np.minimum((np.array(counted) * p).sum(-1).T, 1.0)
        return np.where(point > _TRUSTED, sums, np.nan)


def batches(pairs: Pairs) -> Iterator[tuple[Array, Array, Batch]]:
    """Batch the small rows of (n, strata) by size, so a common term pads no rare ones.

    Yields each batch's rows, the strata that its columns hold, and the batch.
    """
    low, high = support(pairs)
    width = high - low
    widest, varying = width.max(-1), (width > 0).sum(-1)
    small = np.flatnonzero((widest > 0) & (widest * varying <= _MOST_VALUES))
    # Rows are padded to the largest in their batch, so batch those whose widths are within a
    # quarter of each other, and whose strata are within a factor of two.
    classes = np.ceil(3 * np.log2(widest[small])) * 100 + np.ceil(np.log2(varying[small]))
    for size_class in set(classes.tolist()):
        members = small[classes == size_class]
        strata = varying[members].max()
        at_once = max(1, int(_ENTRIES_AT_ONCE / (strata * widest[members].max())))
        for start in range(0, len(members), at_once):
            rows = members[start : start + at_once]
            columns = np.argsort(-width[rows], -1)[:, :strata]
            index = rows[:, None], columns
            kept = pairs[index].only(width[index] > 0)
            yield rows, columns, Batch(kept, low[index] * (width[index] > 0), width[index])


def cumulants_of_totals(pairs: Pairs) -> Cumulants:
    """Give the conditional score of each comparison, and its next cumulants, at any theta.

    They are those of S. A search asks for them at dozens of thetas. So where S has few values,
    its distribution is convolved once, and each theta only reweights it. The other comparisons
    are summed over their strata each time.
    """
    by_strata = summed(conditional_cumulants, pairs)
    if pairs.person_time:  # a binomial's cumulants have a closed form
        return by_strata
    flat = pairs.reshape(-1, pairs.a1.shape[-1])
    low, high = support(flat)
    counts = (high - low).sum(-1) + 1
    small = np.flatnonzero(counts <= min(_FEW_VALUES, _MOST_KEPT / max(len(counts), 1)))
    if not small.size:
        return by_strata
    # The values come first, so that a sum over them runs along whole stretches of memory.
    log_p = np.full((int(counts[small].max()), len(counts)), -np.inf)
    is_kept = np.zeros(len(counts), bool)
    for rows, _, batch in batches(flat[small]):
        own = batch.log_probabilities()
        log_p[: own.shape[1], small[rows]], is_kept[small[rows]] = own.T, ~np.isnan(own[:, 0])
    values, observed = np.arange(len(log_p))[:, None], (flat.a1 - low).sum(-1)

    def by_total(theta: Array, index: Array) -> list[Array]:
        # Measured from the observed S, a mean that is all but equal to it keeps its digits.
        excess = values - observed[index]
        terms = log_p[:, index] + theta * excess
        p = np.exp(terms - terms.max(0))
        p /= p.sum(0)
        mean = (p * excess).sum(0)
        excess -= mean
        squares = p * excess**2
        return [-mean, squares.sum(0), (squares * excess).sum(0)]

    def cumulants(theta: Array, index: Array, orders: int) -> list[Array]:
        found, kept = np.empty((orders, len(index))), is_kept[index]
        if kept.any():
            found[:, kept] = by_total(theta[kept], index[kept])[:orders]
        if not kept.all():
            found[:, ~kept] = by_strata(theta[~kept], index[~kept], orders)
        return list(found)

    return cumulants
