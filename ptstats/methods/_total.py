"""Log probabilities of S, group 1's total events, anywhere in its support.

Far from its mean the distribution underflows. So it is built under the theta that
centres it on the value of interest, and that tilt is undone in logarithms.
"""

from dataclasses import dataclass

import numpy as np

from ptstats.methods._arrays import Array, log
from ptstats.methods._conditional import centring_theta, log_likelihood, support
from ptstats.methods._convolution import Mass, total_distribution
from ptstats.methods._counts import Pairs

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
    theta: float
    mass: Mass

    def covers(self, s: int, depth: float) -> bool:
        return bool(self.mass.at(np.array(s)) > self.mass.p.max() * np.exp(-depth))


class Total:
    """The conditional distribution of S over a flat array of informative strata."""

    def __init__(self, x: Pairs, estimate: float) -> None:
        self.x, self.estimate = x, estimate
        self.observed = int(x.a1.sum())
        self.lowest, self.highest = (int(end.sum()) for end in support(x))
        self._windows: list[_Window] = []
        self._likelihoods: dict[float, float] = {}

    def centring(self, s: int) -> float:
        """Give the theta whose mean is s, or half a step inside an end."""
        if s == self.observed and np.isfinite(self.estimate):
            return self.estimate
        shift = np.clip(s, self.lowest + 0.5, self.highest - 0.5) - self.observed
        return float(centring_theta(self.x[None], np.array([shift]))[0])

    def _window(self, s: int, depth: float) -> _Window:
        for window in self._windows:
            if window.covers(s, depth):
                return window
        theta = self.centring(s)
        window = _Window(theta, total_distribution(self.x, theta))
        self._windows.append(window)
        return window

    def _likelihood(self, theta: float) -> float:
        if theta not in self._likelihoods:
            self._likelihoods[theta] = log_likelihood(self.x, theta)
        return self._likelihoods[theta]

    def _untilted(self, window: _Window, theta: float) -> Array:
        """Give the window's log probabilities under another theta."""
        values = window.mass.values
        terms = np.log(window.mass.p) + (theta - window.theta) * (values - self.observed)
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

    def log_tail(self, s: int, side: int, theta: float, part: float = 1.0) -> float:
        """Give ln(P(S beyond s) + part P(S = s)), above s if side is 1, else below."""
        if not self.lowest <= s <= self.highest:
            return -np.inf if side * (s - self.lowest) > 0 else 0.0
        window = self._window(s, _TAIL_DEPTH)
        terms, at = self._untilted(window, theta), s - window.mass.start
        # Only the tail that points away from theta is sure to lie in the window.
        outwards = 1 if window.theta >= theta else -1
        beyond = _log_sum(terms[at + 1 :] if outwards == 1 else terms[:at])
        if side == outwards:
            return min(float(np.logaddexp(beyond, log(part) + terms[at])), 0.0)
        rest = np.logaddexp(beyond, log(1 - part) + terms[at])
        return float(log(-np.expm1(min(rest, 0.0))))
