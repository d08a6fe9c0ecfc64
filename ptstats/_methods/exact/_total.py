"""Log probabilities of a total over strata, anywhere in its support.

Far from its mean the distribution underflows. So it is built under the theta that
centres it on the value of interest, and that tilt is undone in logarithms.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ptstats._methods.core._arrays import Array, log
from ptstats._methods.core._conditional import centring_theta, fitted, log_likelihood, support
from ptstats._methods.core._counts import Pairs
from ptstats._methods.exact._convolution import Mass, total_distribution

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
