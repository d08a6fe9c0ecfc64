"""Zelen's (1971) test that the strata share one ratio, exactly or by Monte Carlo."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptstats._limits import DRAWS, SUPPORT, ZELEN_STATES
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._batches import TIE
from ptstats._methods.core._conditional import fitted, log_likelihood, log_odds, reach, support
from ptstats._methods.core._counts import Pairs
from ptstats._methods.exact._exact import total_of
from ptstats._methods.exact._total import Mass

# ---- Zelen's (1971) exact test that the strata share one odds ratio or rate ratio
#
# A *vector* has group 1's events in each stratum. Given the margins and the vector's total, the
# p-value is the probability of the vectors that are no likelier than the observed one.
#
# Each half of the strata is enumerated apart.
# A partial vector is kept only while some completion could be likelier than the
# observed; the others are pooled by their sum. A sorted search joins the halves.


_DEPTH = 50.0
# Past this depth every probability underflows.
_DEEPEST = 800.0
# Scores this close are merged; their errors add up to far less than a tie.
_SAME = 1e-11
# The work of one pass through a Python loop, and of setting up one stratum's value
# or one stratum, counted in states.
_LOOP_COST, _VALUE_COST, _STRATUM_COST = 400, 4, 200


@dataclass(frozen=True)
class Stratum:
    """A stratum's probabilities, and their logs less that of its observed count.

    A vector is likelier than the observed one when its scores sum to more than 0.
    """

    mass: Mass
    scores: Array


class Problem:
    """The strata of one comparison, under a ratio that makes the observed total likely.

    Given the total, no probability depends on that ratio. This one only keeps them from
    underflow.
    """

    def __init__(self, pairs: Pairs) -> None:
        self.pairs, self.total = pairs, total_of(pairs)
        self.theta = self.total.centring(self.total.observed)
        count, self._variance = fitted(pairs, self.theta)
        self._centre = np.round(count)
        # How far, in logarithms, the observed vector lies below the likeliest.
        self.deficit = float(np.abs(log_odds(pairs, self._centre, pairs.a1, self.theta)).sum())

    def ranges(self, depth: float) -> tuple[Array, Array]:
        """Give each stratum's first count and number of counts, for all but exp(-depth)."""
        low, high = support(self.pairs)
        half = reach(self._variance, depth)
        first = np.maximum(self._centre - half, low)
        widths = np.minimum(self._centre + half, high) - first + 1
        return first.astype(np.int64), widths.astype(np.int64)

    def strata(self, depth: float) -> list[Stratum]:
        """Give each stratum's probabilities and scores over its range of counts."""
        first, widths = self.ranges(depth)
        SUPPORT.check(widths.max())
        # All the strata's counts in one flat array, so that there is no loop over them.
        owner = np.repeat(np.arange(len(widths)), widths)
        pairs, counts = self.pairs[owner], _runs(first, widths).astype(float)
        scores = log_odds(pairs, counts, pairs.a1, self.theta)
        starts = np.cumsum(widths) - widths
        p = np.exp(scores - np.maximum.reduceat(scores, starts)[owner])
        p /= np.add.reduceat(p, starts)[owner]
        return [
            Stratum(Mass(int(low), p[i : i + n]), scores[i : i + n])
            for low, i, n in zip(first, starts, widths, strict=True)
        ]


def _runs(starts: Array, lengths: Array) -> Array:
    """Join the ranges that begin at ``starts``."""
    ends = np.cumsum(lengths)
    return np.arange(ends[-1]) + np.repeat(starts - ends + lengths, lengths)


class _Budget:
    """The work done so far. Each step is charged before it is taken, and may be refused."""

    def __init__(self) -> None:
        self.spent = 0.0

    def spend(self, states: float) -> None:
        self.spent += states
        ZELEN_STATES.check(self.spent)


class _BestScore:
    """The highest score that a set of strata can reach, for each of their sums.

    Scores are concave, so the best way to raise the sum takes the steepest step.
    """

    def __init__(self, strata: list[Stratum]) -> None:
        steps = np.concatenate([np.diff(stratum.scores) for stratum in strata])
        owner = np.repeat(np.arange(len(strata)), [len(s.scores) - 1 for s in strata])
        order = np.argsort(-steps)
        self.steps, self._owner = steps[order], owner[order]
        self._starts = np.array([stratum.mass.start for stratum in strata])
        self._floors = np.array([stratum.scores[0] for stratum in strata])

    def at(self, sums: Array, among: Array) -> Array:
        """Give the best score of the strata marked ``among``; -inf for a sum out of reach."""
        best = np.cumsum(np.append(self._floors @ among, self.steps[among[self._owner]]))
        position = sums - self._starts @ among
        inside = (position >= 0) & (position < len(best))
        return np.where(inside, best.take(position, mode="clip"), -np.inf)


