"""The one sandwich variance of every regression, and the measure of how far it falls short.

It is given for any *figures* that depend on the fit: the coefficients, or the groups' marginal
risks. It is the plain sandwich, a survey's, or the bias-reduced one of `_bias_reduced`.

An *entry* is a row of the design matrix, with the sums of the data that share it, and a *run*
is the entries of one stratum. A *piece* is one term of the log likelihood; an entry has one,
or up to three under proportional odds. A piece's score is its residual times its *influence*
on the figure. The scores are added within each independent *unit*, a cluster or else a person
or row, and the sandwich is the sum of their outer products.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ptstats._limits import CLUSTER_SCORES, CORRECTION_ARRAY, CORRECTION_STEPS
from ptstats.methods.core._arrays import Array, critical_value, divide_or_zero
from ptstats.methods.core._conditions import NOWHERE, Mask
from ptstats.methods.core._estimate import DegreesOfFreedom
from ptstats.methods.regression._bias_reduced import BiasReduced, correction_cost
from ptstats.methods.regression._data import DataSet
from ptstats.methods.regression._families import Pieces
from ptstats.methods.regression._solve import SolvedModel
from ptstats.methods.regression._units import Scores, Units, survey_df

TOO_NARROW = 1.10  # a sandwich is doubted if the corrected 95% interval is this much wider
# The correction is not worked out if a generous guess at that is under this. The guess is no
# strict bound, so there is a margin, which lost no doubt in simulations of random designs.
_AMPLE = 1.04
_NORMAL_DF = 1e9  # on which t is the normal; older versions of SciPy refuse infinity
_LOST = 0.01  # of a variance; past this, too much of it rests on one unit to be estimated


class Figures(NamedTuple):
    """How some figures depend on the fit. The first axis of each array is the figures."""

    by_coefficient: Array  # the gradient in the coefficients of the centred working columns
    by_intercept: Array | None = None  # and in each run's intercept
    direct: Array | None = None  # what a person in each entry adds, other than through the fit

    def contrasts(self, matrix: Array) -> "Figures":
        """Give some linear combinations of the figures."""
        others = (None if part is None else matrix @ part for part in self[1:])
        return Figures(matrix @ self.by_coefficient, *others)


class Covariance(NamedTuple):
    """The covariance of some figures, and the distribution that their tests are referred to.

    Without ``df`` it is the normal. With ``df`` but not ``uses_t``, single figures are still
    referred to the normal, and only joint tests to F.
    """

    matrix: Array
    df: DegreesOfFreedom | None = None
    uses_t: bool = False


class Shortfall(NamedTuple):
    """Masks of the contrasts whose sandwich cannot be trusted."""

    too_narrow: Mask = NOWHERE
    unchecked: Mask = NOWHERE
    lost: Mask = NOWHERE  # their variance rests on one unit, which leaves no residual


def _constant_df(df: float, contrasts: Array) -> float:
    """Return ``df`` whatever the contrasts. Unlike a lambda, this can be pickled."""
    return df


def _correction_size(data_set: DataSet, units: Units) -> tuple[float, float]:
    """Return the steps that the bias-reduced sandwich would take, and its largest array."""
    stratum = data_set.places("stratum")
    spanning = np.where(units.are_several("stratum")[stratum], stratum, -1)
    return correction_cost(units.of_entries[0], spanning, data_set.data.columns.width)


def checked_units(data_set: DataSet) -> Units:
    """Find a data set's units, and refuse a sandwich that is too large before it is fitted."""
    units = Units(data_set)
    if units.clusters is not None:
        CLUSTER_SCORES.check(data_set.data.columns.width * units.count)
    if data_set.data.small_sample:
        steps, largest = _correction_size(data_set, units)
        CORRECTION_STEPS.check(steps)
        CORRECTION_ARRAY.check(largest)
    return units


