"""Logistic regression, conditional on each stratum's total of events.

With an intercept that makes the total likely, the cells are independent binomials whose
sum is given. Their conditional moments are then averages over the characteristic function
of that sum. That takes at most some 35 frequencies, whether a stratum has two people or
two million, and no sum over the ways to choose the cases.

The cells are in flat arrays, and a *run* is the cells of one stratum.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, divide_or_zero
from ptstats._methods.core._association import with_zero_row_sums
from ptstats._methods.core._counts import Counts, ScoredCells
from ptstats._methods.likelihood._newton import Moments

_DEPTH = 42.0  # what is neglected is below exp(-_DEPTH)
_MOST_STEPS = 200
_BATCH = 2**13  # frequencies x cells at a time: all the frequencies, if the cells are few


def _intercepts(scored: ScoredCells, eta: Array) -> Array:
    """Find for each run an intercept that expects its events, to within a quarter.

    ``eta`` has the cells' log odds, and the result is shaped (runs,). Any intercept gives the
    same conditional answers. This one makes the observed total likely, so that its probability
    is not lost in the rounding of a sum of oscillating terms.
    """
    events = scored.sum(scored.events)
    overall = np.log(events / scored.sum(scored.totals - scored.events))
    # These bounds would put every cell below, or every cell above, the overall risk, so the
    # answer lies between them. Newton steps that leave the bracket give way to bisection.
    low, high = overall - scored.greatest(eta), overall + scored.greatest(-eta)
    value = (low + high) / 2
    for _ in range(_MOST_STEPS):
        p = scipy.special.expit(value[scored.run] + eta)
        excess = events - scored.sum(scored.totals * p)
        is_far = np.abs(excess) > 0.25
        if not is_far.any():
            break
        low, high = np.where(excess > 0, value, low), np.where(excess < 0, value, high)
        newton = value + excess / np.maximum(scored.sum(scored.totals * p * (1 - p)), 1e-100)
        inside = np.abs(newton - value) < (high - low) / 2
        value = np.where(is_far, np.where(inside, newton, (low + high) / 2), value)
    return value


class Binomials:
    """Cells with log odds ``eta``, in runs that each have both events and non-events.

    ``eta`` matters only up to a constant in each run, since the total is given. Each cell has
    its risk ``p``, its complement ``q``, its binomial ``variance``, and the ``excess`` of its
    events over their binomial mean.
    """

    def __init__(self, scored: ScoredCells, eta: Array) -> None:
        self.scored = scored
        eta = eta + _intercepts(scored, eta)[scored.run]
        self.p, self.q = scipy.special.expit(eta), scipy.special.expit(-eta)
        self.variance = scored.totals * self.p * self.q
        # This is events - totals x p, written so that it keeps its digits when p is near 1.
        self.excess = scored.events * self.q - (scored.totals - scored.events) * self.p

    def _batches(self, by_node: Array) -> list[Array]:
        """Cut an array along its first axis, which has the frequencies."""
        step = _BATCH // max(len(self.p), 1) + 1
        return [by_node[start : start + step] for start in range(0, len(by_node), step)]

    @cached_property
    def _frequencies(self) -> tuple[Array, Array]:
        """Return frequencies and their terms of P(total), each shaped (nodes, runs).

        Let S be a run's total of events, with characteristic function phi, and m its observed
        value. The mean of phi(omega) exp(-i omega m) over N frequencies 2 pi j/N is exactly the
        sum of P(S = m + j N) over all whole j. That is P(S = m) if the *period* N is longer
        than S can stray from m. The real parts of the terms add up to it.

        A run that needs fewer nodes than the others repeats its last frequency, with terms of
        0.
        """
        scored, run = self.scored, self.scored.run
        events, variance = scored.sum(scored.events), scored.sum(self.variance)
        # The period is 2 half + 1. It is odd so that pi, where phi can be 0, is no frequency.
        # Past `farthest` S cannot go at all. And by Bernstein's inequality, it strays to one
        # side by sqrt(2 D variance) + 2 D/3 with a chance under exp(-D). With D = 40.5, for a
        # chance of 3e-18, that is 9 standard deviations plus 27.
        farthest = np.maximum(events, scored.sum(scored.totals) - events)
        half = np.ceil(np.minimum(farthest, 9 * np.sqrt(variance) + 27) / 2)
        step = 2 * np.pi / (2 * half + 1)
        # A person's squared modulus is 1 - 2 p q (1 - cos omega), so |phi| is at most
        # exp(-variance (1 - cos omega)). `widest` is where that falls to exp(-_DEPTH), or pi if
        # it never does, as with a variance under _DEPTH/2. In a large stratum the cut-off and
        # the step both shrink as 1/sd, which leaves about 14 nodes. The most are needed at a
        # variance of _DEPTH/2, where `half` is 35.
        widest = np.arccos(1 - _DEPTH / np.maximum(variance, _DEPTH / 2))
        last = np.minimum(half, np.floor(widest / step))
        node = np.arange(last.max(initial=0) + 1)[:, None]
        omega, terms = step * np.minimum(node, last), []
        for each in self._batches(omega):
            sine, versine = np.sin(each).take(run, 1), 2 * np.sin(each / 2).take(run, 1) ** 2
            # A person contributes q + p exp(i omega). Take its modulus and angle apart, so that
            # a cell of n people is a multiplication by n and not a power.
            log_modulus = np.log1p(-2 * self.p * self.q * versine) / 2
            angle = np.arctan2(self.p * sine, 1 - self.p * versine)
            log_modulus = np.add.reduceat(scored.totals * log_modulus, scored.starts, 1)
            angle = np.add.reduceat(scored.totals * angle, scored.starts, 1)
            terms.append(np.exp(log_modulus + 1j * (angle - each * events)))
        # Each frequency but 0 stands for its negative too.
        times = np.where(node == 0, 1, 2) * (node <= last)
        return omega, np.concatenate(terms) * times / (2 * half + 1)

    def nodes(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield each run's weight, and each cell's shift of mean and its variance.

        These are complex, and come some frequencies at a time: the weights shaped (frequencies,
        runs) and the others (frequencies, cells). At one frequency the cells act as
        independent. So the conditional mean of a cell's events, less its binomial mean, is the
        real part of the sum of weight x shift over all the frequencies, and second moments
        follow in the same way.
        """
        omega, terms = self._frequencies
        weights = terms / terms.real.sum(0)
        for each, weight in zip(self._batches(omega), self._batches(weights), strict=True):
            # Differentiating the characteristic function in a cell's log odds gives the moments
            # of a binomial whose p is complex. These are its mean, less the real one, and its
            # variance.
            turn = np.expm1(1j * each).take(self.scored.run, 1)
            inverse = 1 / (1 + self.p * turn)
            scaled = self.variance * inverse
            yield weight, scaled * turn, scaled * inverse * (1 + turn)

    def deviance(self) -> Array:
        """Give -2 log P(the run's events | their total)."""
        a, n, special = self.scored.events, self.scored.totals, scipy.special
        # P(events | total) is the binomials' probability over that of the total. The first is
        # written as its greatest value less a divergence, so that large counts do not cancel.
        gap = special.kl_div(a, n * self.p) + special.kl_div(n - a, n * self.q)
        greatest = special.xlogy(a, a / n) + special.xlogy(n - a, (n - a) / n)
        greatest -= np.log1p(n) + special.betaln(a + 1, n - a + 1)
        chance_of_total = self._frequencies[1].real.sum(0)
        return 2 * (self.scored.sum(gap - greatest) + np.log(chance_of_total))


