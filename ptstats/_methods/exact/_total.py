"""The distribution of a total over strata, anywhere in its support."""

import heapq
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ptstats._limits import SUPPORT
from ptstats._methods.core._arrays import Array, log
from ptstats._methods.core._conditional import (
    blocks,
    centring_theta,
    fitted,
    log_likelihood,
    reach,
    support,
)
from ptstats._methods.core._counts import Pairs

# ---- The distribution of a sum of strata, by direct convolution
#
# A Fourier transform would be quicker, but its error is relative to the largest
# probability and swamps the tails.


# Probabilities below exp(-DEPTH) are dropped from the ends of a distribution.
DEPTH = 70.0
NEGLIGIBLE = np.exp(-DEPTH)
_BATCH_WIDTH = 64


@dataclass(frozen=True)
class Mass:
    """Probabilities of consecutive whole numbers, the first of them ``start``."""

    start: int
    p: Array

    @property
    def values(self) -> Array:
        return self.start + np.arange(len(self.p))

    def at(self, values: Array) -> Array:
        """Look up probabilities, with 0 outside the range."""
        position = values - self.start
        inside = (position >= 0) & (position < len(self.p))
        return np.where(inside, self.p.take(position, mode="clip"), 0.0)

    def trimmed(self) -> "Mass":
        kept = (self.p > NEGLIGIBLE).nonzero()[0]
        return Mass(self.start + int(kept[0]), self.p[kept[0] : kept[-1] + 1])

    def plus(self, other: "Mass") -> "Mass":
        """Give the distribution of the sum of two independent counts."""
        return Mass(self.start + other.start, np.convolve(self.p, other.p))

    def times(self, copies: int) -> "Mass":
        """Give the distribution of the sum of independent copies, by doubling."""
        if copies == 1:
            return self
        half = self.times(copies // 2)
        doubled = half.plus(half).trimmed()
        return doubled.plus(self).trimmed() if copies % 2 else doubled


def check_span(pairs: Pairs, theta: float) -> None:
    """Refuse a total whose distribution is too wide to convolve."""
    SUPPORT.check(2 * float(reach(fitted(pairs, theta)[1].sum(), DEPTH)))


def _add_rows_in_pairs(starts: Array, p: Array) -> tuple[Array, Array]:
    """Convolve the first half of an even number of distributions with the second.

    Each row of ``p`` has the probabilities of the counts from its entry in ``starts`` upwards.
    """
    half, width = len(p) // 2, p.shape[1]
    out = np.zeros((half, 2 * width - 1))
    for shift in range(width):
        out[:, shift : shift + width] += p[:half, shift, None] * p[half:]
    return starts[:half] + starts[half:], out


def total_distribution(pairs: Pairs, theta: float) -> Mass:
    """Give the distribution of group 1's events in all, over a flat array of strata.

    It is conditional on each stratum's margins, and ``theta`` is the common log ratio.
    """
    check_span(pairs, theta)
    parts = []
    for block in blocks(pairs, theta, DEPTH):
        starts, p = block.centre - block.half_width, block.probabilities
        # Many narrow strata, as of matched sets, are added in bulk: a call each would cost
        # more.
        while len(p) > 8 and p.shape[1] < _BATCH_WIDTH:
            if len(p) % 2:
                parts.append(Mass(int(starts[-1]), p[-1]).trimmed())
                starts, p = starts[:-1], p[:-1]
            starts, p = _add_rows_in_pairs(starts, p)
        parts += [Mass(int(s), row).trimmed() for s, row in zip(starts, p, strict=True)]
    return sum_of(parts)


def sum_of(parts: list[Mass]) -> Mass:
    """Add independent counts. Taking the two narrowest leaves a huge one until last."""
    # The order breaks ties in width, since distributions cannot be compared.
    heap = [(len(part.p), order, part) for order, part in enumerate(parts)]
    heapq.heapify(heap)
    while len(heap) > 1:
        (_, order, first), (_, _, second) = heapq.heappop(heap), heapq.heappop(heap)
        both = first.plus(second).trimmed()
        heapq.heappush(heap, (len(both.p), order, both))
    return heap[0][2]


# ---- Log probabilities of a total over strata, anywhere in its support
#
# Far from its mean the distribution underflows. So it is built under the theta that
# centres it on the value of interest, and that tilt is undone in logarithms.


# How far below its peak, in logarithms, a window serves for a single probability,
# and for a tail, which may be found by subtraction from one.
_POINT_DEPTH, _TAIL_DEPTH = 25.0, 4.0
_NEGLIGIBLE_DEPTH = 38.0


def _log_sum(terms: Array) -> float:
    """Do what scipy.special.logsumexp does, without its cost on each call."""
    peak = terms.max(initial=-np.inf)
    return float(peak + np.log(np.exp(terms - peak).sum()) if peak > -np.inf else peak)


@dataclass(frozen=True)
class _Window:
    """The part of the total's distribution that is not negligible under one theta."""

    theta: float
    mass: Mass

    def covers(self, s: int, depth: float) -> bool:
        """Say whether the probability of ``s`` is within exp(-depth) of the greatest."""
        return bool(self.mass.at(np.array(s)) > self.mass.p.max() * np.exp(-depth))


class Total(ABC):
    """A whole-numbered total S, with probabilities in proportion to P0(S) exp(theta S).

    P0 is its distribution under no effect. S was ``observed``, and can run from ``lowest`` to
    ``highest``. ``estimate`` is the maximum-likelihood theta, which is infinite at either end.
    """

    def __init__(self, observed: int, lowest: int, highest: int, estimate: float) -> None:
        self.observed, self.lowest, self.highest = observed, lowest, highest
        self.estimate = estimate
        self._windows: dict[float, _Window] = {}
        self._likelihoods: dict[float, float] = {}

    @abstractmethod
    def rough_variance(self, theta: float) -> float:
        """Give about the variance of S."""

    @abstractmethod
    def _theta_with_mean(self, mean: float) -> float:
        """Give the theta under which S has this mean."""

    @abstractmethod
    def _distribution(self, theta: float) -> Mass:
        """Give the probabilities of S that are not negligible under a theta."""

    @abstractmethod
    def _log_likelihood(self, theta: float) -> float:
        """Give the log-likelihood of the observed data, up to a constant."""

    def centring(self, s: int) -> float:
        """Give the theta whose mean is s, or half a step inside an end."""
        if s == self.observed and np.isfinite(self.estimate):
            return self.estimate
        return self._theta_with_mean(np.clip(s, self.lowest + 0.5, self.highest - 0.5))

    def _window(self, s: int, depth: float) -> _Window:
        """Give a window that covers ``s``. Convolving is slow, so an earlier one may serve."""
        for window in self._windows.values():
            if window.covers(s, depth):
                return window
        theta = self.centring(s)
        if theta not in self._windows:
            self._windows[theta] = _Window(theta, self._distribution(theta))
        return self._windows[theta]

    def _likelihood(self, theta: float) -> float:
        if theta not in self._likelihoods:
            self._likelihoods[theta] = self._log_likelihood(theta)
        return self._likelihoods[theta]

    def _untilted(self, window: _Window, theta: float) -> Array:
        """Give the window's log probabilities under another theta."""
        values = window.mass.values
        # Under another theta each probability gains the factor exp(change x S), and then all
        # are rescaled to sum to 1.
        terms = log(window.mass.p) + (theta - window.theta) * (values - self.observed)
        floor = terms.max() - _NEGLIGIBLE_DEPTH
        if (values[0] == self.lowest or terms[0] < floor) and (
            values[-1] == self.highest or terms[-1] < floor
        ):
            return terms - _log_sum(terms)
        # The mass has moved out of the window, but the normaliser is a product
        # over strata and needs no convolution.
        return terms + (self._likelihood(theta) - self._likelihood(window.theta))

    def log_point(self, s: int, theta: float) -> float:
        """Give ln P(S = s)."""
        if not self.lowest <= s <= self.highest:
            return -np.inf
        window = self._window(s, _POINT_DEPTH)
        return float(self._untilted(window, theta)[s - window.mass.start])

    def log_tail(self, s: int, side: int, theta: float, tie_weight: float = 1.0) -> float:
        """Give ln(P(S beyond s) + tie_weight P(S = s)): above s if side is 1, and else below.

        ``tie_weight`` is 1 for an exact p-value, and 0.5 for mid-p.
        """
        if not self.lowest <= s <= self.highest:
            return -np.inf if side * (s - self.lowest) > 0 else 0.0
        window = self._window(s, _TAIL_DEPTH)
        terms, at = self._untilted(window, theta), s - window.mass.start
        # Only the tail that points away from theta is sure to lie in the window.
        outwards = 1 if window.theta >= theta else -1
        beyond = _log_sum(terms[at + 1 :] if outwards == 1 else terms[:at])
        if side == outwards:
            return min(float(np.logaddexp(beyond, log(tie_weight) + terms[at])), 0.0)
        rest = np.logaddexp(beyond, log(1 - tie_weight) + terms[at])
        return float(log(-np.expm1(min(rest, 0.0))))


class EventTotal(Total):
    """Group 1's events, over a flat array of informative strata."""

    def __init__(self, pairs: Pairs, estimate: float) -> None:
        lowest, highest = (int(end.sum()) for end in support(pairs))
        super().__init__(int(pairs.a1.sum()), lowest, highest, estimate)
        self.pairs = pairs

    def rough_variance(self, theta: float) -> float:
        return float(fitted(self.pairs, theta)[1].sum())

    def _theta_with_mean(self, mean: float) -> float:
        return float(centring_theta(self.pairs[None], np.array([mean - self.observed]))[0])

    def _distribution(self, theta: float) -> Mass:
        return total_distribution(self.pairs, theta)

    def _log_likelihood(self, theta: float) -> float:
        return log_likelihood(self.pairs, theta)
