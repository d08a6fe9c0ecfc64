"""Negative binomial regression: each row is a count with variance mu + a mu^2."""

from dataclasses import replace

import numpy as np

from ptstats._limits import EVENTS_IN_A_ROW
from ptstats.methods.core._arrays import Array, divide_or_zero
from ptstats.methods.core._estimate import Estimate
from ptstats.methods.likelihood._newton import Intercepts, Moments, maximise
from ptstats.methods.regression._coefficients import Fitted, fit_each
from ptstats.methods.regression._data import DataSet, Regression
from ptstats.methods.regression._families import Family, Poisson
from ptstats.methods.regression._linear import solved_by, summarised
from ptstats.methods.regression._solve import TOLERANCE, Solved, size_of

_NO_DISPERSION = 1e-3  # in standard errors of a


class _Likelihood:
    """A point is the coefficients, log a, and the strata's intercepts.

    An entry may hold several ``rows``, if they have the same count and time.
    """

    def __init__(self, family: Family, rows: Array) -> None:
        self.design, self.rows = family.design, rows
        self.count, self.time = np.rint(family.events / rows), family.totals / rows
        EVENTS_IN_A_ROW.check(self.count.max())
        # log Gamma(y + 1/a) - log Gamma(1/a) cancels badly for small a. It is a sum of
        # log(1 + k a) over k below y, which needs only how many rows exceed each k.
        self._above = rows.sum() - np.bincount(self.count.astype(np.intp), rows).cumsum()

    def moments(self, point: Array) -> Moments:
        design, width, y, rows = self.design, self.design.width, self.count, self.rows
        a = np.exp(np.clip(point[width], -40, 40))
        eta = np.minimum(design.times(point[:width]) + design.spread(point[width + 1 :]), 200)
        mean, ka = self.time * np.exp(eta), a * np.arange(len(self._above))
        spread, shrunk = np.log1p(a * mean), mean / (1 + a * mean)
        deviance = -2 * (self._above @ np.log1p(ka) + rows @ (y * eta - (y + 1 / a) * spread))
        # Derivatives in the linear predictor, in both, and in log a.
        residual = rows * (y - mean) / (1 + a * mean)
        variance, cross = rows * shrunk * (1 + a * y) / (1 + a * mean), a * shrunk * residual
        slope = self._above @ (ka / (1 + ka)) + rows @ (spread / a - (1 + a * y) * shrunk)
        curvature = rows @ (spread / a - shrunk + a * shrunk * (y - (1 + a * y) * shrunk))
        curvature -= self._above @ (ka / (1 + ka) ** 2)
        information, (score, with_a) = design.absorbed(variance, residual, cross)
        own, pull = (
            divide_or_zero(design.sum(x), design.sum(variance)) for x in (residual, cross)
        )
        slope, curvature = slope - design.sum(cross) @ own, curvature - design.sum(cross) @ pull
        if curvature <= with_a @ np.linalg.pinv(information, hermitian=True) @ with_a:
            # Far from its peak the likelihood need not be concave in log a. Step uphill by 1.
            curvature, with_a, pull = abs(slope), 0 * with_a, 0 * pull
        information = np.block([[information, with_a[:, None]], [with_a, curvature]])
        intercepts = Intercepts(own, np.vstack([design.centres, pull]))
        return Moments(deviance, np.append(score, slope), information, variance, intercepts)


def _with_dispersion(rows: DataSet, poisson: Solved) -> tuple[Solved, float]:
    """Go on from the Poisson fit, which has settled what is infinite or undefined."""
    if poisson.maximum is None:
        return poisson, np.nan
    family, start = poisson.family, poisson.maximum.point
    counts = family.pick(rows.unweighted("rows")) if "rows" in rows.data.sums else 1.0
    likelihood = _Likelihood(family, np.broadcast_to(counts, family.events.shape))
    mean = poisson.maximum.moments.variance / likelihood.rows
    squares = likelihood.rows @ mean**2
    by_moments = likelihood.rows @ ((likelihood.count - mean) ** 2 - likelihood.count) / squares
    z = by_moments * np.sqrt(squares / 2)
    if z < _NO_DISPERSION:
        return poisson, 0.0

    def size(step: Array) -> Array:
        # Where a is next to 0 its logarithm is barely determined, and barely matters.
        return np.maximum(size_of(step[:-1], poisson.spread), abs(step[-1]) * min(z**2, 1))

    assert isinstance(family, Poisson)
    intercepts = (family.log_rates(start) - family.design.times(start))[family.design.starts]
    found = maximise(
        likelihood.moments,
        np.concatenate([start, [np.log(by_moments)], intercepts]),
        np.append(poisson.free, values=True),
        events=family.events.sum(),
        size=size,
        tolerance=TOLERANCE,
    )
    if not found.converged:
        return poisson.unsettled(), np.nan
    return replace(poisson, maximum=found), float(np.exp(found.point[len(start)]))


def negative_binomial(data: Regression) -> Estimate:
    def fit(rows: DataSet) -> Fitted:
        solved, dispersion = _with_dispersion(rows, solved_by(Poisson, rows))
        found = summarised(rows, solved, None, intercepts=True)
        found.further["dispersion"] = np.array(dispersion)
        found.conditions["no dispersion"] = dispersion == 0
        return found

    return fit_each(data, fit)
