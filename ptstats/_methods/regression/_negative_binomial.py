"""Negative binomial regression: each row is a count with variance mu + a mu^2.

The Poisson model is fitted first, and the search goes on from there with log a as one more
parameter. The covariance comes from the observed information of all the parameters together.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ptstats._limits import DESIGN_ENTRIES, EVENTS_IN_A_ROW
from ptstats._methods.core._arrays import Array, critical_value, divide_or_zero
from ptstats._methods.likelihood._newton import Intercepts, Moments, maximise
from ptstats._methods.regression._covariance import Contrasts
from ptstats._methods.regression._data import Regression
from ptstats._methods.regression._families import Family, Poisson
from ptstats._methods.regression._fits import (
    FitSummary,
    FittedModel,
    RegressionEstimate,
    fit_each,
)
from ptstats._methods.regression._linear import poisson_family
from ptstats._methods.regression._marginal import (
    GroupMeans,
    has_group_means,
    with_group_means,
)
from ptstats._methods.regression._sandwich import TOO_NARROW
from ptstats._methods.regression._solve import TOLERANCE, Solution, size_of

_NO_DISPERSION = 1e-3  # in standard errors of a


class _Likelihood:
    """The likelihood of one data set, at a point of the coefficients, log a and the intercepts.

    ``rows`` counts the rows of data in each entry of the Poisson ``family``. An entry holds
    several only if they have the same count and time.
    """

    def __init__(self, family: Family, rows: Array) -> None:
        self.design, self.rows = family.design, rows
        self.count, self.time = np.rint(family.events / rows), family.totals / rows
        EVENTS_IN_A_ROW.check(self.count.max())
        # log Gamma(y + 1/a) - log Gamma(1/a) cancels badly for small a. It is a sum of
        # log(1 + k a) over k below y, which needs only how many rows exceed each k.
        self._rows_above = rows.sum() - np.bincount(self.count.astype(np.intp), rows).cumsum()

    def moments(self, point: Array) -> Moments:
        """Return the deviance, and the score and information of the coefficients and log a."""
        design, width, y, rows = self.design, self.design.width, self.count, self.rows
        # A trial step may go far out. The bounds keep its deviance finite, so that it can be
        # halved.
        a = np.exp(np.clip(point[width], -40, 40))
        eta = np.minimum(design.times(point[:width]) + design.spread(point[width + 1 :]), 200)
        mean, ka = self.time * np.exp(eta), a * np.arange(len(self._rows_above))
        # The variance over the mean is 1 + a mu. These are its logarithm, and the mean over it.
        log_ratio, shrunk = np.log1p(a * mean), mean / (1 + a * mean)
        deviance = -2 * (
            self._rows_above @ np.log1p(ka) + rows @ (y * eta - (y + 1 / a) * log_ratio)
        )
        # Derivatives in the linear predictor, in both, and in log a.
        residual = rows * (y - mean) / (1 + a * mean)
        variance, cross = rows * shrunk * (1 + a * y) / (1 + a * mean), a * shrunk * residual
        slope = self._rows_above @ (ka / (1 + ka)) + rows @ (
            log_ratio / a - (1 + a * y) * shrunk
        )
        curvature = rows @ (log_ratio / a - shrunk + a * shrunk * (y - (1 + a * y) * shrunk))
        curvature -= self._rows_above @ (ka / (1 + ka) ** 2)
        information, (score, cross_by_column) = design.absorbed(variance, residual, cross)
        # Eliminate the intercepts from the terms in log a, as was done for the columns.
        run_variance, run_cross = design.sum(variance), design.sum(cross)
        steps = divide_or_zero(design.sum(residual), run_variance)
        cross_means = divide_or_zero(run_cross, run_variance)
        slope = slope - run_cross @ steps
        curvature = curvature - run_cross @ cross_means
        if (
            curvature
            <= cross_by_column @ np.linalg.pinv(information, hermitian=True) @ cross_by_column
        ):
            # Far from its peak the likelihood need not be concave in log a. Step uphill by 1.
            curvature = abs(slope)
            cross_by_column = 0 * cross_by_column
            cross_means = 0 * cross_means
        information = np.block(
            [[information, cross_by_column[:, None]], [cross_by_column, curvature]]
        )
        intercepts = Intercepts(steps, np.vstack([design.centres, cross_means]))
        return Moments(deviance, np.append(score, slope), information, variance, intercepts)


class _WithIntercepts(Poisson):
    """The rates of a negative-binomial fit, whose point has log a and then the intercepts."""

    def linear_predictor(self, point: Array) -> Array:
        design = self.design
        return design.times(point[: design.width]) + design.spread(point[design.width + 1 :])


def _with_dispersion(poisson: Solution, rows: Array) -> tuple[Solution, float]:
    """Go on from the Poisson fit, and return the negative-binomial one with its dispersion a.

    The Poisson fit has settled what is infinite or undefined. ``rows`` counts the rows of data
    in each of its entries. If they vary no more than Poisson counts, a is 0 and that fit
    stands.
    """
    if poisson.maximum is None:
        return poisson, np.nan
    family, start, moments = poisson.family, poisson.maximum.point, poisson.maximum.moments
    likelihood = _Likelihood(family, rows)
    # The method of moments gives a start for a, and the score test of its being 0.
    mean = moments.variance / rows
    squares = rows @ mean**2
    by_moments = rows @ ((likelihood.count - mean) ** 2 - likelihood.count) / squares
    z = by_moments * np.sqrt(squares / 2)
    if z < _NO_DISPERSION:
        # The Poisson deviance lacks the sum of the fitted events, which this one has.
        moments = moments._replace(deviance=moments.deviance + 2 * family.events.sum())
        return replace(poisson, maximum=poisson.maximum._replace(moments=moments)), 0.0

    def size(step: Array) -> Array:
        # Where a is next to 0 its logarithm is barely determined, and barely matters.
        of_coefficients = size_of(step[:-1], poisson.rank.covariance)
        return np.maximum(of_coefficients, abs(step[-1]) * min(z**2, 1))

    design = family.design
    intercepts = (family.linear_predictor(start) - design.times(start))[design.starts]
    maximum = maximise(
        likelihood.moments,
        np.concatenate([start, [np.log(by_moments)], intercepts]),
        np.append(poisson.rank.free, values=True),
        events=family.events.sum(),
        size=size,
        tolerance=TOLERANCE,
    )
    if not maximum.converged:
        return poisson.failed(), np.nan
    rates = _WithIntercepts(design, family.events, family.totals, family.entries)
    dispersion = float(np.exp(maximum.point[len(start)]))
    return replace(poisson, family=rates, maximum=maximum), dispersion


def _has_few_rows(rows: float, parameters: int) -> bool:
    """Tell whether the parameters take up so much of the variation that a is far too small.

    As with a variance that is not divided by its degrees of freedom, the limits should then be
    wider, by about the root of rows/(rows - parameters), and from t.
    """
    df = max(rows - parameters, 1)
    widening = np.sqrt(rows / df) * critical_value(0.05, np.array(df)) / critical_value(0.05)
    return bool(widening > TOO_NARROW)


def _marginal_rates(fit: FittedModel) -> Contrasts:
    averaged = GroupMeans(fit)
    return Contrasts(averaged.means, averaged.delta_covariance())


def _summarise(poisson: FittedModel) -> FitSummary:
    """Refit one Poisson data set as a negative binomial, and add its groups' marginal rates."""
    data = poisson.data_set.data
    rows = poisson.unweighted("rows")
    solved, dispersion = _with_dispersion(poisson.solved, rows)
    fit = replace(poisson, solved=solved)
    summary, means = fit.summarised(intercepts=fit.intercepts, is_robust=False), None
    groups = fit.data_set.length("group")
    # The marginal rates come with the fit, unless they alone would be too large.
    if data.sides is not None and len(data.sums) * groups <= DESIGN_ENTRIES.most / 4:
        means = partial(Contrasts.unknown, groups)
        if has_group_means(fit, summary):
            means = partial(_marginal_rates, fit)
    is_too_narrow = _has_few_rows(rows.sum(), solved.rank.free.sum() + fit.intercepts)
    return replace(summary, means=means, dispersion=dispersion).marked(
        no_dispersion=dispersion == 0,
        few_rows=np.isfinite(summary.comparisons.point) & is_too_narrow,
    )


def negative_binomial(data: Regression) -> RegressionEstimate:
    """Estimate log rate ratios, and the dispersion. No entry may merge rows that differ."""
    return with_group_means(data, *fit_each(data, poisson_family, _summarise))
