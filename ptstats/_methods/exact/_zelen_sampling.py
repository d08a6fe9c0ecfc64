"""Zelen's test by conditional Monte Carlo, and the observed vector's probability.

A *vector* has group 1's events in each stratum, and is drawn given the margins and its total.
The strata are summed in a binary tree. Going back down it, each sum is split
between its two branches with their conditional probabilities.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptstats._limits import DRAWS
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._conditional import log_likelihood
from ptstats._methods.core._counts import Pairs
from ptstats._methods.exact._convolution import Mass
from ptstats._methods.exact._exact import total_of
from ptstats._methods.exact._exact_batch import TIE
from ptstats._methods.exact._zelen import Problem, Stratum

_DEPTH = 40.0
_SAMPLES_AT_ONCE = 100_000
_ENTRIES_AT_ONCE = 2**20


@dataclass(frozen=True)
class _Branch:
    """The distribution of the sum of some strata, and the two halves that make it up."""

    mass: Mass
    left: "_Branch | Stratum"
    right: "_Branch | Stratum"


def _tree(strata: list[Stratum]) -> _Branch | Stratum:
    if len(strata) == 1:
        return strata[0]
    left, right = _tree(strata[: len(strata) // 2]), _tree(strata[len(strata) // 2 :])
    return _Branch(left.mass.plus(right.mass).trimmed(), left, right)


def _split(node: _Branch, sums: Array, rng: np.random.Generator) -> Array:
    """Draw the left branch's part of each sum."""
    left, right = node.left.mass, node.right.mass
    uniform, parts = rng.random(len(sums)), np.empty_like(sums)
    rows, last = max(1, _ENTRIES_AT_ONCE // len(left.p)), sums.max()
    for first in range(sums.min(), last + 1, rows):
        given = np.arange(first, min(first + rows, last + 1))
        cdf = np.cumsum(left.p * right.at(given[:, None] - left.values), axis=1)
        # Adding its number to each row makes one sorted array of all the rows.
        stacked = (cdf / cdf[:, -1:] + (given - first)[:, None]).ravel()
        in_batch = (sums >= first) & (sums <= given[-1])
        row = sums[in_batch] - first
        drawn = np.searchsorted(stacked, row + uniform[in_batch], side="right")
        parts[in_batch] = left.start + drawn - row * len(left.p)
    return parts


def _scores(node: _Branch | Stratum, sums: Array, rng: np.random.Generator) -> Array:
    """Draw a vector with each of the ``sums``, and give its score.

    That is the log of its probability over the observed vector's, so 0 or less is as extreme.
    """
    if isinstance(node, Stratum):
        return node.scores[sums - node.mass.start]
    left = _split(node, sums, rng)
    return _scores(node.left, left, rng) + _scores(node.right, sums - left, rng)


def sampled_pvalue(
    pairs: Pairs, resamples: int, rng: np.random.Generator, advance: Callable[[int], object]
) -> tuple[float, float]:
    """Give the p-value, counting the observed vector as one draw, and its standard error."""
    DRAWS.check(float(resamples) * len(pairs.a1))
    problem = Problem(pairs)
    tree, hits = _tree(problem.strata(_DEPTH)), 0
    for done in range(0, resamples, _SAMPLES_AT_ONCE):
        sums = np.full(min(_SAMPLES_AT_ONCE, resamples - done), problem.total.observed)
        hits += int((_scores(tree, sums, rng) <= TIE).sum())
        advance(len(sums))
    pvalue = (hits + 1) / (resamples + 1)
    return pvalue, float(np.sqrt(pvalue * (1 - pvalue) / resamples))


def point_probability(pairs: Pairs) -> float:
    """Give the probability of the observed vector among those with its total."""
    total = total_of(pairs)
    theta = total.centring(total.observed)
    log_p = log_likelihood(pairs, theta) - total.log_point(total.observed, theta)
    return min(float(np.exp(log_p)), 1.0)
