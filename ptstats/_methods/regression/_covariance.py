"""The variance of a fit, through which every number that it reports goes.

Anything that is estimated from a fit, whether a comparison, a covariate's ratio, RERI or a
marginal risk, is described by its `Gradient`. The fit's `Covariance` turns that into limits or
a joint test. There are two kinds: the model's own, which is here, and the sandwich.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ptstats._methods.core._arrays import Array
from ptstats._methods.core._association import quadratic_form
from ptstats._methods.core._conditions import NOWHERE, Mask


class Gradient(NamedTuple):
    """How some estimates depend on the fit. The first axis of each array is the estimates.

    An average over people also depends on who was sampled. ``direct`` is that part: what an
    event adds, and what a person or a unit of time adds, in each entry of the data.
    """

    by_coefficient: Array  # (estimates, columns), for the centred working columns
    by_intercept: Array | None = None  # (estimates, strata)
    direct_by_event: Array | None = None  # (estimates, entries)
    direct_by_total: Array | None = None

    def combined(self, matrix: Array) -> "Gradient":
        """Give the gradient of some linear combinations of the estimates."""
        others = (None if part is None else matrix @ part for part in self[1:])
        return Gradient(matrix @ self.by_coefficient, *others)

    def of(self, estimates: Array | slice) -> "Gradient":
        """Keep some of the estimates."""
        others = (None if part is None else part[estimates] for part in self[1:])
        return Gradient(self.by_coefficient[estimates], *others)

    @property
    def has_direct_part(self) -> bool:
        return self.direct_by_event is not None or self.direct_by_total is not None


class WaldTest(NamedTuple):
    """A chi-squared statistic on ``df`` degrees of freedom.

    If its covariance is itself estimated, the statistic times ``shrinkage``, over ``df``, is
    referred to F with ``denominator_df``.
    """

    statistic: float
    df: int
    denominator_df: float | None = None
    shrinkage: float = 1.0

    @classmethod
    def hotelling(cls, statistic: float, df: int, covariance_df: float) -> "WaldTest":
        """Make the test for a covariance that is estimated whole, as a sandwich is."""
        denominator = covariance_df - df + 1
        return cls(statistic, df, denominator, denominator / covariance_df)

    @property
    def f(self) -> float:
        return self.statistic * self.shrinkage / self.df


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Some estimates, their covariance, and the degrees of freedom of any t limits.

    ``source`` is what the covariance came from. With it, any function of the estimates gets
    its own limits in the same way.
    """

    point: Array
    covariance: Array
    df: Array | None = None
    source: tuple["Covariance", Gradient] | None = None
    # Masks of the estimates whose sandwich:
    is_narrow: Mask = NOWHERE  # is not corrected, though that would widen its limits by much
    is_widened: Mask = NOWHERE  # is corrected for that reason, where a survey's usually is not
    is_raised: Mask = NOWHERE  # was under the variance that the model expects, and was raised

    @classmethod
    def unknown(cls, count: int) -> "Contrasts":
        """Return ``count`` estimates that are NaN, as is their covariance."""
        return cls(np.full(count, np.nan), np.full((count, count), np.nan))

    @property
    def variances(self) -> Array:
        return np.diagonal(self.covariance)

    def known_only(self, is_known: Mask) -> "Contrasts":
        """Put NaN in the covariance of the estimates that a mask does not mark."""
        if is_known.all():
            return self
        return replace(
            self,
            covariance=np.where(np.outer(is_known, is_known), self.covariance, np.nan),
            df=None if self.df is None else np.where(is_known, self.df, np.nan),
            is_narrow=self.is_narrow & is_known,
            is_widened=self.is_widened & is_known,
            is_raised=self.is_raised & is_known,
        )

    def function(self, point: Array, derivatives: Array) -> "Contrasts":
        """Give limits to some functions of the estimates, by the delta method.

        ``point`` has their values, and ``derivatives`` is shaped (functions, estimates).
        """
        assert self.source is not None
        covariance, gradient = self.source
        return covariance.contrasts(point, gradient.combined(derivatives))

    def wald_test(self, constraints: Array, values: Array) -> WaldTest:
        """Test that the ``values`` of some linear constraints on the estimates are all 0."""
        assert self.source is not None
        covariance, gradient = self.source
        return covariance.wald_test(values, gradient.combined(constraints))


class Covariance(ABC):
    """The variance of whatever is estimated from one fit."""

    @abstractmethod
    def contrasts(self, point: Array, gradient: Gradient) -> Contrasts:
        """Give some estimates their covariance. It is NaN for any that is not finite."""

    @abstractmethod
    def wald_test(self, values: Array, gradient: Gradient) -> WaldTest:
        """Test that some estimates are all 0. Any that repeat the others add no df."""


@dataclass(frozen=True, eq=False)
class ModelCovariance(Covariance):
    """A covariance ``matrix`` of the coefficients that is taken as it stands.

    It has ``df`` if it was scaled by a dispersion that is itself estimated.
    """

    matrix: Array
    df: float | None = None

    def _of(self, gradient: Gradient) -> Array:
        return np.asarray(gradient.by_coefficient @ self.matrix @ gradient.by_coefficient.T)

    def contrasts(self, point: Array, gradient: Gradient) -> Contrasts:
        df = None if self.df is None else np.full(len(point), self.df)
        contrasts = Contrasts(point, self._of(gradient), df, (self, gradient))
        return contrasts.known_only(np.isfinite(point))

    def wald_test(self, values: Array, gradient: Gradient) -> WaldTest:
        covariance = self._of(gradient)
        if not np.isfinite(covariance).all():
            return WaldTest(np.nan, len(values))
        statistic, rank = quadratic_form(values, covariance)
        return WaldTest(statistic, rank, self.df)
