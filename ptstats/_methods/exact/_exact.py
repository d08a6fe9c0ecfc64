"""Exact and mid-p inference on a common odds ratio or rate ratio (Gart 1970)."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ptstats._methods.core._arrays import Array, Interval, critical_value, log, normalise
from ptstats._methods.core._conditional import (
    conditional_mle,
    conditional_score,
    rough_theta,
    step_ratio,
    support,
)
from ptstats._methods.core._counts import Counts, Pairs
from ptstats._methods.core._estimate import Estimate, Tails
from ptstats._methods.core._roots import LOG_RATIO_BOUNDS, solve_decreasing
from ptstats._methods.exact._total import EventTotal, Total, check_span

# ---- Exact inference for many small comparisons at once
#
# S is the total of group 1's events over the strata, and theta the log of the common ratio.
# Each comparison's S is convolved over its whole support. An answer that would rest on
# probabilities near underflow is NaN, and is left to `Total`, which works one comparison at a
# time and in logarithms. A tail counts the observed S with a ``tie_weight`` of 1, or of 0.5 for
# mid-p.


# Probabilities or distances this close, relatively, are tied.
TIE = 1e-7
_MOST_VALUES = 2048
_ENTRIES_AT_ONCE = 2**16
# Below the first a probability is set to 0, so that no product is subnormal. That
# leaves those above the second exact.
_FLUSHED, _TRUSTED = 1e-150, 1e-125
_LONGEST_STEP, _MOST_STEPS = 3.0, 60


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


# ---- Exact and mid-p inference on a common odds ratio or rate ratio (Gart 1970)
#
# S is the total of group 1's events over the strata. Given every stratum's margins, its
# distribution depends only on ``theta``, the log of the ratio. A tail counts the observed S
# with a ``tie_weight`` of 1, or of 0.5 for mid-p. A ``side`` is -1 for below and 1 for above.


def informative_strata(pairs: Pairs) -> Pairs:
    """Keep the strata of one comparison that can vary, if they are not too large."""
    kept = pairs[pairs.informative]
    check_span(kept, float(rough_theta(kept)))
    return kept


def total_of(pairs: Pairs) -> EventTotal:
    """Build the distribution for a flat, non-empty array of informative strata."""
    return EventTotal(pairs, float(conditional_mle(pairs)[0]))


def exact_limit(
    total: Total, side: int, alpha: float, tie_weight: float, *, one_sided_at_an_end: bool
) -> float:
    """Give the lower or upper limit of theta.

    At the lower limit, a total as large as the observed has probability alpha/2; at the upper,
    one as small. If S is at an end of its range, one limit is infinite, and with
    ``one_sided_at_an_end`` the other takes the whole of alpha.
    """
    ends = (total.lowest, total.highest)[::side]  # the second is on this limit's side
    if total.observed == ends[1]:
        return side * np.inf
    tail = alpha if one_sided_at_an_end and total.observed == ends[0] else alpha / 2
    if tail >= tie_weight:  # half a probability never reaches one half
        return -side * np.inf

    def equation(theta: Array, _: Array) -> Array:
        log_tail = total.log_tail(total.observed, -side, float(theta[0]), tie_weight)
        return np.array([side * (log_tail - np.log(tail))])

    centre = total.centring(total.observed)
    step = critical_value(alpha) / np.sqrt(total.rough_variance(centre) + 0.25)
    guess, step = np.array([centre + side * step]), np.array([step / 4])
    return float(solve_decreasing(equation, guess, step, LOG_RATIO_BOUNDS)[0])


def log_tails(total: Total, theta: float, tie_weight: float) -> tuple[float, float]:
    """Give the log probabilities of a total as small as the observed, and of one as large."""
    s = total.observed
    return total.log_tail(s, -1, theta, tie_weight), total.log_tail(s, 1, theta, tie_weight)


def _observed(counts: Counts) -> Array:
    """Give S over all strata; those that cannot vary shift it and its mean alike."""
    return counts.events[..., counts.compared, :].sum(-1)


class Comparisons:
    """Exact inference for every comparison of some counts.

    Results have the ``shape`` (..., comparisons), which is flattened inside to a row for each.
    Small rows are answered in batches. A row that is too large for one, or that its batch
    leaves as NaN, is then worked out alone. ``varies`` marks the rows whose S can take several
    values.
    """

    def __init__(self, counts: Counts) -> None:
        self.shape = counts.pairs.a1.shape[:-1]
        self.pairs = pairs = counts.pairs.reshape(-1, counts.pairs.a1.shape[-1])
        self.varies = np.asarray(pairs.informative.any(-1))
        self._batches = list(batches(pairs))
        self._totals: dict[int, EventTotal] = {}

    def _total(self, row: int) -> EventTotal:
        if row not in self._totals:
            self._totals[row] = total_of(informative_strata(self.pairs[row]))
        return self._totals[row]

    def _unanswered(self, answers: Array) -> list[int]:
        """Give the rows that the batches have left as NaN, but that have an answer."""
        return np.flatnonzero(self.varies & np.isnan(answers).any(-1)).tolist()

    def estimate(self) -> tuple[Array, Array]:
        """Give the conditional maximum-likelihood theta, and each stratum's information."""
        point, information = np.full(len(self.varies), np.nan), np.zeros(self.pairs.a1.shape)
        for rows, columns, batch in self._batches:
            point[rows], information[rows[:, None], columns] = batch.estimate()
        if rest := self._unanswered(point[:, None]):
            strata = [informative_strata(self.pairs[row]) for row in rest]
            point[rest], information[rest] = conditional_mle(self.pairs[rest])
            for row, kept in zip(rest, strata, strict=True):
                self._totals[row] = EventTotal(kept, float(point[row]))
        return point.reshape(self.shape), information.reshape(*self.shape, -1)

    def limits(self, alpha: float, tie_weight: float, *, one_sided_at_an_end: bool) -> Interval:
        """Give the limits of theta, after `estimate`. They are infinite if S cannot vary."""
        ends = np.where(self.varies[:, None], np.nan, [-np.inf, np.inf])
        for rows, _, batch in self._batches:
            ends[rows] = batch.limits(
                alpha, tie_weight, one_sided_at_an_end=one_sided_at_an_end
            )
        for row in self._unanswered(ends):
            ends[row] = [
                exact_limit(
                    self._total(row),
                    side,
                    alpha,
                    tie_weight,
                    one_sided_at_an_end=one_sided_at_an_end,
                )
                for side in (-1, 1)
            ]
        return ends[:, 0].reshape(self.shape), ends[:, 1].reshape(self.shape)

    def _batched_tails(self, theta: float, tie_weight: float) -> Array:
        """Give the lower tail, upper tail and two-sided p-value, shaped (rows, 3), or NaN."""
        tails = np.where(self.varies[:, None], np.nan, [tie_weight] * 3)
        for rows, _, batch in self._batches:
            tails[rows] = batch.tails(theta, tie_weight)
        return tails

    def tails(self, theta: float, tie_weight: float) -> Interval:
        """Give the probabilities of a total as small, and of one as large."""
        tails = self._batched_tails(theta, tie_weight)[:, :2]
        for row in self._unanswered(tails):
            tails[row] = np.exp(log_tails(self._total(row), theta, tie_weight))
        return tails[:, 0].reshape(self.shape), tails[:, 1].reshape(self.shape)

    def fisher(self) -> Array:
        """Give the two-sided p-value of no effect, by likelihood."""
        pvalues = self._batched_tails(0.0, 1.0)[:, 2:]
        for row in self._unanswered(pvalues):
            total = self._total(row)
            mean = total.observed - float(conditional_score(total.pairs, 0.0)[0].sum())
            pvalues[row] = math.exp(min(_log_minlike(total, 0.0, mean, 1.0), 0.0))
        return pvalues.reshape(self.shape)


