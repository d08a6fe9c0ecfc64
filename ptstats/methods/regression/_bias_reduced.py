"""The bias-reduced sandwich, CR2, with Satterthwaite's degrees of freedom.

A unit's residuals are too small, because the fit has leaned towards them. Bell and McCaffrey
(2002) undo that with (1 - L)^(-1/2), where L is the unit's *leverage*: its share of the
information. Pustejovsky and Tipton (2018) let L have eigenvalues of 1, and test jointly.

All is in coordinates z in which the whole information is the identity. Since the columns are
centred within strata, z is the whitened columns followed by one number for the piece's own
intercept. So a unit's leverage involves only the strata that it touches.

A *unit* is a cluster or, without clusters, a person or a row. A *run* is one stratum of the
fit. A *figure* is anything estimated from the fit, such as a coefficient or a marginal risk. A
*piece* is one term of the log likelihood, which depends on one linear predictor. Its
*influence* on a figure is the change in that figure for a residual of 1.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ptstats.methods.core._arrays import Array
from ptstats.methods.core._sums import stable_order

_WHOLE_LEVERAGE = 1 - 1e-9  # past this, an eigenvalue is 1
_BATCH = 2**21  # numbers at a time
_MOST_DENSE = 2**22  # numbers in B and B'B, past which B is kept as a sparse matrix


def _rounded_up(sizes: Array) -> Array:
    """Round up to three binary digits, so that units of like size can share an array."""
    step = 2 ** np.maximum(np.frexp(sizes)[1] - 3, 0)
    return -(-sizes // step) * step


def _first_in_run(unit: Array, run: Array) -> Array:
    """Mark each unit's first piece in each run.

    The pieces are in order of unit and then of run, but for those whose run is -1.
    """
    # This key rises with each new pair of unit and run. Its running maximum passes over the
    # pieces that have no run.
    latest = np.maximum.accumulate(unit * (run.max(initial=0) + 2.0) + run + 1)
    return (np.diff(latest, prepend=-1) > 0) & (run >= 0)


def correction_cost(unit: Array, run: Array, width: int) -> tuple[float, float]:
    """Return about how many multiplications the correction takes, and its largest array's size.

    ``unit`` and ``run`` are shaped (pieces,), and ``width`` counts the columns. ``run`` is in
    order, but for -1 wherever a piece's intercept plays no part.
    """
    order = stable_order(unit, int(unit.max(initial=0)) + 1)
    pieces = np.bincount(unit).astype(float)
    dimensions = width + np.bincount(unit[order], _first_in_run(unit[order], run[order]))
    smaller = np.minimum(pieces, dimensions)
    work = pieces * dimensions * smaller + 10 * smaller**3  # a product, and its eigenvalues
    return float(work.sum()), float((pieces * dimensions).max(initial=0))


def _correction_over_leverage(leverage: Array, vectors: Array) -> tuple[Array, int]:
    """Multiply vectors by ((1 - L)^(-1/2) - 1)/L, and count the eigenvalues of L that are 1.

    ``leverage`` holds each unit's L, shaped (units, k, k). ``vectors`` and the product are
    shaped (units, k, figures). The division by L lets the caller work with either Z'Z or Z Z'.
    """
    # Units of one piece may number millions, and need no decomposition.
    if leverage.shape[-1] == 1:
        values, basis = leverage[..., 0], np.ones(leverage.shape)
    else:
        values, basis = np.linalg.eigh(leverage)
    is_whole = values > _WHOLE_LEVERAGE
    root = np.sqrt(np.where(is_whole, 1, 1 - values))
    # Written without the subtraction, which would cancel. Where L is 1 the power counts as 0.
    factors = np.where(is_whole, -1, 1 / (root * (1 + root)))
    return basis @ (factors[..., None] * (basis.swapaxes(1, 2) @ vectors)), int(is_whole.sum())


class BiasReduced:
    """The corrected influences on some figures, and their degrees of freedom.

    ``whitened`` is shaped (pieces, columns) and ``influence`` (pieces, figures). Each piece has
    its ``information``, its ``unit``, its ``run``, and its coordinate for that run's
    ``intercept``, which is 0 if the run is -1. ``copies`` counts the identical units that each
    unit stands for.
    """

    def __init__(
        self,
        whitened: Array,
        intercept: Array,
        information: Array,
        influence: Array,
        *,
        unit: Array,
        run: Array,
        copies: Array,
    ) -> None:
        self._order = order = stable_order(unit, len(copies))
        unit, self._run = unit[order], run[order]
        self._whitened, self._intercept = whitened[order], intercept[order]
        self._information = information[order] / copies[unit]  # that of one copy
        self._starts = np.flatnonzero(np.diff(unit, prepend=-1))
        self._sizes = np.diff(self._starts, append=len(unit))
        self._copies = copies[unit[self._starts]]
        self._is_first = _first_in_run(unit, self._run)
        self._influence = influence[order]
        # The parameters that rest on one unit alone, each of which is an eigenvalue of 1.
        self.inside_one_unit = sum(self._correct(*batch) for batch in self._batches())

    @property
    def influence(self) -> Array:
        """The corrected influences, shaped (figures, pieces) and in the order given."""
        restored = np.empty(self._influence.shape)
        restored[self._order] = self._influence
        return restored.T

    def _batches(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the pieces of some units, a mask of the real ones, and their coordinates z.

        The first two are shaped (units, pieces) and the last (units, pieces, coordinates).
        Units are padded to a common size.
        """
        width, seen = self._whitened.shape[1], np.cumsum(self._is_first)
        before = (seen - self._is_first)[self._starts]
        # Each unit numbers the runs that it touches from 0.
        local_run = np.maximum(seen - 1 - np.repeat(before, self._sizes), 0)
        touched = np.maximum(np.add.reduceat(self._is_first.astype(np.intp), self._starts), 1)
        lengths, runs = _rounded_up(self._sizes), _rounded_up(touched)
        # One integer for each padded shape, so that units can be grouped by it.
        shapes = lengths * (runs.max() + 1) + runs
        for shape in np.unique(shapes):
            alike = np.flatnonzero(shapes == shape)
            length, dimensions = lengths[alike[0]], width + runs[alike[0]]
            step = _BATCH // (length * dimensions) + 1
            for units in np.split(alike, range(step, len(alike), step)):
                is_real = np.arange(length) < self._sizes[units, None]
                # Padding repeats a unit's first piece, and `_correct` gives it no information.
                pieces = self._starts[units, None] + np.arange(length) * is_real
                z = np.zeros((*pieces.shape, dimensions))
                z[..., :width] = self._whitened[pieces]
                place, value = width + local_run[pieces], self._intercept[pieces]
                np.put_along_axis(z, place[..., None], value[..., None], -1)
                yield pieces, is_real, z

    def _correct(self, pieces: Array, is_real: Array, z: Array) -> int:
        """Correct the influences of one batch in place, and count its eigenvalues of 1."""
        # With Z for z times the root of the information, a unit's leverage is Z'Z.
        root = np.sqrt(self._information[pieces] * is_real)[..., None]
        scaled, target = z * root, self._influence[pieces] * root
        transposed = scaled.swapaxes(1, 2)
        if z.shape[1] <= z.shape[2]:  # Z Z' has the same eigenvalues, and is then smaller
            shift, whole = _correction_over_leverage(scaled @ transposed, target)
            shift = transposed @ shift
        else:
            shift, whole = _correction_over_leverage(transposed @ scaled, transposed @ target)
        self._influence[pieces[is_real]] += (z @ shift)[is_real]
        return whole

    # ---- Degrees of freedom. For contrasts s and t, with a for the corrected contrast in each
    # unit, P(s, t) is diag(a(s)' L a(t)) - B(s) B(t)', where B has each unit's L a as a row.
    # P has a row and a column for every unit, so only its traces are ever worked out.

    def _b_matrix(self, weighted: Array) -> Any:
        """Return B for one contrast, shaped (units, columns + runs), and sparse if it is large.

        ``weighted`` is each piece's corrected influence times its information.
        """
        columns = np.add.reduceat(self._whitened * weighted[:, None], self._starts)
        firsts = np.flatnonzero(self._is_first)
        if not len(firsts):
            return columns
        values = np.add.reduceat(self._intercept * weighted, firsts)
        units, runs = np.searchsorted(self._starts, firsts, "right") - 1, self._run[firsts]
        shape = len(columns), int(runs.max()) + 1
        if shape[1] <= columns.shape[1] or sum(shape) * shape[1] <= _MOST_DENSE:
            intercepts = np.zeros(shape)
            intercepts[units, runs] = values
            return np.hstack([columns, intercepts])
        from scipy import sparse  # slow to import

        intercepts = sparse.csr_array((values, (units, runs)), shape)
        return sparse.hstack([sparse.csr_array(columns), intercepts], format="csr")

    def _parts_of_p(self, influence: Array) -> tuple[Array, Array, list[Any]]:
        """Return the diagonals of both terms of P, each shaped (s, t, units), and each B.

        ``influence`` is shaped (contrasts, pieces), with the pieces in order of unit.
        """
        weighted = influence * self._information
        first = [np.add.reduceat(each * influence, self._starts, 1) for each in weighted]
        b_matrices = [self._b_matrix(each) for each in weighted]
        return (
            np.array(first),
            np.array([[(s * t).sum(1) for t in b_matrices] for s in b_matrices]),
            b_matrices,
        )

    def expected_variance(self, contrast: Array) -> float:
        """Give the mean of the corrected variance of one contrast, if the model is true."""
        first, second, _ = self._parts_of_p((self._influence @ contrast)[None])
        return float((first - second)[0, 0] @ self._copies)

    def degrees_of_freedom(self, contrasts: Array) -> float:
        """Return the degrees of freedom of the estimated covariance of independent contrasts.

        ``contrasts`` is shaped (contrasts, figures). For one, this is Satterthwaite's
        trace(P)^2 / trace(P P). For several, it is that of the Wishart distribution with the
        same total variance, as in Pustejovsky and Tipton's approximation by Hotelling's
        T-squared.
        """
        influence, copies, count = contrasts @ self._influence.T, self._copies, len(contrasts)
        first, second, b_matrices = self._parts_of_p(influence)
        values, vectors = np.linalg.eigh((first - second) @ copies)
        # Some contrast rests wholly on single units, so its variance cannot be estimated.
        if not values.min() > 1e-9 * np.trace(first @ copies):
            return np.nan
        # The contrasts are transformed so that the mean of their estimated covariance is the
        # identity. For one contrast that is only a scale, which can be put right at the end.
        scale = values[0] ** 2 if count == 1 else 1.0
        if count > 1:
            first, second, b_matrices = self._parts_of_p(
                (vectors / np.sqrt(values)).T @ influence
            )
        # The sum over s and t of trace(P(s, s) P(t, t)) + trace(P(s, t) P(s, t)).
        by_unit = np.trace(first) * (np.trace(first) - 2 * np.trace(second))
        total = (by_unit + (first * (first - 2 * second)).sum((0, 1))) @ copies
        for left in b_matrices:
            for right in b_matrices:
                cross = (left.T * copies) @ right
                total += (cross * (cross + cross.T)).sum()
        return float(count * (count + 1) * scale / total)
