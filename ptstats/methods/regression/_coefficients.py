"""The coefficients of one fitted data set, from which any contrast or joint test can be had.

Callers write a contrast in the *given* columns: the covariates, the exposure, and any products.
The fit used *working* columns. These are the same, except that a nearly collinear column is
replaced by its residual on the earlier ones, and a proportional-odds fit has its cuts in front.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ptstats.methods.core._arrays import Array
from ptstats.methods.core._association import quadratic_form
from ptstats.methods.core._conditions import Mask
from ptstats.methods.core._estimate import DegreesOfFreedom
from ptstats.methods.likelihood._robust import has_variance
from ptstats.methods.regression._collinearity import is_determined
from ptstats.methods.regression._sandwich import Covariance
from ptstats.methods.regression._solve import SolvedModel


def _df_of_combination(df: DegreesOfFreedom, basis: Array, constraints: Array) -> float:
    """Return the degrees of freedom for ``constraints`` on the contrasts in ``basis``.

    It is a function of the module, and no closure, so that results can be pickled.
    """
    return df(constraints @ basis)


class Contrasts(NamedTuple):
    """Some estimates, their covariance, and the degrees of freedom of any t or F.

    ``point`` and ``df`` are shaped (contrasts,), and ``df`` is None for normal limits.
    ``joint_df`` takes constraints shaped (constraints, contrasts), and returns the degrees of
    freedom of their covariance.
    """

    point: Array
    covariance: Array
    df: Array | None = None
    joint_df: DegreesOfFreedom | None = None

    @classmethod
    def of(
        cls, point: Array, gradient: Array, covariance: Covariance, model: Array
    ) -> "Contrasts":
        """Carry the ``covariance`` of some estimates to functions of them: the delta method.

        ``point`` has the functions' values, and ``gradient`` is shaped (functions, estimates).
        ``model`` is the covariance that the likelihood itself implies. A sandwich variance that
        is only rounding error beside it becomes NaN.
        """
        matrix, is_known = gradient @ covariance.matrix @ gradient.T, np.isfinite(point)
        is_comparison = gradient.any(1)  # and not a curve's reference, set against itself
        if covariance.matrix is not model:
            usual = (gradient @ model * gradient).sum(1)
            is_known &= has_variance(np.diagonal(matrix), usual) | ~is_comparison
        df = joint_df = None
        if covariance.df is not None:
            joint_df = partial(_df_of_combination, covariance.df, gradient)
        if covariance.df is not None and covariance.uses_t:
            df = np.full(len(point), np.nan)
            has_df = is_known & is_comparison
            df[has_df] = [covariance.df(row[None]) for row in gradient[has_df]]
        return cls(point, matrix, df, joint_df).known_only(is_known)

    @property
    def variances(self) -> Array:
        return np.diagonal(self.covariance)

    def known_only(self, is_known: Mask) -> "Contrasts":
        """Put NaN in the covariance of the estimates that a mask does not mark."""
        if is_known.all():
            return self
        covariance = np.where(np.outer(is_known, is_known), self.covariance, np.nan)
        df = None if self.df is None else np.where(is_known, self.df, np.nan)
        return self._replace(covariance=covariance, df=df)


class WaldTest(NamedTuple):
    """A chi-squared statistic, and the degrees of freedom of its covariance if that has any."""

    statistic: float
    df: int
    covariance_df: float | None = None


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
    """The coefficients of one fit, without its data.

    ``point`` and the covariances are of the working columns. ``covariance`` is the one to
    report, which may be a sandwich. An entry of the data is *decided* if an infinite
    coefficient fits it exactly, so that it says nothing of the other coefficients.
    """

    point: Array
    covariance: Covariance
    model_covariance: Array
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

    @classmethod
    def of(cls, solved: SolvedModel, columns: int, robust: Covariance | None) -> "Coefficients":
        """Keep what is needed of a fit, whose last ``columns`` are the given ones.

        ``robust`` is the working coefficients' sandwich, or None to report the model's
        covariance.
        """
        width, maximum = len(solved.transform), solved.maximum
        given, has_information = slice(width - columns, None), len(solved.whole.events) > 0
        model = (
            np.zeros((width, width)) if maximum is None else maximum.covariance[:width, :width]
        )
        deviance = 0.0 if solved.converged else np.nan  # if every entry is fitted exactly
        return cls(
            np.zeros(width) if maximum is None else maximum.point[:width],
            robust or Covariance(model),
            model,
            solved.transform[given],
            solved.whole_rank.null,
            solved.rank.null[:0] if solved.rank is solved.whole_rank else solved.rank.null,
            ~solved.whole_rank.free[given] & has_information,
            solved.uncertain[given],
            solved.separating_signs(solved.transform[given]),
            deviance if maximum is None else float(maximum.moments.deviance),
            int(solved.whole_rank.free.sum()),
        )

    def _contrasts(self, matrix: Array, collinear: Array, signs: Array | None) -> Contrasts:
        """Estimate contrasts of the given columns, taking ``collinear`` as undetermined."""
        working = matrix @ self.transform
        is_finite = is_determined(working, collinear) & is_determined(working, self.separated)
        point = np.where(is_finite, working @ self.point, np.nan)
        if signs is not None and signs.any():
            point = np.select([signs > 0, signs < 0], [np.inf, -np.inf], point)
        return Contrasts.of(point, working, self.covariance, self.model_covariance)

    def contrasts(self, matrix: Array, signs: Array | None = None) -> Contrasts:
        """Estimate some contrasts, shaped (contrasts, columns).

        One that the data do not determine is NaN, unless ``signs`` say that it is infinite.
        """
        return self._contrasts(matrix, self.collinear, signs)

    def of_covariates(self, matrix: Array, covariates: int) -> Contrasts:
        """Estimate contrasts among the first columns, of which there are ``covariates``.

        As in any regression, a covariate that earlier ones determine is held at 0, and the
        earlier ones keep their estimates. But a covariate that is collinear with the exposure
        is NaN, since its coefficient would include the exposure's effect.
        """
        collinear, start = self.collinear.copy(), len(self.point) - len(self.dropped)
        for direction in collinear:
            # A direction's last column is the one that was dropped. Without the rest of the
            # direction, only that column is undetermined.
            if (lost := np.flatnonzero(direction)[-1]) < start + covariates:
                direction[:lost] = 0
        # A contrast of several infinite coefficients need not be infinite itself.
        is_single = np.count_nonzero(matrix[:, self.signs != 0], axis=1) == 1
        return self._contrasts(matrix, collinear, np.sign(matrix @ self.signs) * is_single)

    def wald_test(self, constraints: Array) -> WaldTest:
        """Test that some independent contrasts are all 0, leaving out what is collinear."""
        basis = _testable_basis(constraints @ self.transform, self.collinear)
        # A Wald statistic means nothing if one of its contrasts is infinite.
        if not len(basis) or not is_determined(basis, self.separated).all():
            return WaldTest(np.nan, len(basis))
        df = self.covariance.df and self.covariance.df(basis)
        statistic, rank = quadratic_form(
            basis @ self.point, basis @ self.covariance.matrix @ basis.T
        )
        return WaldTest(statistic if rank == len(basis) else np.nan, len(basis), df)