class Sandwich:
    """The robust variances of one fit, which must have a maximum."""

    def __init__(self, data_set: DataSet, units: Units, solved: SolvedModel) -> None:
        assert solved.maximum is not None
        self._data_set, self.units, self._free = data_set, units, solved.rank.free
        self._family = solved.family
        self._maximum = solved.maximum
        design = solved.family.design
        self._inverse = solved.maximum.covariance[: design.width, : design.width]
        # A stratum inside one unit has residuals that add to 0, so its intercept plays no part.
        self.is_spanning = units.are_several("stratum")[design.strata]
        # The variance of each other intercept, and a last 0 for the pieces that have none.
        information = design.sum(solved.maximum.moments.variance)
        self._intercept_variance = np.append(divide_or_zero(self.is_spanning, information), 0)

    # ---- Influences, and the sandwich that they give

    def _pieces(self) -> Iterator[Pieces]:
        return self._family.pieces(self._maximum)

    def _influence(self, figures: Figures, pieces: Pieces) -> Array:
        """Give the change in each figure for a residual of 1, shaped (figures, pieces)."""
        influence = (figures.by_coefficient @ self._inverse) @ pieces.columns
        if figures.by_intercept is not None:
            variance = self._intercept_variance[pieces.runs]
            influence += figures.by_intercept[:, pieces.runs] * variance
        return influence

    def _scores(self, figures: Figures, corrected: Array | None) -> Iterator[Scores]:
        """Yield the entries' scores, some entries at a time.

        ``corrected`` has bias-reduced influences shaped (figures, pieces), or is None for the
        plain ones.
        """
        start = 0
        for pieces in self._pieces():
            entries, stop = pieces.entries, start + len(pieces.entries)
            influence = (
                self._influence(figures, pieces)
                if corrected is None
                else corrected[:, start:stop]
            )
            by_event, by_total = influence * pieces.by_event, influence * pieces.by_total
            # Several pieces of one entry belong to the same people, so they make one score.
            if len(firsts := np.flatnonzero(np.diff(entries, prepend=-1))) < len(entries):
                by_event = np.add.reduceat(by_event, firsts, 1)
                by_total = np.add.reduceat(by_total, firsts, 1)
            yield Scores(entries[firsts], by_event, by_total)
            start = stop

    def _outer_products(self, figures: Figures, corrected: Array | None = None) -> Array:
        """Sum u u' over the units, shaped (figures, figures), before any factor such as G/(G -
        1).
        """
        scores: Iterable[Scores] = self._scores(figures, corrected)
        if figures.direct is not None:
            # The direct part is added before squaring. It is the whole score of an entry that
            # the fit left out, as in a stratum without events.
            whole = Scores(slice(None), np.zeros(figures.direct.shape), figures.direct.copy())
            for entries, by_event, by_total in scores:
                whole.by_event[:, entries] = by_event
                whole.by_total[:, entries] += by_total
            scores = [whole]
        return self.units.outer_products(scores, len(figures.by_coefficient))

    def _bias_reduced(self, figures: Figures) -> BiasReduced:
        """Correct the figures' influences, in coordinates whose information is the identity."""
        values, vectors = np.linalg.eigh(self._inverse)
        # Each dropped column leaves an eigenvalue of 0, and those come first.
        whiten = (vectors * np.sqrt(np.maximum(values, 0)))[:, (~self._free).sum() :]
        parts = (
            (
                pieces.entries,
                pieces.runs,
                pieces.information,
                pieces.columns.T @ whiten,
                self._influence(figures, pieces).T,
            )
            for pieces in self._pieces()
        )
        entries, runs, information, whitened, influence = map(
            np.concatenate, zip(*parts, strict=True)
        )
        intercept = np.sqrt(self._intercept_variance)[runs]
        unit, copies = self.units.of_entries
        runs = np.where(intercept > 0, runs, -1)
        return BiasReduced(
            whitened,
            intercept,
            information,
            influence,
            unit=unit[entries],
            run=runs,
            copies=copies,
        )

    @cached_property
    def _leverage_traces(self) -> Array:
        """The trace of each unit's leverage, which is a cheap bound on its eigenvalues."""
        unit, copies = self.units.of_entries
        traces = np.zeros(len(copies))
        for entries, runs, columns, information, _, _ in self._pieces():
            variance = np.einsum("ij,ij->j", columns, self._inverse @ columns)
            variance += self._intercept_variance[runs]
            np.add.at(traces, unit[entries], information * variance)
        return traces / copies

    @cached_property
    def _is_within_limits(self) -> bool:
        steps, largest = _correction_size(self._data_set, self.units)
        return steps <= CORRECTION_STEPS.most and largest <= CORRECTION_ARRAY.most

    # ---- The plain sandwich's factor

    def _factor_for_rates(self, clusters: Array) -> float:
        """Give G/(G - 1) x (cells - 1)/(cells - parameters), as statsmodels does for its rows.

        A cell is a cluster's share of one row of the design matrix, so splitting a row of the
        data changes nothing. A parameter that lies inside one cluster is not counted, whether
        it is a stratum's or a covariate's: its residuals are summed before they are squared.
        """
        count = np.count_nonzero(np.bincount(clusters))
        cells = 1 + np.count_nonzero(np.diff(np.sort(self._family.design.row_keys(clusters))))
        parameters = self._free.sum() + self.is_spanning.sum()
        # A parameter inside one cluster is an eigenvalue of 1, which needs a trace of 1 or
        # more.
        if self._leverage_traces.max() > 1 - 1e-6 and self._is_within_limits:
            parameters -= self._bias_reduced(Figures(self._inverse[:0])).inside_one_unit
        if count < 2 or cells <= parameters:
            return np.nan
        return count / (count - 1) * (cells - 1) / (cells - parameters)

    @cached_property
    def _factor(self) -> float:
        """The factor that scales up the plain sandwich: usually G/(G - 1), for G units."""
        data, units = self._data_set.data, self.units
        if data.survey_units is not None:
            return 1.0  # each of the survey's strata has had its own
        if data.person_time and units.clusters is not None and not data.is_weighted:
            return self._factor_for_rates(units.clusters[self._family.kept])
        return units.count / (units.count - 1) if units.count > 1 else np.nan

    # ---- What a method asks for

    def covariance(self, figures: Figures, *, has_factor: bool = True) -> Covariance:
        """Give the sandwich. Without ``has_factor``, the plain one is not scaled up at all."""
        data = self._data_set.data
        if data.small_sample:
            corrected = self._bias_reduced(figures)
            matrix = self._outer_products(figures, corrected.influence)
            return Covariance(matrix, corrected.degrees_of_freedom, uses_t=True)
        matrix = self._outer_products(figures) * (self._factor if has_factor else 1)
        if data.survey_units is not None:
            return Covariance(matrix, partial(_constant_df, self._uncorrected_df), uses_t=True)
        if data.is_robust:
            return Covariance(matrix, partial(_constant_df, self.units.count - 1))
        return Covariance(matrix)

    @property
    def _uncorrected_df(self) -> float:
        """The degrees of freedom of the uncorrected limits: a survey's, or the normal's."""
        units = self._data_set.data.survey_units
        return _NORMAL_DF if units is None else survey_df(units)

    def _widening(self, variance_ratio: Array, df: Array) -> Array:
        """Give the width of a corrected 95% interval, on ``df``, over the uncorrected one's."""
        # The correction ignores a survey's strata, which can only take degrees of freedom away.
        corrected = critical_value(0.05, np.minimum(df, self._uncorrected_df))
        uncorrected = critical_value(0.05, np.array(self._uncorrected_df))
        return np.asarray(np.sqrt(variance_ratio) * corrected / uncorrected)

    def _guess_at_widening(self, contrasts: Figures) -> Array:
        """Guess, on the high side, how much the correction would widen each interval."""
        unit, copies = self.units.of_entries
        # Each unit's part in the model's variance. The more even these are, the more degrees
        # of freedom there are; and no part can be shrunk by more than the unit's leverage.
        parts = np.zeros((len(contrasts.by_coefficient), len(copies)))
        for pieces in self._pieces():
            squares = self._influence(contrasts, pieces) ** 2 * pieces.information
            for total, values in zip(parts, squares, strict=True):
                np.add.at(total, unit[pieces.entries], values)
        shares = divide_or_zero(parts, parts.sum(1, keepdims=True))
        inflation = shares @ (1 / np.maximum(1 - self._leverage_traces, 1e-3))
        return self._widening(
            inflation, np.maximum(divide_or_zero(1, shares**2 @ (1 / copies)) - 1, 1)
        )

    def shortfall(self, contrasts: Figures, variances: Array) -> Shortfall:
        """Compare the ``variances`` of some contrasts with those of the corrected sandwich.

        ``contrasts`` has their gradients, and the masks that come back are shaped (contrasts,).
        The correction is costly, so it is worked out only where a cheap guess leaves room for
        doubt.
        """
        data = self._data_set.data
        guess = self._guess_at_widening(contrasts)
        if contrasts.direct is not None and data.person_time:  # the variances leave that out
            whole = np.diagonal(self._outer_products(contrasts))
            guess *= np.sqrt(np.maximum(divide_or_zero(whole, variances), 1))
        suspect = np.isfinite(variances) & (guess > _AMPLE)
        if not suspect.any():
            return Shortfall()
        if not self._is_within_limits:
            return Shortfall(unchecked=suspect)
        contrasts = contrasts.contrasts(np.eye(len(suspect))[suspect])
        each = np.eye(suspect.sum())
        corrected = self._bias_reduced(contrasts)
        too_narrow, lost = np.zeros((2, len(suspect)), bool)
        # The correction is unbiased under the model, but for what an eigenvalue of 1 hides.
        gradient = contrasts.by_coefficient
        least = (1 - _LOST) * (gradient @ self._inverse * gradient).sum(1)
        lost[suspect] = np.array([corrected.expected_variance(row) for row in each]) < least
        if not data.small_sample:
            df = np.array([corrected.degrees_of_freedom(row[None]) for row in each])
            variance = np.diagonal(self._outer_products(contrasts, corrected.influence))
            ratio = np.maximum(variance, 0) / variances[suspect]
            too_narrow[suspect] = self._widening(ratio, df) > TOO_NARROW
        return Shortfall(too_narrow & ~lost, lost=lost)