def exact(counts: Counts, *, boundary: str, midp: bool) -> Estimate:
    """Give the conditional maximum-likelihood estimate, with exact limits."""
    comparisons, tie_weight = Comparisons(counts), 0.5 if midp else 1.0
    point, information = comparisons.estimate()
    return Estimate(
        point,
        counts.pairs.informative,
        normalise(information),
        limits=partial(
            comparisons.limits,
            tie_weight=tie_weight,
            one_sided_at_an_end=boundary == "one_sided",
        ),
        test=lambda value: Tails(_observed(counts), *comparisons.tails(value, tie_weight)),
    )


@dataclass(frozen=True)
class Probabilities:
    """The observed S and its mean under a theta, and the logarithms of its probabilities.

    Those are of S itself, of its two tails, and two p-values: ``log_minlike`` sums the values
    that are no likelier, and ``log_distance`` those as far from the mean. ``side`` is that of
    the mean on which S lies.
    """

    observed: float
    mean: float
    log_point: float
    log_smaller: float
    log_larger: float
    side: int
    log_minlike: float
    log_distance: float


def _first_no_likelier(total: Total, side: int, theta: float, mean: float) -> int:
    """Find the first value past the mode, on one side, no likelier than the observed.

    The search starts at the observed value's mirror image, which is nearly right.
    """
    s0 = total.observed
    level = total.log_point(s0, theta) + TIE

    def no_likelier(steps: int) -> bool:
        return total.log_point(s0 + side * steps, theta) <= level

    # Bracket the value by doubling strides, out and then back, and bisect between them.
    near = far = max(1, round(2 * abs(mean - s0)))
    stride = 1
    while not no_likelier(far):
        near, far, stride = far, far + stride, 2 * stride
    while near > 0 and no_likelier(near):
        near, far, stride = max(near - stride, 0), near, 2 * stride
    return s0 + side * bisect.bisect_left(range(far), x=True, lo=near + 1, key=no_likelier)


