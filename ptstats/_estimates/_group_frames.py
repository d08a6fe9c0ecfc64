"""Each group's own risk, rate or SMR, with limits that suit its data."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ptstats import _phrases as say
from ptstats._data.cells._cells import Cells
from ptstats._data.cells._outcomes import Expected
from ptstats._data.standards._weights import reference_rates_of, split_by, standard_of
from ptstats._data.values._readings import literal, refuse_hundredfold
from ptstats._errors import InputError, listing
from ptstats._estimates._result_frames import described, noted
from ptstats._inference._analysis import LIMITS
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
from ptstats._inference._stacking import stacked
from ptstats._inference._variance import variance_fields, variance_of
from ptstats._methods.core._arrays import Array, divide, log
from ptstats._methods.core._counts import Counts
from ptstats._methods.core._estimate import wald_z, z_tails
from ptstats._methods.core._stratum_effects import poisson_pvalue
from ptstats._methods.core._sums import Sums
from ptstats._methods.pooled._standardised import standardised, weighted_mean
from ptstats._methods.regression._data import SQUARED, WEIGHTED, Columns, Regression
from ptstats._methods.regression._design_based import GroupEstimates, design_based
from ptstats._methods.regression._linear import quasi_scale
from ptstats._notes import Note, doubt

# ---- Each group's own risk, rate or SMR, crude or standardised, with limits that suit its data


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


# ---- Each group's own figure, as a frame: crude, standardised, or against reference rates


class _Rows:
    """The rows of a frame: each group, within each level of ``by``.

    ``sums`` are the cells' own, with a further axis "level". ``events`` and ``totals`` are
    shaped (levels, groups); without ``by`` there is one level.
    """

    def __init__(self, cells: Cells, by: Any, alpha: float) -> None:
        self._alpha, self.cells, self.by = alpha, cells, cells.stratifiers_named("by", by)
        places, self._levels = split_by(cells, self.by)
        self.sums = cells.sums.with_axis("level", places, len(self._levels))
        self.events = self.total(cells.sums.values["events"])
        self.totals = self.total(cells.sums.values["totals"])
        self.counts = {"events": self.events, cells.outcome.total_column: self.totals}

    def total(self, by_entry: Array) -> Array:
        """Sum over the entries of each row, as (levels, groups)."""
        return Sums(self.sums.axes, {"totals": by_entry}).dense("level", "group")["totals"]

    def frame(
        self,
        limits: Array,
        more: dict[str, Array],
        footnotes: Iterable[str],
        notes: Iterable[Note],
        why: str,
        remedy: str = "",
    ) -> pd.DataFrame:
        """Make the frame, from ``limits``, which is (3, levels, groups), and ``more`` columns.

        ``why`` explains an undefined estimate, and ``remedy`` says what to do about it.
        """
        frame = stacked(
            dict(zip(LIMITS, limits, strict=True)) | more, self._levels, self.cells.group_index
        )
        if not self.by:
            frame.index = self.cells.group_index
        said = [*self.cells.reading.notes, *notes]
        if (undefined := frame.index[frame["estimate"].isna()]).size:
            fact = "The estimate for " + say.values(undefined) + f" is undefined: {why}."
            said.append(doubt(fact, remedy))
        described(frame, self.cells.reading, self._alpha, *filter(None, footnotes))
        return noted(frame, said)


def _require_rates(cells: Cells) -> None:
    if isinstance(cells.outcome, Expected):
        raise InputError(
            "This model has expected events in place of person-time. Use smr(), or build "
            "it with exposure=."
        )


def crude_frame(
    cells: Cells, per: float, alpha: float, by: Any, small_sample: bool | None
) -> pd.DataFrame:
    """Return each group's rate or risk, for ``per`` units of time or people."""
    _require_rates(cells)
    rows = _Rows(cells, by, alpha)
    limits, kind, doubts, _ = own_figures(judged(cells), rows.sums, None, alpha, small_sample)
    footnotes = f"The limits are {kind} limits.", variance_of(cells).footnote
    why = f"it has no {cells.outcome.total_noun}"
    return rows.frame(per * limits, rows.counts, footnotes, doubts, why)


