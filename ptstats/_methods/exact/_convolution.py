"""The distribution of a sum of strata, by direct convolution.

A Fourier transform would be quicker, but its error is relative to the largest
probability and swamps the tails.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from ptstats._limits import SUPPORT
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._conditional import blocks, fitted, reach
from ptstats._methods.core._counts import Pairs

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
