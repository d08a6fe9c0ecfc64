"""Each group's own risk, rate or SMR, crude or standardised, with limits that suit its data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ptstats._data.cells._cells import Cells
from ptstats._inference._comparisons import comparison_of
from ptstats._inference._overdispersion import (
    MOST_WIDENING,
    can_show_overdispersion,
    dispersion,
    is_marked,
    overdispersion_doubt,
    too_wide,
)
from ptstats._inference._regression_checks import NOT_CORRECTED, WIDENED
from ptstats._inference._variance import variance_fields, variance_of
from ptstats._methods.core._arrays import Array, divide, log
from ptstats._methods.core._counts import Counts
from ptstats._methods.core._estimate import wald_z, z_tails
from ptstats._methods.core._rates import poisson_pvalue
from ptstats._methods.core._sums import Sums
from ptstats._methods.pooled._standardised import standardised, weighted_mean
from ptstats._methods.regression._data import Columns, Regression
from ptstats._methods.regression._design_based import GroupEstimates, design_based
from ptstats._methods.regression._linear import quasi_scale
from ptstats._notes import Note, doubt


class OwnFigures(NamedTuple):
    """Estimates and their limits, shaped (3, levels, groups), and words for those limits."""

    limits: Array
    kind: str  # as in "with exact Poisson limits"
    notes: list[Note]
    pvalue: Array | None = None  # of a crude rate of 1, which is the test of an SMR


def judged(cells: Cells) -> Cells:
    """Mark a model's cells as overdispersed if they are, by the rule that a fit follows."""
    if not (can_show_overdispersion(cells) and is_marked(cells, found := dispersion(cells))):
        return cells
    if cells.outcome.person_time and found.ratio > MOST_WIDENING**2:
        raise too_wide(cells, float(np.sqrt(found.ratio)))
    return replace(cells, is_overdispersed=True)


def _without_terms(cells: Cells, sums: Sums, small_sample: bool | None) -> Regression:
    """Give some sums as the data of a regression that has only the strata's intercepts."""
    nothing = np.zeros((0, 1))
    return Regression(
        sums,
        Columns(nothing, nothing, np.zeros(0, int), np.zeros(0)),
        nothing.T,
        None,
        cells.outcome.person_time,
        small_sample=small_sample,
        **variance_fields(cells),
    )


def _quasi_poisson(cells: Cells, counts: Counts, weights: Array) -> GroupEstimates:
    """Scale Poisson's variance by the dispersion about the model's terms."""
    if cells.groups is None:  # a column of zeros, which the solver drops, leaves the intercepts
        data = _without_terms(cells, cells.sums, None)
        data = replace(
            data, columns=replace(data.columns, exposure=np.zeros((1, 1)), offsets=np.zeros(1))
        )
    else:
        data = comparison_of(cells).regression
    scale, df = quasi_scale(data)
    mean, variance = weighted_mean(counts.events, counts.totals, weights, person_time=True)
    unmarked = np.zeros(mean.shape, bool)
    return GroupEstimates(mean, divide(np.sqrt(scale * variance), mean), df, unmarked, unmarked)


def own_figures(
    cells: Cells, sums: Sums, weights: Array | None, alpha: float, small_sample: bool | None
) -> OwnFigures:
    """Give the figure of each level and group of some sums.

    ``weights`` are a standard's, on the axes "level", "group" and "stratum". From None the
    figures are crude.
    """
    is_rate, variance = cells.outcome.person_time, variance_of(cells)
    is_crude = weights is None
    if weights is None:
        sums, weights = sums.with_axis("stratum", np.zeros(len(sums), np.intp), 1), np.ones(1)
    counts = Counts(sums.dense("level", "group", "stratum", only=["events", "totals"]), is_rate)
    notes = [overdispersion_doubt(cells)] if cells.is_overdispersed else []
    if not variance.is_widened or cells.is_overdispersed:
        uses_wald = small_sample is False and not (is_rate or is_crude)
        usual = np.array(standardised(counts, weights, alpha, uses_wald=uses_wald))
        usual_p = (
            poisson_pvalue(counts.events.sum(-1), counts.totals.sum(-1)) if is_rate else None
        )
    if not variance.is_widened:
        kinds = (
            ["exact Poisson", "exact binomial"]
            if is_crude
            else ["Fay and Feuer's gamma", "beta"]
        )
        return OwnFigures(usual, "Wald" if uses_wald else kinds[not is_rate], notes, usual_p)

    if variance.is_sandwich:
        found = design_based(_without_terms(cells, sums, small_sample), weights)
        kind = (
            "design-based"
            if cells.survey
            else "robust"
            if small_sample is False
            else "bias-reduced robust"
        )
    else:
        found, kind = _quasi_poisson(cells, counts, weights), "quasi-Poisson"
    limits = found.limits(alpha, person_time=is_rate)
    pvalue = z_tails(wald_z(log(found.estimate), found.se), found.df).two_sided
    if cells.is_overdispersed:  # whose limits are never inside Poisson's
        limits[1:] = np.minimum(limits[1], usual[1]), np.maximum(limits[2], usual[2])
        pvalue = np.maximum(pvalue, np.array(usual_p))
    if (~np.isnan(limits[0]) & np.isnan(limits[1])).any():
        fact = (
            "A group has no limits, since its outcome does not vary, or it has only one "
            f"independent unit{'' if is_crude else ' in some stratum'}."
        )
        notes.append(doubt(fact, "Merge small groups or strata, if that makes sense."))
    if found.is_narrow.any():
        notes.append(doubt(*NOT_CORRECTED))
    if found.is_widened.any():
        notes.append(Note(WIDENED, footnote=True))
    return OwnFigures(limits, f"{kind} {'log' if is_rate else 'logit'}", notes, pvalue)