def on_slope(scored: ScoredCells, slope: Array) -> Binomials:
    """Return the cells whose log odds are their scores times their run's ``slope``."""
    return Binomials(scored, slope[scored.run] * scored.relative_scores)


def slope_moments(scored: ScoredCells, slope: Array) -> tuple[Array, Array, Array]:
    """Return each run's deviance, and the score and information of its ``slope``.

    All are shaped (runs,). The score is the cases' sum of the groups' scores, less its
    conditional mean, and the information is that sum's conditional variance.
    """
    cells, run = on_slope(scored, slope), scored.run
    x = scored.relative_scores
    # Centring changes no conditional moment, but keeps square - mean^2 below from cancelling.
    x = x - divide_or_zero(scored.sum(cells.variance * x), scored.sum(cells.variance))[run]
    mean, square = np.zeros((2, len(scored.starts)))
    for weight, shift, variance in cells.nodes():
        of_total = np.add.reduceat(shift * x, scored.starts, 1)
        of_squares = np.add.reduceat(variance * x**2, scored.starts, 1)
        mean += (weight * of_total).real.sum(0)
        square += (weight * (of_total**2 + of_squares)).real.sum(0)
    return (
        cells.deviance(),
        scored.sum(cells.excess * x) - mean,
        np.maximum(square - mean**2, 0),
    )


def group_moments(counts: Counts, effect: Array) -> Moments:
    """Return the deviance, the score, its covariance, and each cell's variance.

    The counts are shaped (..., groups, strata), and ``effect``, the log odds ratios, (...,
    groups).
    """
    occupied, events = counts.totals > 0, counts.events.sum(-2)
    varies = (events > 0) & (events < counts.totals.sum(-2)) & (occupied.sum(-2) > 1)
    kept = np.swapaxes(occupied & varies[..., None, :], -1, -2)

    # The integrals work on flat arrays of the cells that can vary, one stratum after another.
    def flat(array: Array) -> Array:
        return np.swapaxes(np.broadcast_to(array, occupied.shape), -1, -2)[kept]

    def dense(by_cell: Array) -> Array:
        array = np.zeros(kept.shape, by_cell.dtype)
        array[kept] = by_cell
        return np.swapaxes(array, -1, -2)

    sums = {"events": flat(counts.events), "totals": flat(counts.totals)}
    place = np.flatnonzero(kept) // kept.shape[-1]
    scored = ScoredCells(sums, flat(effect[..., None]), place, varies.shape, person_time=False)
    cells = Binomials(scored, scored.scores)
    (mean, square), cross = np.zeros((2, len(place))), np.zeros(())
    nodes = (node for batch in cells.nodes() for node in zip(*batch, strict=True))
    for weight, shift, variance in nodes:
        weighted = weight[scored.run] * shift
        mean += weighted.real
        square += (weighted * shift + weight[scored.run] * variance).real
        cross = cross + (dense(weighted) @ np.swapaxes(dense(shift), -1, -2)).real
    # This is right off the diagonal. A stratum's total is fixed, so each row of the covariance
    # adds up to 0, which gives the diagonal.
    cross = cross - dense(mean) @ np.swapaxes(dense(mean), -1, -2)
    return Moments(
        scored.over_strata(cells.deviance()).reshape(varies.shape[:-1]),
        dense(cells.excess - mean).sum(-1),
        with_zero_row_sums(cross),
        dense(np.maximum(square - mean**2, 0)),
    )
