"""The exact distribution of T, the sum of the events' scores, given each stratum's margins.

A score is a group's dose, and theta is the slope of the log odds or log rate on it. A *run* is
the occupied cells of one stratum. Scores are made whole, so that T's distribution is a
convolution over the strata.
"""

import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
import scipy

from ptstats._limits import TREND_STEPS
from ptstats._methods.core._arrays import Array
from ptstats._methods.core._association import variance_factor
from ptstats._methods.core._conditional import reach
from ptstats._methods.core._counts import ScoredCells
from ptstats._methods.core._roots import (
    LOG_RATIO_BOUNDS,
    solve_decreasing,
    z_equations,
    z_score,
)
from ptstats._methods.exact._total import DEPTH, NEGLIGIBLE, Mass, Total, sum_of
from ptstats._methods.likelihood._logistic import on_slope
from ptstats._methods.likelihood._multinomial import slope_shares
from ptstats._methods.likelihood._slope import Slope

_FINEST = 100_000  # the most parts into which the range of the scores is cut
_STEPS_TO_A_CALL = 4_000  # what one call of NumPy costs, beyond its arithmetic


def on_whole_scores(scored: ScoredCells) -> tuple[ScoredCells, float]:
    """Count each run's scores from its least, in the largest unit that keeps them whole.

    Returns the cells with those scores, and the unit.
    """
    gaps = scored.scores + scored.greatest(-scored.scores)[scored.run]
    shares, parts = np.unique(gaps / gaps.max()), 1
    # Find a common denominator for the scores, taking in one that is not yet whole each time.
    while (astray := np.abs(shares * parts - np.rint(shares * parts)) > 1e-7).any():
        fraction = Fraction(shares[astray][0]).limit_denominator(_FINEST)
        finer = math.lcm(parts, fraction.denominator)
        TREND_STEPS.check(0 if parts < finer <= _FINEST else np.inf)
        parts = finer
    unit = gaps.max() / parts
    return replace(scored, scores=np.rint(gaps / unit)), unit


def _end_of_range(scored: ScoredCells, side: int) -> int:
    """Give T when the events take the highest scores, for side 1, or else the lowest."""
    events = scored.sum(scored.events)[scored.run]
    order = np.lexsort([-side * scored.scores, scored.run])
    # Fill the cells in that order. One of person-time has room for every event.
    room = events if scored.person_time else scored.totals[order]
    before = room.cumsum() - room
    taken = np.clip(events - (before - before[scored.starts][scored.run]), 0, room)
    return int(taken @ scored.scores[order])


def _binomial(people: float, p: float, events: int) -> Mass:
    """Give the distribution of one cell's events, as far as the stratum's ``events``."""
    span = float(reach(np.array(people * p * (1 - p)), DEPTH))
    most = min(int(people), events, math.ceil(people * p + span))
    counts = np.arange(min(max(math.floor(people * p - span), 0), most), most + 1)
    return Mass(int(counts[0]), scipy.stats.binom.pmf(counts, people, p)).trimmed()


def _one_table(events: int, scores: Array, people: Array, p: Array) -> Mass:
    """Give the distribution of one stratum's T, given its number of ``events``.

    ``scores``, ``people`` and the risks ``p`` have an entry for each cell. The cells are added
    in turn to their joint distribution of events (rows, from ``fewest``) and T (columns, from
    ``least``). The two largest go first and last, where they cost least.
    """
    *cells, last = np.roll(np.argsort(people), 1)
    fewest, least, joint, to_come = 0, 0, np.ones((1, 1)), people.sum()
    for cell in cells:
        distribution, score = _binomial(people[cell], p[cell], events), int(scores[cell])
        (rows, columns), more = joint.shape, len(distribution.p) - 1
        grown = np.zeros((rows + more, columns + more * score))
        for extra, chance in enumerate(distribution.p):
            grown[extra : extra + rows, extra * score : extra * score + columns] += (
                chance * joint
            )
        fewest, least = fewest + distribution.start, least + distribution.start * score
        to_come -= people[cell]
        # Drop what is negligible, or can no longer end with the right number of events.
        lacking = events - fewest - np.arange(len(grown))
        kept = (grown > NEGLIGIBLE) & ((lacking >= 0) & (lacking <= to_come))[:, None]
        (top, bottom), (left, right) = (np.flatnonzero(kept.any(k))[[0, -1]] for k in (1, 0))
        joint = grown[top : bottom + 1, left : right + 1]
        fewest, least = fewest + top, least + left
    # The last cell takes the events that are left.
    distribution, score = _binomial(people[last], p[last], events), int(scores[last])
    rest = events - fewest - np.arange(len(joint))
    totals = (rest - rest[-1])[:, None] * score + np.arange(joint.shape[1])
    mass = np.bincount(totals.ravel(), (distribution.at(rest)[:, None] * joint).ravel())
    return Mass(int(least + rest[-1] * score), mass / mass.sum()).trimmed()