def _log_minlike(total: Total, theta: float, mean: float, tie_weight: float) -> float:
    """Sum the probabilities of values that are no likelier than the observed."""
    s0, point = total.observed, total.log_point(total.observed, theta)
    # The mode is within one of the mean, but may be on the other side of s0.
    side = 1 if total.log_point(s0 + 1, theta) > total.log_point(s0 - 1, theta) else -1
    s = _first_no_likelier(total, side, theta, mean)
    tied = total.log_point(s, theta) >= point - TIE
    opposite = total.log_tail(s, side, theta, tie_weight if tied else 1.0)
    return float(np.logaddexp(total.log_tail(s0, -side, theta, tie_weight), opposite))


def _log_distance(
    total: Total, side: int, theta: float, mean: float, tie_weight: float
) -> float:
    """Sum the probabilities of values as far from the mean as the observed."""
    s0 = total.observed
    # The distance from the observed value to its mirror image in the mean.
    steps = 2 * abs(mean - s0)
    if steps < TIE:
        return math.log1p((tie_weight - 1) * math.exp(total.log_point(s0, theta)))
    whole = math.ceil(steps - TIE)
    tied = abs(whole - steps) <= TIE
    opposite = total.log_tail(s0 - side * whole, -side, theta, tie_weight if tied else 1.0)
    return float(np.logaddexp(total.log_tail(s0, side, theta, tie_weight), opposite))


def exact_test(counts: Counts, theta: float, *, midp: bool) -> Probabilities:
    """Test one comparison's ratio. Mid-p halves whatever ties with the observed."""
    observed, tie_weight = float(_observed(counts)[0]), 0.5 if midp else 1.0
    kept = informative_strata(counts.pairs[0])
    if not kept.a1.size:
        certain = math.log(tie_weight)
        return Probabilities(observed, observed, 0, certain, certain, -1, certain, certain)
    total = total_of(kept)
    excess = float(conditional_score(kept, theta)[0].sum())
    mean = total.observed - excess
    side = 1 if excess > TIE or total.observed == total.highest else -1
    return Probabilities(
        observed,
        observed - excess,
        total.log_point(total.observed, theta),
        *log_tails(total, theta, tie_weight),
        side,
        min(_log_minlike(total, theta, mean, tie_weight), 0.0),
        min(_log_distance(total, side, theta, mean, tie_weight), 0.0),
    )
