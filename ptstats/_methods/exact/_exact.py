"""Exact and mid-p inference on a common odds ratio or rate ratio (Gart 1970).

S is the total of group 1's events over the strata. Given every stratum's margins, its
distribution depends only on ``theta``, the log of the ratio. A tail counts the observed S
with a ``tie_weight`` of 1, or of 0.5 for mid-p. A ``side`` is -1 for below and 1 for above.
"""

import bisect
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ptstats._methods.core._arrays import Array, Interval, critical_value, normalise
from ptstats._methods.core._batches import TIE, batches
from ptstats._methods.core._conditional import (
    conditional_mle,
    conditional_score,
    rough_theta,
)
from ptstats._methods.core._counts import Counts, Pairs
from ptstats._methods.core._estimate import Estimate, Tails
from ptstats._methods.core._roots import LOG_RATIO_BOUNDS, solve_decreasing
from ptstats._methods.exact._total import EventTotal, Total, check_span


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
