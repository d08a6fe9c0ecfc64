"""The conditional likelihood of a log-linear slope on the cells' scores."""

from dataclasses import replace

import numpy as np

from ptstats.methods.core._arrays import Array, Interval, divide, normalise, share
from ptstats.methods.core._association import variance_factor
from ptstats.methods.core._scored_cells import Doses
from ptstats.methods.core._estimate import Estimate, wald, wald_z
from ptstats.methods.core._roots import UNBOUNDED, invert_z, solve_decreasing, standardised
from ptstats.methods.core._stratum_effects import Effects, effects
from ptstats.methods.likelihood import _multinomial
from ptstats.methods.likelihood._laws import law_of


def null_moments(doses: Doses) -> tuple[Array, Array]:
    """Give each data set's excess sum of scores if there is no trend, and its variance."""
    excess, variance = _multinomial.dose_moments(doses, np.zeros(len(doses.starts)))
    events, totals = doses.sum(doses.events), doses.sum(doses.totals)
    variance *= share(variance_factor(events, totals, person_time=doses.person_time), events)
    return doses.over_strata(excess * (variance > 0)), doses.over_strata(variance)


def trend_z(doses: Doses) -> Array:
    """Give the score test of trend; for tables, Mantel's (1963) correlation test."""
    excess, variance = null_moments(doses)
    return wald_z(excess, np.sqrt(variance))


class Slope:
    """The slope of each data set. Infinite and undefined ones are settled first."""

    def __init__(self, doses: Doses) -> None:
        x, has_events = doses.scores, doses.events > 0
        has_room = doses.person_time | (doses.totals > doses.events)
        rises = doses.greatest(x, has_events) > -doses.greatest(-x, has_room)
        falls = -doses.greatest(-x, has_events) < doses.greatest(x, has_room)
        self.used = doses.by_stratum(rises | falls)
        self.doses = doses.where((rises | falls)[doses.run])
        events = self.doses.sum(self.doses.events)
        law = law_of(events, person_time=doses.person_time)
        self._moments, self._deviance = law.dose_moments, law.dose_deviance
        self._shape = self.used.shape[:-1]

        up, down = doses.over_strata(rises) > 0, doses.over_strata(falls) > 0
        self.scale = share(1, np.sqrt(null_moments(self.doses)[1]))
        guess = np.where(up & down, 0.0, np.nan)
        root = solve_decreasing(self._z, guess, self.scale, UNBOUNDED)
        self.point = np.select([up & down, up, down], [root, np.inf, -np.inf], np.nan)

    def moments(self, slope: Array) -> tuple[Array, Array]:
        """Give each run's score and information, at a slope for each data set."""
        return self._moments(self.doses, slope[self.doses.data_set])

    def _z(self, slope: Array, index: Array) -> Array:
        every = np.zeros(self.doses.data_sets)
        every[index] = slope
        score, information = map(self.doses.over_strata, self.moments(every))
        return standardised(score, information)[index]

    @property
    def finite_point(self) -> Array:
        return np.where(np.isfinite(self.point), self.point, 0.0)

    def estimate(self, variance: Array | None = None) -> Estimate:
        """Give Wald limits, from the model's own variance or from another."""
        information = self.doses.by_stratum(self.moments(self.finite_point)[1])
        variance = divide(1, information.sum(-1)) if variance is None else variance
        point, variance = self.point.reshape(self._shape), variance.reshape(self._shape)
        return wald(point, variance, self.used, normalise(information))

    def score_limits(self, alpha: float) -> Interval:
        return invert_z(self._z, self.point, self.scale, alpha, UNBOUNDED)

    def deviance_at(self, slope: Array) -> Array:
        by_run = self._deviance(self.doses, slope[self.doses.data_set])
        return self.doses.over_strata(by_run)

    def deviance(self) -> Array:
        """Give the least deviance. An infinite slope fits its counts exactly."""
        deviance = self.deviance_at(self.finite_point)
        return np.where(np.isfinite(self.point), deviance, 0.0).reshape(self._shape)


def maximum_likelihood(doses: Doses) -> Estimate:
    return Slope(doses).estimate()


def _each_slope(doses: Doses) -> tuple[Array, Array]:
    alone = Slope(doses.stratum_by_stratum()).estimate()
    assert alone.se is not None
    return np.swapaxes(alone.point, -1, -2), np.swapaxes(alone.se, -1, -2) ** 2


def stratum_slopes(doses: Doses) -> Effects:
    """Fit a slope in each stratum. Where that is infinite, add 0.5 to counts in time."""
    raw, variance = _each_slope(doses)
    y, corrected = raw, np.isinf(raw) & doses.person_time
    if corrected.any():
        events = doses.events + 0.5 * corrected.ravel()[doses.place]
        y, variance = _each_slope(replace(doses, sums=doses.sums | {"events": events}))
    return effects(raw, y, variance, np.isfinite(y), corrected)


def likelihood_ratio(doses: Doses) -> tuple[Array, Array]:
    """Compare one slope with one in each stratum. Two groups are a slope on 0 and 1.

    Gives the statistic and the strata that count towards its degrees of freedom.
    """
    common = Slope(doses)
    statistic = common.deviance()
    is_saturated = doses.person_time and np.bincount(doses.run).max(initial=0) <= 2
    if not is_saturated:
        statistic = statistic - Slope(doses.stratum_by_stratum()).deviance().sum(-2)
    defined = np.isfinite(common.point).reshape(statistic.shape)
    return np.where(defined, np.maximum(statistic, 0), np.nan), common.used