def standardised_frame(
    cells: Cells, weights: Any, per: float, alpha: float, by: Any, small_sample: bool | None
) -> pd.DataFrame:
    """Return each group's rate or risk, directly standardised to the population ``weights``."""
    _require_rates(cells)
    rows = _Rows(cells, by, alpha)
    standard = standard_of(weights, cells, rows.by)
    limits, kind, doubts, _ = own_figures(
        judged(cells), standard.sums, standard.weights, alpha, small_sample
    )
    footnotes = (
        f"Method: direct standardisation, with {kind} limits.",
        variance_of(cells).footnote,
    )
    # The strata that have weight in the standard, but are empty in some group.
    gaps = standard.strata[((standard.counts.totals == 0) & (standard.weights > 0)).any((0, 1))]
    why = f"it has no {cells.outcome.total_noun} in {listing(gaps)}"
    # A standard for only some ages leaves the others out of the counts too.
    events, totals = (
        (each * (standard.weights > 0)).sum(-1)
        for each in (standard.counts.events, standard.counts.totals)
    )
    counts = {"events": events, cells.outcome.total_column: totals}
    return rows.frame(
        per * limits, counts, footnotes, [*standard.notes, *doubts], why, "Merge strata."
    )


def _in_expected_events(sums: Sums, rates: Array) -> Sums:
    """Turn each entry's person-time into the events that its reference rate would give."""
    powers = {"totals": 1, "events_by_total": 1, "totals_squared": 2}
    scaled = {
        prefix + name: sums.values[prefix + name] * rates**power
        for name, power in powers.items()
        for prefix in ("", WEIGHTED, SQUARED)
        if prefix + name in sums.values
    }
    return replace(sums, values=sums.values | scaled)


def smr_frame(
    cells: Cells, reference_rates: Any, alpha: float, by: Any, small_sample: bool | None
) -> pd.DataFrame:
    """Return each group's observed over expected events: indirect standardisation."""
    rows = _Rows(cells, by, alpha)
    sums = rows.sums
    if isinstance(cells.outcome, Expected):
        if reference_rates is not None:
            raise InputError(
                "This model has its expected events already. Call smr() without rates."
            )
    elif reference_rates is None:
        raise InputError("Give smr() the reference rates, or build the model with expected=.")
    else:
        sums = _in_expected_events(sums, reference_rates_of(cells, reference_rates, rows.by))
        if (name := cells.reading.outcome) not in cells.reading.literal:
            observed, expected = rows.events.sum(), sums.values["totals"].sum()
            refuse_hundredfold(name, observed, expected, f"{literal(name)} in the formula")
    limits, kind, doubts, pvalue = own_figures(judged(cells), sums, None, alpha, small_sample)
    assert pvalue is not None
    more = {
        "observed": rows.events,
        "expected": rows.total(sums.values["totals"]),
        "pvalue": pvalue,
    }
    test = "exact" if kind.startswith("exact") else "matching"
    footnotes = (
        f"The limits are {kind} limits, and P is from the {test} test of a ratio of 1.",
        variance_of(cells).footnote,
    )
    return rows.frame(limits, more, footnotes, doubts, "no events are expected")


def intraclass_correlation(cells: Cells) -> pd.Series:
    """Estimate it by one-way analysis of variance within groups (Donner and Klar 2000)."""
    if not cells.reading.cluster or cells.reading.sampling_weights:
        raise InputError("icc() needs a model with cluster=, and without sampling_weights=.")
    sums = cells.sums.merged("cluster", "group")
    sums = sums.where(sums.values["totals"] > 0)
    events, sizes, group = (
        sums.values["events"],
        sums.values["totals"],
        sums.axes["group"].places,
    )
    if len(np.unique(sums.axes["cluster"].places)) < len(sizes):
        raise InputError(
            "icc() is for clusters that each lie within one group, as in a "
            "cluster-randomised trial, "
            "and some of these lie in several. For all the rows together, write "
            f"{cells.reading.outcome} ~ 1."
        )
    in_group = np.bincount(group, sizes)[group]
    between_df, within_df = len(sizes) - len(np.unique(group)), sizes.sum() - len(sizes)
    if between_df < 1 or within_df < 1:
        raise InputError(
            "icc() needs a group with several clusters, and a cluster with several people."
        )
    risks, of_group = events / sizes, np.bincount(group, events)[group] / in_group
    between, within = (
        sizes @ (risks - of_group) ** 2 / between_df,
        events @ (1 - risks) / within_df,
    )
    # The size of cluster that allows for their being unequal.
    size = (sizes.sum() - (sizes**2 / in_group).sum()) / between_df
    icc, mean_size = (
        float(divide(between - within, between + (size - 1) * within)),
        sizes.mean(),
    )
    return pd.Series(
        {"icc": icc, "mean_size": mean_size, "design_effect": 1 + (mean_size - 1) * icc}
    )
