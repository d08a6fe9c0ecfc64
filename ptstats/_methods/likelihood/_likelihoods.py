"""The likelihood of a stratum's events falling on its cells as they did, given their total."""

from collections.abc import Callable
from typing import NamedTuple

from ptstats._methods.core._arrays import Array
from ptstats._methods.core._counts import Counts, ScoredCells
from ptstats._methods.likelihood import _logistic, _multinomial
from ptstats._methods.likelihood._newton import Moments


class Likelihood(NamedTuple):
    """One distribution's functions, for the groups' effects and for a slope.

    Each takes the cells and the log ratios or slopes, and gives the deviance, the score and the
    information there.
    """

    group_moments: Callable[[Counts, Array], Moments]
    slope_moments: Callable[[ScoredCells, Array], tuple[Array, Array, Array]]


def likelihood_for(events_by_stratum: Array, *, person_time: bool) -> Likelihood:
    """Return the multinomial likelihood where it is exact, and otherwise the logistic.

    It is the quicker, and is exact for person-time and for sets that each have at most one
    case.
    """
    module = _multinomial if person_time or (events_by_stratum <= 1).all() else _logistic
    return Likelihood(module.group_moments, module.slope_moments)
