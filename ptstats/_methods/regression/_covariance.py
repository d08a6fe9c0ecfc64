"""A fit's coefficients and their variance, through which every number that it reports goes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ptstats._methods.core._arrays import Array, Interval
from ptstats._methods.core._association import quadratic_form
from ptstats._methods.core._estimate import NOWHERE, Mask, Tails
from ptstats._methods.regression._collinearity import is_determined
from ptstats._methods.regression._solve import Solution

# ---- The variance of a fit, through which every number that it reports goes
#
# Anything that is estimated from a fit, whether a comparison, a covariate's ratio, RERI or a
# marginal risk, is described by its `Gradient`. The fit's `Covariance` turns that into limits
# or a joint test. There are two kinds: the model's own, which is here, and the sandwich.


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


class Profiled(NamedTuple):
    """Limits and tests of some estimates from a profile likelihood, in place of Wald's."""

    limits: Callable[[float], Interval]  # takes alpha
    test: Callable[[float], Tails]  # takes the null value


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
    profiled: Profiled | None = None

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


# ---- The coefficients of one fitted data set, from which any contrast or joint test can be had
#
# Callers write a contrast in the *given* columns: the covariates, the exposure, and any
# products. The fit used *working* columns. These are the same, except that a nearly collinear
# column is replaced by its residual on the earlier ones, and a proportional-odds fit has its
# cuts in front.


def _testable_basis(matrix: Array, null: Array) -> Array:
    """Return an orthonormal basis of the combinations of ``matrix``'s rows that can be tested.

    Those are the ones at right angles to every row of ``null``, the directions in which the
    data do not determine the coefficients. All three arrays are shaped (rows, working columns).
    """
    basis = np.linalg.qr(matrix.T)[0].T
    if not len(null):
        return basis
    directions = null / np.linalg.norm(null, axis=1, keepdims=True)
    vectors, sizes, _ = np.linalg.svd(basis @ directions.T)
    return vectors[:, np.count_nonzero(sizes > 1e-7) :].T @ basis


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The coefficients of one fit.

    ``point`` and ``covariance`` are of the working columns. An entry of the data is *decided*
    if an infinite coefficient fits it exactly, so that it says nothing of the other
    coefficients.
    """

    point: Array
    covariance: Covariance
    transform: Array  # (given columns, working columns)
    collinear: Array  # directions that the design matrix leaves undetermined, as rows
    separated: Array  # and further ones, which only decided entries would have determined
    # Over the given columns:
    dropped: Array  # the strata and earlier columns determine it
    uncertain: Array  # or seem to, as nearly as double precision can tell
    signs: Array  # 1 or -1 if it went to infinity, to separate the outcome, and otherwise 0
    # For a likelihood ratio:
    deviance: float
    rank: int
    # Takes contrasts of the working columns and their estimates, if the method profiles them.
    profile: Callable[[Array, Contrasts], Profiled] | None = None

    @classmethod
    def of(cls, solved: Solution, columns: int, covariance: Covariance) -> "Coefficients":
        """Keep what is needed of a fit, whose last ``columns`` are the given ones."""
        width, maximum = len(solved.transform), solved.maximum
        given, has_information = slice(width - columns, None), len(solved.whole.events) > 0
        deviance = 0.0 if solved.converged else np.nan  # if every entry is fitted exactly
        return cls(
            np.zeros(width) if maximum is None else maximum.point[:width],
            covariance,
            solved.transform[given],
            solved.whole_rank.null,
            solved.rank.null[:0] if solved.rank is solved.whole_rank else solved.rank.null,
            ~solved.whole_rank.free[given] & has_information,
            solved.uncertain[given],
            solved.separating_signs(solved.transform[given]),
            deviance if maximum is None else float(maximum.moments.deviance),
            int(solved.whole_rank.free.sum()),
        )

    def _values(self, matrix: Array, collinear: Array, signs: Array | None) -> Array:
        """Estimate contrasts of the given columns, taking ``collinear`` as undetermined."""
        working = matrix @ self.transform
        is_finite = is_determined(working, collinear) & is_determined(working, self.separated)
        point = np.where(is_finite, working @ self.point, np.nan)
        if signs is not None and signs.any():
            point = np.select([signs > 0, signs < 0], [np.inf, -np.inf], point)
        return point

    def values(self, matrix: Array, signs: Array | None = None) -> Array:
        """Estimate some contrasts, shaped (contrasts, columns), without their variances.

        One that the data do not determine is NaN, unless ``signs`` say that it is infinite.
        """
        return self._values(matrix, self.collinear, signs)

    def with_limits(self, point: Array, matrix: Array) -> Contrasts:
        """Give a covariance to estimates that have these derivatives in the given columns."""
        return self.covariance.contrasts(point, Gradient(matrix @ self.transform))

    def contrasts(self, matrix: Array, signs: Array | None = None) -> Contrasts:
        """Estimate some contrasts as `values` does, with their covariance."""
        return self._linear(self.values(matrix, signs), matrix)

    def _linear(self, point: Array, matrix: Array) -> Contrasts:
        """Give limits to contrasts, which unlike other functions can be profiled."""
        found = self.with_limits(point, matrix)
        if self.profile is None:
            return found
        return replace(found, profiled=self.profile(matrix @ self.transform, found))

    def of_covariates(self, matrix: Array, terms: Sequence[str]) -> Contrasts:
        """Estimate contrasts among the covariates' columns. ``terms`` has each one's term.

        As in any regression, a term that earlier ones determine is left out, and they keep
        their estimates. Any other collinearity gives NaN. A covariate that is collinear with
        the exposure would take on its effect. And if only some levels of a factor were dropped,
        those tied to them would be compared with a dropped level, and not with the reference.
        """
        collinear, start = self.collinear.copy(), len(self.point) - len(self.dropped)
        kept_terms = set(compress(terms, ~self.dropped))
        for direction in collinear:
            # A direction's last column is the one that was dropped. Without the rest of the
            # direction, only that column is undetermined.
            lost = np.flatnonzero(direction)[-1]
            if lost < start + len(terms) and (
                lost < start or terms[lost - start] not in kept_terms
            ):
                direction[:lost] = 0
        # A contrast of several infinite coefficients need not be infinite itself.
        is_infinite = np.count_nonzero(matrix[:, self.signs != 0], axis=1) == 1
        is_infinite &= is_determined(matrix @ self.transform, collinear)
        point = self._values(matrix, collinear, np.sign(matrix @ self.signs) * is_infinite)
        return self._linear(point, matrix)

    def wald_test(self, constraints: Array) -> WaldTest:
        """Test that some independent contrasts are all 0, leaving out what is collinear."""
        basis = _testable_basis(constraints @ self.transform, self.collinear)
        # A Wald statistic means nothing if one of its contrasts is infinite.
        if not len(basis) or not is_determined(basis, self.separated).all():
            return WaldTest(np.nan, len(basis))
        test = self.covariance.wald_test(basis @ self.point, Gradient(basis))
        return test if test.df == len(basis) else WaldTest(np.nan, len(basis))
