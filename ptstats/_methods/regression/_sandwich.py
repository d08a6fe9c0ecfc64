"""The sandwich variance: for weights, clusters, surveys, and models that need not be true.

An estimate's error is about the sum of the residuals, each times its influence on the estimate.
Those products are added up within each independent unit, such as a cluster, to give the unit's
score. The variance is the sum of the squares of the scores. The influences are the sandwich's
bread, and the squared residuals are its meat.

Left like that, it is too small in three ways, and each is mended here:

- The fit leans towards units of high leverage, so their residuals are too small. The
  bias-reduced sandwich corrects that, and its limits use t.
- If an estimate rests on a handful of events, the residuals say little, and they are smallest
  just when the estimate is furthest out. The variance is then kept up to what the model
  expects.
- If an estimate rests on one unit, that unit has no residual at all. Its variance is NaN.

A *term* is one row's part in the log likelihood. A row has one, or up to three under
proportional odds. The columns are first *whitened*, which makes their information the identity.
The bread is then the identity too, and a unit's leverage is a product of its own rows.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ptstats._methods.core._arrays import Array, divide, divide_or_zero
from ptstats._methods.core._association import quadratic_form
from ptstats._methods.core._sums import stable_order
from ptstats._methods.likelihood._robust import has_variance
from ptstats._methods.regression._covariance import Contrasts, Covariance, Gradient, WaldTest
from ptstats._methods.regression._data import DataSet
from ptstats._methods.regression._families import Terms
from ptstats._methods.regression._leverage import Leverages, Satterthwaite, padded_batches
from ptstats._methods.regression._units import Meat, Units

TOO_NARROW = 1.10  # limits fall short if the corrected 95% interval is this much wider
HANDFUL = 10  # of events, under which a variance is no less than the model expects
# The share of its variance that an estimate may owe to single units, and still have limits. An
# average over people owes a little to each of them, so it is allowed more.
_MOST_LOST, _MOST_LOST_OF_AN_AVERAGE = 0.01, 0.1
# The exact degrees of freedom keep a number for each unit, parameter and estimate. These are
# the most for one estimate, and for all that are worked out at once.
_MOST_FOR_ONE, _MOST_AT_ONCE = 2**17, 2**21
_SMALL = 2**16  # numbers in a design matrix, up to which its batches are kept for next time
_NORMAL_DF = 1e9  # on which t is the normal; older versions of SciPy refuse infinity


class _Batch(NamedTuple):
    """Some units of much the same size, padded with empty terms so that they form one array.

    ``leverages`` and the arrays after it are shaped (units, terms, ...).
    """

    units: Array  # their numbers
    copies: Array  # how many like people each stands for, where rows are counts
    leverages: Leverages
    stratum: Array
    residuals: Array  # apart for the events and the non-events, where rows are counts
    variance: Array  # of the weighted residual, as the model expects it
    weight: Array


@dataclass(frozen=True)
class _Totals:
    """What one pass over the units gives for some estimates.

    The matrices are covariances. ``df`` and ``events`` have a number for each estimate, or one
    for a joint test.
    """

    plain: Array
    corrected: Array
    expected: Array  # what either would be, if the model were true
    df: Array
    events: Array  # the number of like events that would give as steady a sandwich
    is_lost: Array  # too much rests on single units


def _critical(count: int, df: Array | float) -> Array:
    """Give the 95% point of a Wald statistic on ``count`` constraints, by Hotelling's F."""
    denominator = np.where(df > count - 1, df - count + 1, np.nan)
    return np.asarray(scipy.special.fdtri(count, denominator, 0.95) * count * df / denominator)