class ScoreTotal(Total):
    """T for one data set of informative runs, whose scores are whole numbers from 0."""

    def __init__(self, scored: ScoredCells) -> None:
        self._doses, self._slope = scored, Slope(scored)
        lowest, highest = (_end_of_range(scored, side) for side in (-1, 1))
        super().__init__(
            int(scored.events @ scored.scores), lowest, highest, float(self._slope.point[0])
        )
        self._events = scored.sum(scored.events)
        # Strata that are alike, as matched sets often are, share one distribution.
        cells = np.split(np.column_stack([scored.scores, scored.totals]), scored.starts[1:])
        kinds = [(m, of_run.tobytes()) for m, of_run in zip(self._events, cells, strict=True)]
        example = {kind: run for run, kind in enumerate(kinds)}
        self._copies = {example[kind]: times for kind, times in Counter(kinds).items()}
        TREND_STEPS.check(self._steps())

    def _steps(self) -> float:
        """Bound the arithmetic of one distribution, so that a long job is refused at once."""
        scored, m, runs = self._doses, self._events, list(self._copies)
        widest, n = scored.greatest(scored.scores), scored.sum(scored.totals)
        variance = self.rough_variance(self.centring(self.observed)) / widest.max() ** 2
        span = min(self.highest - self.lowest, 2 * widest.max() * reach(variance, DEPTH))
        steps = span**2 * np.log2(len(m) + 1) / 8 + 10 * _STEPS_TO_A_CALL * len(runs)
        if scored.person_time:
            return steps
        spread = 2 * reach(variance_factor(m, n, person_time=False), DEPTH)
        rows = np.minimum(np.minimum(m, n - m), spread) + 1
        shifts = np.minimum(scored.totals + 1, rows[scored.run])
        largest = scored.greatest(shifts)
        middle = np.maximum(scored.sum(shifts) - 2 * largest, 0) + 100
        calls = 30 * np.bincount(scored.run) + scored.sum(shifts)
        return steps + (rows**2 * widest * middle + _STEPS_TO_A_CALL * calls)[runs].sum()

    def _moments(self, theta: float) -> tuple[Array, Array]:
        """Give observed less expected T, and its variance, each as an array of one."""
        excess, variance = self._slope.moments(np.array([theta]))
        return excess.sum(keepdims=True), variance.sum(keepdims=True)

    def rough_variance(self, theta: float) -> float:
        return float(self._moments(theta)[1][0])

    def _theta_with_mean(self, mean: float) -> float:
        def z(theta: Array, _: Array) -> Array:
            excess, variance = self._moments(theta[0])
            return z_score(excess + (mean - self.observed), variance)

        return float(
            solve_decreasing(z_equations(z), np.zeros(1), self._slope.scale, LOG_RATIO_BOUNDS)[
                0
            ]
        )

    def _distribution(self, theta: float) -> Mass:
        scored, slope = self._doses, np.full(len(self._events), theta)
        shares = slope_shares(scored, slope)[0]
        p = shares if scored.person_time else on_slope(scored, slope).p
        bounds, parts = [*scored.starts, len(p)], []
        for run, copies in self._copies.items():
            cells, events = slice(bounds[run], bounds[run + 1]), int(self._events[run])
            if scored.person_time or events == 1:
                # Each event falls on a cell independently, by the cells' shares.
                one_event = Mass(
                    0, np.bincount(scored.scores[cells].astype(int), shares[cells])
                )
                parts.append(one_event.trimmed().times(events * copies))
            else:
                one = _one_table(events, scored.scores[cells], scored.totals[cells], p[cells])
                parts.append(one.times(copies))
        return sum_of(parts)

    def _log_likelihood(self, theta: float) -> float:
        return -float(self._slope.deviance_at(np.array([theta]))[0]) / 2
