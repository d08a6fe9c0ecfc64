"""The coefficients of one fitted data set, from which any contrast or joint test can be had.

Callers write a contrast in the *given* columns: the covariates, the exposure, and any products.
The fit used *working* columns. These are the same, except that a nearly collinear column is
replaced by its residual on the earlier ones, and a proportional-odds fit has its cuts in front.
"""

from dataclasses import dataclass

import numpy as np

from ptstats._methods.core._arrays import Array
from ptstats._methods.regression._collinearity import is_determined
from ptstats._methods.regression._covariance import Contrasts, Covariance, Gradient, WaldTest
from ptstats._methods.regression._solve import SolvedModel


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

    @classmethod
    def of(cls, solved: SolvedModel, columns: int, covariance: Covariance) -> "Coefficients":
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
        return self.with_limits(self.values(matrix, signs), matrix)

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
        point = self._values(matrix, collinear, np.sign(matrix @ self.signs) * is_single)
        return self.with_limits(point, matrix)

    def wald_test(self, constraints: Array) -> WaldTest:
        """Test that some independent contrasts are all 0, leaving out what is collinear."""
        basis = _testable_basis(constraints @ self.transform, self.collinear)
        # A Wald statistic means nothing if one of its contrasts is infinite.
        if not len(basis) or not is_determined(basis, self.separated).all():
            return WaldTest(np.nan, len(basis))
        test = self.covariance.wald_test(basis @ self.point, Gradient(basis))
        return test if test.df == len(basis) else WaldTest(np.nan, len(basis))