class _Half:
    """Partial vectors over some of the strata.

    ``live`` maps a sum to the sorted scores and the probabilities of the vectors
    still in play. ``settled`` holds, by sum, the probability of the rest, which can be no
    likelier than the observed however they end. ``outside`` marks the strata not in this half.
    """

    def __init__(self, strata: int) -> None:
        self.live = {0: (np.zeros(1), np.ones(1))}
        self.settled = Mass(0, np.zeros(1))
        self.outside = np.ones(strata, bool)
        self.states = 1

    def add(self, stratum: Stratum, best_rest: Array, budget: _Budget) -> None:
        """Extend every vector by each count of one more stratum.

        ``best_rest`` has the best score that the strata outside could add, for each sum of the
        new ``settled``.
        """
        sums, width = np.array(list(self.live), np.int64), len(stratum.scores)
        budget.spend(len(sums) * (_LOOP_COST + width / 4))
        budget.spend(len(self.settled.p) * width / 200)
        before, self.settled = self.settled.start, self.settled.plus(stratum.mass)
        survivors = np.zeros((len(sums), width), np.int64)
        for row, (s, (scores, p)) in enumerate(self.live.items()):
            span = slice(s - before, s - before + width)
            # Vectors below the cut cannot pass the observed one even at best, so they settle.
            cut = np.searchsorted(scores, TIE / 2 - stratum.scores - best_rest[span])
            self.settled.p[span] += np.append(0, np.cumsum(p))[cut] * stratum.mass.p
            survivors[row] = len(scores) - cut
        budget.spend(int(survivors.sum()))
        self.live = self._extended(sums, survivors, stratum, budget)
        self.states = sum(len(p) for _, p in self.live.values())

    def _extended(
        self, sums: Array, survivors: Array, stratum: Stratum, budget: _Budget
    ) -> dict[int, tuple[Array, Array]]:
        """Build the surviving vectors, which are the last of each sum's scores."""
        rows, columns = np.nonzero(survivors)
        if not rows.size:
            return {}
        old_scores, old_p = map(np.concatenate, zip(*self.live.values(), strict=True))
        ends = np.cumsum([len(p) for _, p in self.live.values()])
        new_sums = sums[rows] + stratum.mass.start + columns
        order = np.argsort(new_sums, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(new_sums[order])) + 1)
        budget.spend(len(groups) * _LOOP_COST)
        live = {}
        for group in groups:
            lengths = survivors[rows[group], columns[group]]
            old = _runs(ends[rows[group]] - lengths, lengths)
            column = np.repeat(columns[group], lengths)
            scores = old_scores[old] + stratum.scores[column]
            rank = np.argsort(scores)
            scores, p = scores[rank], (old_p[old] * stratum.mass.p[column])[rank]
            # Vectors with one sum and one score need not be told apart.
            distinct = np.append(0, np.flatnonzero(np.diff(scores) > _SAME) + 1)
            live[int(new_sums[group[0]])] = scores[distinct], np.add.reduceat(p, distinct)
        return live

    def everything(self) -> Mass:
        """Give the distribution of this half's sum, over live and settled vectors."""
        p = self.settled.p.copy()
        for s, (_, live_p) in self.live.items():
            p[s - self.settled.start] += live_p.sum()
        return Mass(self.settled.start, p)


def _join(first: _Half, second: _Half, total: int) -> float:
    """Give the share of complete vectors that are no likelier than the observed."""
    partners = second.everything().at(total - first.settled.values)
    # A vector counts if either half is settled, or if two live scores sum to 0 or less.
    tail = first.settled.p @ partners
    for s, (scores, p) in first.live.items():
        tail += p.sum() * second.settled.at(np.array(total - s))
        if total - s in second.live:
            other_scores, other_p = second.live[total - s]
            cut = np.searchsorted(other_scores, TIE - scores, side="right")
            tail += p @ np.append(0, np.cumsum(other_p))[cut]
    return min(float(tail / (first.everything().p @ partners)), 1.0)


def exact_pvalue(pairs: Pairs) -> float:
    """Give the p-value for a flat array of informative strata, or refuse."""
    budget = _Budget()
    budget.spend(len(pairs.a1) * _STRATUM_COST)
    problem = Problem(pairs)
    depth, total = min(problem.deficit + _DEPTH, _DEEPEST), problem.total.observed
    budget.spend(problem.ranges(depth)[1].sum() * _VALUE_COST)
    strata = sorted(problem.strata(depth), key=lambda stratum: -len(stratum.scores))
    best = _BestScore(strata)
    # The observed vector is the likeliest, so every vector counts.
    if abs(best.at(np.array(total), np.ones(len(strata), bool))) <= TIE:
        return 1.0
    halves = _Half(len(strata)), _Half(len(strata))
    for position, stratum in enumerate(strata):
        budget.spend(_LOOP_COST + len(best.steps) / 8)
        # Grow the half that has fewer states, which keeps the two in balance.
        half = min(halves, key=lambda half: half.states)
        half.outside[position] = False
        start = half.settled.start + stratum.mass.start
        sums = start + np.arange(len(half.settled.p) + len(stratum.scores) - 1)
        half.add(stratum, best.at(total - sums, half.outside), budget)
    return _join(*halves, total)


# ---- Zelen's test by conditional Monte Carlo, and the observed vector's probability
#
# A *vector* has group 1's events in each stratum, and is drawn given the margins and its total.
# The strata are summed in a binary tree. Going back down it, each sum is split
# between its two branches with their conditional probabilities.


_SAMPLING_DEPTH = 40.0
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
    tree, hits = _tree(problem.strata(_SAMPLING_DEPTH)), 0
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