class Sandwich(Covariance):
    """The robust variance of one fit.

    ``terms`` are those of its likelihood at the maximum, and ``inverse`` is the inverse of the
    information on the centred columns. ``factor`` scales up the sandwich when it is not
    corrected, and is by default G/(G - 1) for G units.
    """

    def __init__(
        self, units: Units, terms: Terms, inverse: Array, factor: float | None = None
    ) -> None:
        self._units, self._terms, self._data = units, terms, units.data_set.data
        self._is_survey = self._data.survey_units is not None
        # Each of a survey's strata has had its own factor.
        usual = 1.0 if self._is_survey else 1 + 1 / units.df
        self.factor = usual if factor is None else factor
        # Whitening turns the information into the identity. A dropped column has no part in it.
        is_free = np.diagonal(inverse) > 0
        values, vectors = np.linalg.eigh(inverse)
        self._whiten = (vectors * np.sqrt(np.maximum(values, 0)))[:, (~is_free).sum() :]
        # A stratum inside one unit has residuals that add to 0, so its intercept plays no part.
        self.is_spanning = units.are_several("stratum")[terms.strata]
        self._intercept_variance = divide_or_zero(1, terms.stratum_information)
        # The last place is for the terms that have no intercept.
        self._intercept = np.sqrt(np.append(self._intercept_variance * self.is_spanning, 0))

    @property
    def data_set(self) -> DataSet:
        return self._units.data_set

    # ---- One pass over the units

    @cached_property
    def _layout(self) -> tuple[Array | None, Array, Array]:
        """The order that sorts the terms by unit, where each unit starts, and the units."""
        order, unit = None, self._terms.entries
        if self._units.clusters is not None:
            unit = self._units.clusters[unit]
            order = stable_order(unit, self._units.length)
            unit = unit[order]
        starts = np.flatnonzero(np.diff(unit, prepend=-1))
        return order, np.append(starts, len(unit)), unit[starts]

    def _by_term(self, index: Array | slice) -> Array:
        """Give a row of numbers for each of some terms, so that one look-up fetches them all.

        They are the term's stratum, weight and information, the variance that the model expects
        of its residual, and then that residual.
        """
        terms, entries = self._terms, self._terms.entries[index]
        events, totals = self._units.amounts(entries)
        residuals = events * terms.by_event[index, None] + totals * terms.by_total[index, None]
        information, weight = terms.information[index], self._units.typical_weight(entries)
        variance = information * weight * terms.dispersion[index]
        return np.column_stack([terms.stratum[index], weight, information, variance, residuals])

    def _each_batch(self, width: int) -> Iterator[_Batch]:
        order, starts, numbers = self._layout
        # A cluster's terms are scattered, and one look-up of a whole row is far quicker than
        # many.
        rows = None if order is None else self._by_term(slice(None))
        for places, index, is_real in padded_batches(starts, width):
            index = (index if order is None else order[index]).ravel()
            values = self._by_term(index) if rows is None else rows.take(index, 0)
            values = values.reshape(*is_real.shape, -1)
            values[~is_real, 2:] = 0
            stratum, copies = (
                values[..., 0].astype(np.intp),
                self._units.copies(numbers[places]),
            )
            whitened = self._terms.columns(index, stratum.ravel()).T @ self._whiten
            leverages = Leverages(
                whitened.reshape(*is_real.shape, self._whiten.shape[1]),
                self._intercept[stratum],
                stratum,
                values[..., 2] / copies[:, None],
            )
            weight, _, variance = np.moveaxis(values[..., 1:4], -1, 0)
            residuals = values[..., 4:]
            yield _Batch(
                numbers[places], copies, leverages, stratum, residuals, variance, weight
            )

    @cached_property
    def _kept_batches(self) -> list[_Batch]:
        return list(self._each_batch(len(self._whiten) + 1))

    def _batches(self, estimates: int) -> Iterable[_Batch]:
        width = max(len(self._whiten) + 1, estimates)
        is_small = len(self._terms.entries) * width <= _SMALL
        return self._kept_batches if is_small else self._each_batch(width)

    @property
    def inside_one_unit(self) -> int:
        """The number of parameters, other than intercepts, that rest on one unit alone."""
        return sum(batch.leverages.whole for batch in self._batches(1))

    def _whitened(self, gradient: Gradient) -> Array:
        """Give each estimate as a vector whose squared length is its variance in the model."""
        parts = [gradient.by_coefficient @ self._whiten]
        if gradient.by_intercept is not None:
            # An average over people also varies with who was sampled. That part of its
            # variance already covers the strata that lie inside one unit.
            counts = self.is_spanning | (not gradient.has_direct_part)
            parts.append(gradient.by_intercept * np.sqrt(self._intercept_variance * counts))
        return np.hstack(parts)

    def _totals(self, gradient: Gradient, *, jointly: bool) -> _Totals:
        """Make a pass over the units. For a joint test, `_whitened` must be orthonormal."""
        count, strata = len(gradient.by_coefficient), len(self.is_spanning)
        strata *= bool(self.is_spanning.any())
        size = len(self._layout[2]) * (self._whiten.shape[1] + strata)
        is_exact, fits = size <= _MOST_FOR_ONE, size * count <= _MOST_AT_ONCE
        df = Satterthwaite(count, strata if is_exact and fits else None, jointly=jointly)
        plain, corrected = Meat(self._units, count), Meat(self._units, count)
        expected, fourth = np.zeros((count, count)), np.zeros(1 if jointly else count)

        # The bread: the change in each estimate for a unit of score in each column and
        # intercept.
        by_column = (gradient.by_coefficient @ self._whiten).T
        by_intercept = direct = None
        if gradient.by_intercept is not None:
            by_intercept = np.vstack([gradient.by_intercept.T, np.zeros(count)])
            by_intercept *= self._intercept[:, None] ** 2
        if gradient.has_direct_part:
            direct = self._units.direct_scores(*gradient[2:])
            # A unit that the fit left out, as in a stratum without events, has only this part.
            left_out = np.delete(np.arange(len(direct)), self._layout[2])
            for meat in (plain, corrected):
                meat.add(left_out, direct[left_out])

        for batch in self._batches(count):
            whitened = batch.leverages.whitened
            influence = whitened.reshape(batch.stratum.size, -1) @ by_column
            influence = influence.reshape(*batch.stratum.shape, count)
            if by_intercept is not None:
                influence += by_intercept[batch.stratum]
            # The meat: each unit's score is its residuals times their influence. The correction
            # inflates that influence by the unit's leverage.
            adjusted = batch.leverages.corrected(influence)
            for meat, each in ((plain, influence), (corrected, adjusted)):
                scores = batch.residuals.swapaxes(1, 2) @ each
                meat.add(
                    batch.units, scores if direct is None else scores + direct[batch.units]
                )
            df.add(batch.leverages, adjusted, batch.copies)
            # The same variance under the model, and the fourth moment that counts its events.
            flat, variance = influence.reshape(-1, count), batch.variance.ravel()
            expected += (flat.T * variance) @ flat
            squares = (flat**2).sum(1, keepdims=True) if jointly else flat**2
            fourth += (variance * batch.weight.ravel() ** 2) @ squares**2

        each_df = df.df
        if is_exact and not (fits or jointly):
            step = _MOST_AT_ONCE // size
            parts = (gradient.of(slice(i, i + step)) for i in range(0, count, step))
            each_df = np.concatenate([self._totals(x, jointly=False).df for x in parts])
        # The correction is unbiased if the model is true, except where a leverage of 1
        # makes the residual 0.
        lost = (self._whitened(gradient) ** 2).sum(1) - df.mean
        most = _MOST_LOST_OF_AN_AVERAGE if gradient.has_direct_part else _MOST_LOST
        # An event's squared residual has a variance near its mean, as a Poisson count has.
        mean = np.trace(expected) / np.sqrt(count) if jointly else np.diagonal(expected)
        return _Totals(
            plain.matrix * self.factor,
            corrected.matrix,
            expected,
            # The correction ignores a survey's strata, which can only take df away.
            np.minimum(each_df, self._units.df) if self._is_survey else each_df,
            divide_or_zero(mean**2, fourth),
            lost > most * (lost + df.mean),
        )

    # ---- Which variance is reported

    @property
    def _plain_df(self) -> float:
        """The degrees of freedom of uncorrected limits: a survey's, or the normal's."""
        return self._units.df if self._is_survey else _NORMAL_DF

    def _falls_short(self, variance_ratio: Array, df: Array, count: int) -> Array:
        """Tell whether the corrected limits for ``count`` constraints are much wider."""
        squared = variance_ratio * _critical(count, df) / _critical(count, self._plain_df)
        return squared > TOO_NARROW**2

    def _is_corrected(self, falls_short: Array) -> Array:
        """A survey keeps its design's limits unless they fall short. All else is corrected."""
        if self._data.small_sample is None and self._is_survey:
            return falls_short
        return np.full(falls_short.shape, self._data.small_sample is not False)

    def _has_floor(self, totals: _Totals) -> Array:
        has_few_events = (totals.events < HANDFUL) & (self._data.small_sample is not False)
        return has_few_events | self._data.is_overdispersed

    def contrasts(self, point: Array, gradient: Gradient) -> Contrasts:
        totals = self._totals(gradient, jointly=False)
        plain, corrected, expected = map(
            np.diagonal, (totals.plain, totals.corrected, totals.expected)
        )
        falls_short = self._falls_short(divide_or_zero(corrected, plain), totals.df, 1)
        is_corrected = self._is_corrected(falls_short)
        matrix = (totals.corrected if is_corrected.all() else totals.plain).copy()
        variances = np.where(is_corrected, corrected, plain)
        is_raised = self._has_floor(totals) & (variances < expected)
        variances = np.where(is_raised, expected, variances)
        # Adding to the diagonal alone leaves a matrix that is still a covariance.
        np.fill_diagonal(matrix, np.maximum(variances, np.diagonal(matrix)))
        uses_t = self._is_survey or self._data.small_sample is not False
        contrasts = Contrasts(
            point,
            matrix,
            np.where(is_corrected, totals.df, self._plain_df) if uses_t else None,
            (self, gradient),
            is_narrow=falls_short & ~is_corrected,
            is_widened=is_corrected & (self._is_survey and self._data.small_sample is None),
            is_raised=is_raised,
        )
        # A curve's reference, set against itself, has a variance of exactly 0.
        is_fixed = ~self._whitened(gradient).any(1) & (variances == 0)
        is_known = (has_variance(variances, expected) & ~totals.is_lost) | is_fixed
        if contrasts.df is not None:
            is_known &= (contrasts.df > 0) | is_fixed
            contrasts = replace(contrasts, df=np.where(is_fixed, _NORMAL_DF, contrasts.df))
        return contrasts.known_only(is_known & np.isfinite(point))

    def wald_test(self, values: Array, gradient: Gradient) -> WaldTest:
        # Restate the constraints so that the model would make them independent, with variances
        # of 1. Those that repeat the others drop out.
        vectors = self._whitened(gradient)
        scale = divide_or_zero(1, np.linalg.norm(vectors, axis=1))
        left, sizes, _ = np.linalg.svd(vectors * scale[:, None], full_matrices=False)
        is_kept = sizes > 1e-6
        restated, count = (left[:, is_kept] / sizes[is_kept]).T * scale, int(is_kept.sum())
        if not count:
            return WaldTest(np.nan, len(values))
        values, totals = (
            restated @ values,
            self._totals(gradient.combined(restated), jointly=True),
        )
        if totals.is_lost.any():
            return WaldTest(np.nan, count)
        log_ratio = np.linalg.slogdet(np.nan_to_num([totals.corrected, totals.plain]))[1]
        ratio = divide(*np.exp(log_ratio / count))
        is_corrected = self._is_corrected(self._falls_short(ratio, totals.df, count)).item()
        matrix = totals.corrected if is_corrected else totals.plain
        df = totals.df.item() if is_corrected else self._units.df
        statistic, rank = quadratic_form(values, np.nan_to_num(matrix))
        if rank < count or not has_variance(np.trace(matrix), np.trace(totals.expected)):
            statistic = np.nan
        if self._has_floor(totals).item():
            usual = quadratic_form(values, totals.expected)[0]
            statistic = float(np.fmin(statistic, usual))
        # Without weights or clusters, the plain sandwich is referred to chi-squared.
        if not (is_corrected or self._data.is_robust):
            return WaldTest(statistic, count)
        return WaldTest.hotelling(statistic, count, df)
