"""Finding the columns of a design matrix that the others determine.

Squaring the columns, as Newton's method does, halves their digits. So a column that only
looks collinear, as the cube of a calendar year does, is replaced by what it adds to the
earlier ones. The results are the *working* columns. Everything is measured within *runs*, the
entries of one stratum, since each stratum has its own intercept.
"""

from typing import NamedTuple

import numpy as np

from ptstats._methods.core._arrays import Array, divide_or_zero
from ptstats._methods.regression._design import Design

# A column looks collinear if the earlier ones leave under this share of its variance.
NEARLY_COLLINEAR = 1e-8
# What it adds to them is nothing under the first of these multiples of its rounding error, and
# is real past the second. Between them, double precision cannot tell.
_ONLY_ROUNDING, _BEYOND_ROUNDING = 4, 100


class Rank(NamedTuple):
    """Which columns can be fitted, within the strata.

    ``null`` has a row for each allowed column that cannot, in their order. It is a direction
    of the coefficients that changes no fitted value: 1 for that column, less its regression on
    the earlier ones.
    """

    free: Array  # a mask of the columns
    null: Array  # (lost columns, columns)
    covariance: Array  # (columns, columns), of the columns within strata


def rank_of(covariance: Array, allowed: Array) -> Rank:
    """Keep each allowed column that the earlier ones do not determine.

    ``covariance`` is that of the columns within strata, and ``allowed`` is a mask of them.
    """
    scale = divide_or_zero(1, np.sqrt(np.diagonal(covariance)))
    correlation = covariance * np.outer(scale, scale)
    free, factor = np.zeros(len(allowed), bool), np.zeros(covariance.shape)
    for column in np.flatnonzero(allowed):  # Cholesky's method, passing over a pivot of 0
        rest = correlation[column, column:] - factor[:column, column] @ factor[:column, column:]
        if rest[0] > NEARLY_COLLINEAR:
            free[column], factor[column, column:] = True, rest / np.sqrt(rest[0])
    lost = allowed & ~free
    null = np.eye(len(allowed))[lost]
    if lost.any():
        weights = np.linalg.solve(factor[free][:, free], factor[free][:, lost]).T
        weights[np.abs(weights) < 1e-9] = 0  # all that rounding leaves of a weight of 0
        null[:, free] = -weights * scale[free] * divide_or_zero(1, scale[lost])[:, None]
    return Rank(free, null, covariance)


class WorkingDesign(NamedTuple):
    """A design whose columns can be told apart, and how it relates to the one given."""

    design: Design
    rank: Rank
    transform: Array  # the given columns' coefficients are this times the working ones
    uncertain: Array  # marks the lost columns that may not be exactly collinear


def _residual(
    design: Design, rank: Rank, direction: Array, noise: float
) -> tuple[Array, Array]:
    """Return a column's residual on the earlier ones, by entry, and a more exact direction.

    ``direction`` is the column's row of ``rank.null``, and ``noise`` is the size of residual
    that rounding alone could leave.
    """

    def within_runs(coefficients: Array) -> Array:
        values = design.times(coefficients)
        return values - design.spread(design.sum(values) / design.lengths)

    residual = within_runs(direction)
    if residual.std() > _ONLY_ROUNDING * noise:
        # The direction came from the squared columns. One more regression restores its digits.
        earlier = rank.free & (np.arange(len(direction)) < np.flatnonzero(direction)[-1])
        products = design.sums(residual).sum(1)[earlier] / len(residual)
        direction = direction.copy()
        direction[earlier] -= np.linalg.solve(rank.covariance[earlier][:, earlier], products)
        residual = within_runs(direction)
    return residual, direction


def working_design(design: Design, allowed: Array) -> WorkingDesign:
    """Replace each column that only looks collinear, and find those that truly are."""
    transform, rounding = np.eye(design.width), np.finfo(float).eps * (1 + design.offsets)
    replaced, judged, uncertain = np.zeros((3, design.width), bool)
    while True:
        rank = rank_of(design.covariance(), allowed)
        for column, direction in zip(
            np.flatnonzero(allowed & ~rank.free), rank.null, strict=True
        ):
            if judged[column] or not rank.covariance[column, column]:
                continue
            judged[column] = True
            # Each column was rounded at its size before centring, so a large mean leaves a
            # large error.
            noise = (np.abs(transform @ direction) * rounding).sum()
            residual, refined = _residual(design, rank, direction, noise)
            if (size := residual.std()) > _BEYOND_ROUNDING * noise:
                design, replaced[column] = design.with_column(column, residual / size), True
                transform[:, column] = transform @ refined / size
                break  # the later columns must be judged against the new one
            # Each power of a year keeps fewer digits than the last, until none are left.
            uncertain[column] = size > _ONLY_ROUNDING * noise or bool(direction[replaced].any())
        else:
            return WorkingDesign(design, rank, transform, uncertain)


def is_determined(contrasts: Array, null: Array) -> Array:
    """Mark the contrasts, shaped (contrasts, columns), that no null direction changes."""
    if not len(null):
        return np.ones(len(contrasts), bool)
    sizes = np.outer(np.linalg.norm(contrasts, axis=1), np.linalg.norm(null, axis=1))
    return np.asarray((np.abs(contrasts @ null.T) <= 1e-7 * sizes).all(1))
